//! Integers, as their distances from the least of them, each in as few whole bytes as the greatest
//! needs. Whole bytes take a little more room than single bits would, and half the time to read.
//!
//! The bytes are that width (0 to 8), the least value as an *int*, and the distances, little-endian.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use arrow::buffer::NullBuffer;
use freshet_types::{Error, Result};

use super::{take_byte, take_bytes};
use crate::varint;

/// Calls `function::<_, W>` with `width`, from 1 to 8, as the constant `W`.
macro_rules! by_width {
    ($width:expr, $function:ident $arguments:tt) => {
        match $width {
            1 => $function::<_, 1> $arguments,
            2 => $function::<_, 2> $arguments,
            3 => $function::<_, 3> $arguments,
            4 => $function::<_, 4> $arguments,
            5 => $function::<_, 5> $arguments,
            6 => $function::<_, 6> $arguments,
            7 => $function::<_, 7> $arguments,
            _ => $function::<_, 8> $arguments,
        }
    };
}

/// A type that integers are read as.
pub(super) trait Integer: Copy {
    /// `value`, which was of this type when it was written.
    fn of(value: i64) -> Self;
}

macro_rules! integer {
    ($($ty:ty),*) => {$(
        impl Integer for $ty {
            #[inline]
            fn of(value: i64) -> Self {
                value as Self
            }
        }
    )*};
}

integer!(u16, i16, i32, i64, i128);

/// Appends `values`, and returns the bounds of those that are not NULL.
pub(super) fn encode<T: Copy + Ord + Into<i64>>(
    values: &[T],
    nulls: Option<&NullBuffer>,
    out: &mut Vec<u8>,
) -> Option<RangeInclusive<i64>> {
    let values = without_nulls(values, nulls);
    let bounds = values.first().map(|&first| {
        let widen = |(least, greatest): (T, T), &value| (least.min(value), greatest.max(value));
        let (least, greatest) = values.iter().fold((first, first), widen);
        least.into()..=greatest.into()
    });
    let (least, greatest) = bounds.clone().map_or((0, 0), RangeInclusive::into_inner);
    let width = (i64::BITS - greatest.abs_diff(least).leading_zeros()).div_ceil(8) as usize;
    out.push(width as u8);
    varint::put(out, least);
    if width > 0 {
        let start = out.len();
        out.resize(start + values.len() * width, 0);
        by_width!(width, pack(&values, least, &mut out[start..]));
    }
    bounds
}

/// The sum of the `values` that are not NULL, if their `bounds` rule out an overflow.
pub(super) fn sum<T: Copy + Into<i64>>(
    values: &[T],
    nulls: Option<&NullBuffer>,
    bounds: &RangeInclusive<i64>,
) -> Option<i64> {
    let count = values.len() as i64;
    bounds.start().checked_mul(count).and(bounds.end().checked_mul(count))?;
    Some(match nulls {
        Some(nulls) => nulls.valid_indices().map(|row| values[row].into()).sum(),
        None => values.iter().map(|&value| value.into()).sum(),
    })
}

/// Reads `count` integers.
pub(super) fn decode<T: Integer>(input: &mut &[u8], count: usize) -> Result<Vec<T>> {
    let (width, least) = (usize::from(take_byte(input)?), varint::take(input)?);
    match width {
        0 => Ok(vec![T::of(least); count]),
        1..=8 => {
            let bytes = take_bytes(input, count * width)?;
            Ok(by_width!(width, unpack(bytes, least)))
        }
        _ => Err(Error::corrupt("integers are too wide")),
    }
}

/// `values`, with one of the others in place of whatever lies under each NULL; none if all are NULL.
fn without_nulls<'a, T: Copy>(values: &'a [T], nulls: Option<&NullBuffer>) -> Cow<'a, [T]> {
    let Some(nulls) = nulls else { return values.into() };
    let Some(first) = nulls.valid_indices().next() else { return Cow::default() };
    values
        .iter()
        .zip(nulls)
        .map(|(&value, valid)| if valid { value } else { values[first] })
        .collect()
}

fn pack<T: Copy + Into<i64>, const W: usize>(values: &[T], least: i64, out: &mut [u8]) {
    for (bytes, &value) in out.as_chunks_mut::<W>().0.iter_mut().zip(values) {
        bytes.copy_from_slice(&value.into().wrapping_sub(least).to_le_bytes()[..W]);
    }
}

fn unpack<T: Integer, const W: usize>(bytes: &[u8], least: i64) -> Vec<T> {
    let value = |bytes: &[u8; W]| {
        let mut distance = [0; 8];
        distance[..W].copy_from_slice(bytes);
        T::of(least.wrapping_add(i64::from_le_bytes(distance)))
    };
    bytes.as_chunks::<W>().0.iter().map(value).collect()
}

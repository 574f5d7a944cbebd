//! `sum` and `avg` of integers and numerics. Saves the number of values and their exact total.
//!
//! The total has 256 bits, which no number of rows can overflow, so only a result can be too large.
//! Most totals never need more than 64, so the rest is kept apart and only when there is any.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, PrimitiveArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Decimal128Type, DecimalType, Int16Type, Int32Type, Int64Type,
    i256,
};
use freshet_store::varint;
use freshet_types::{Error, Result};

use super::accumulator::{Accumulator, Rows, zero};

pub(super) struct Sum {
    mean: bool,
    /// Takes a total from the argument's scale to the result's.
    rescale: i256,
    result: DataType,
    totals: Vec<Total>,
    /// What did not fit in each group's `small`. It ends with the last group that has any.
    rest: Vec<i256>,
}

#[derive(Clone, Copy, Default)]
struct Total {
    count: i64,
    small: i64,
}

impl Sum {
    pub fn new(mean: bool, argument: &DataType, result: &DataType) -> Sum {
        let scale = |data_type: &DataType| match data_type {
            DataType::Decimal128(_, scale) => i32::from(*scale),
            _ => 0,
        };
        let rescale = i256::from(10).wrapping_pow((scale(result) - scale(argument)).unsigned_abs());
        let result =
            if matches!(result, DataType::Decimal128(..)) { result } else { &DataType::Int64 };
        Sum { mean, rescale, result: result.clone(), totals: Vec::new(), rest: Vec::new() }
    }

    fn add_typed<T: ArrowPrimitiveType<Native: Into<i128>>>(&mut self, rows: Rows, all: &ArrayRef) {
        let values = all.as_primitive::<T>().values();
        rows.each_value(
            all,
            #[inline(always)]
            |row, group, weight| {
                let value: i128 = values[row].into();
                self.totals[group].count += weight;
                match i64::try_from(value).ok().and_then(|value| value.checked_mul(weight)) {
                    Some(amount) => self.add_small(group, amount),
                    None => self.add_product(group, value, weight),
                }
            },
        );
    }

    #[inline]
    fn add_small(&mut self, group: usize, amount: i64) {
        match self.totals[group].small.checked_add(amount) {
            Some(sum) => self.totals[group].small = sum,
            None => self.add_product(group, amount.into(), 1),
        }
    }

    /// Out of line, so that the loop over rows is short.
    #[inline(never)]
    fn add_product(&mut self, group: usize, value: i128, weight: i64) {
        let value = i256::from_i128(value);
        self.add_wide(group, if weight == 1 { value } else { value.wrapping_mul(weight.into()) });
    }

    fn add_wide(&mut self, group: usize, amount: i256) {
        self.rest.resize(self.rest.len().max(group + 1), i256::ZERO);
        self.rest[group] = self.rest[group].wrapping_add(amount);
    }

    /// The result of a group that has values, unless it has more than 128 bits.
    #[inline]
    fn value(&self, group: usize) -> Option<i128> {
        let Total { count, small } = self.totals[group];
        let total = match self.rest.get(group) {
            None if !self.mean => return Some(small.into()),
            rest => rest.unwrap_or(&i256::ZERO).wrapping_add(small.into()),
        };
        if self.mean { divide(total.checked_mul(self.rescale)?, count) } else { total }.to_i128()
    }

    /// The results as a column of `T`, given what each is there if it fits.
    fn column<T: ArrowPrimitiveType>(
        &self,
        overflowed: &mut Vec<usize>,
        fit: impl Fn(i128) -> Option<T::Native>,
    ) -> ArrayRef {
        let mut values = vec![T::Native::default(); self.totals.len()];
        let has_value = BooleanBuffer::collect_bool(values.len(), |group| {
            if self.totals[group].count <= 0 {
                return false;
            }
            let value = self.value(group).and_then(&fit);
            match value {
                Some(value) => values[group] = value,
                None => overflowed.push(group),
            }
            value.is_some()
        });
        let nulls = Some(NullBuffer::new(has_value)).filter(|nulls| nulls.null_count() > 0);
        Arc::new(PrimitiveArray::<T>::new(values.into(), nulls).with_data_type(self.result.clone()))
    }
}

impl Accumulator for Sum {
    fn reset(&mut self, groups: usize) {
        zero(&mut self.totals, groups);
        self.rest.clear();
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        self.totals.resize(groups, Total::default());
        Ok(())
    }

    fn memory(&self) -> usize {
        size_of_val(&self.totals[..]) + size_of_val(&self.rest[..])
    }

    fn add(&mut self, rows: Rows, values: &ArrayRef) -> Result<()> {
        match values.data_type() {
            DataType::Int16 => self.add_typed::<Int16Type>(rows, values),
            DataType::Int32 => self.add_typed::<Int32Type>(rows, values),
            DataType::Int64 => self.add_typed::<Int64Type>(rows, values),
            DataType::Decimal128(..) => self.add_typed::<Decimal128Type>(rows, values),
            other => return Err(Error::internal(format!("an exact sum of {other}"))),
        }
        Ok(())
    }

    fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        let Total { count, small } = self.totals[group];
        varint::put(out, count);
        match self.rest.get(group) {
            None => put_small(out, small),
            Some(rest) => put_wide(out, rest.wrapping_add(small.into())),
        }
    }

    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()> {
        self.totals[group].count += varint::take(saved)?;
        match varint::take_bytes(saved)? {
            [low @ .., top] if low.len() < 8 => {
                let top = i64::from(top.cast_signed());
                let amount = low.iter().rfold(top, |amount, &byte| amount << 8 | i64::from(byte));
                self.add_small(group, amount);
            }
            bytes => self.add_wide(group, wide(bytes)?),
        }
        Ok(())
    }

    fn results(&mut self, overflowed: &mut Vec<usize>) -> Result<ArrayRef> {
        Ok(match self.result {
            DataType::Decimal128(digits, _) => self.column::<Decimal128Type>(overflowed, |value| {
                Decimal128Type::is_valid_decimal_precision(value, digits).then_some(value)
            }),
            _ => self.column::<Int64Type>(overflowed, |value| value.try_into().ok()),
        })
    }
}

/// `total / count`, rounded half away from zero. The count is positive.
fn divide(total: i256, count: i64) -> i256 {
    let half = i256::from(count / 2);
    let nudged =
        if total.is_negative() { total.wrapping_sub(half) } else { total.wrapping_add(half) };
    nudged.wrapping_div(count.into())
}

/// Appends `value` as the fewest little-endian two's complement bytes that hold it.
pub(super) fn put_wide(out: &mut Vec<u8>, value: i256) {
    let bytes = value.to_le_bytes();
    let magnitude = if value.is_negative() { !value } else { value };
    varint::put_bytes(out, &bytes[..(256 - magnitude.leading_zeros() as usize) / 8 + 1]);
}

/// Appends the same bytes as [`put_wide`].
#[inline]
fn put_small(out: &mut Vec<u8>, value: i64) {
    let length = (64 - (value ^ (value >> 63)).leading_zeros() as usize) / 8 + 1;
    varint::put(out, length as i64);
    out.extend_from_slice(&value.to_le_bytes());
    out.truncate(out.len() - 8 + length);
}

pub(super) fn take_wide(saved: &mut &[u8]) -> Result<i256> {
    wide(varint::take_bytes(saved)?)
}

fn wide(stored: &[u8]) -> Result<i256> {
    let mut bytes = [if stored.last().is_some_and(|&top| top >= 0x80) { 0xff } else { 0 }; 32];
    let low = bytes.get_mut(..stored.len()).ok_or_else(|| Error::corrupt("a sum is too long"))?;
    low.copy_from_slice(stored);
    Ok(i256::from_le_bytes(bytes))
}

//! The bytes of one column. Its type and its number of values are known from elsewhere.
//!
//! A first byte says which form the rest has:
//!
//! | Form | Then |
//! |---|---|
//! | [`PLAIN`] | The values. |
//! | [`WITH_NULLS`] | A bit for each value, set unless it is NULL; the values. |
//! | [`DICTIONARY`] | The number of entries; a column of them; for each row that of its entry, as integers. |
//! | [`COMPRESSED`] | The length of the column; that column as an LZ4 block. |

use std::sync::Arc;

use arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, BooleanArray, DictionaryArray, ListArray, UInt32Array,
    make_array,
};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow::compute::take;
use arrow::datatypes::{BinaryType, DataType, UInt16Type, Utf8Type};
use freshet_types::{Error, Result};
use lz4_flex::block as lz4;

use super::text::Dictionary;
use super::{Summary, integers, take_byte, take_bytes, take_count, text};
use crate::varint;

const _: () = assert!(cfg!(target_endian = "little"), "floats are stored as they lie in memory");

const PLAIN: u8 = 0;
const WITH_NULLS: u8 = 1;
const DICTIONARY: u8 = 2;
const COMPRESSED: u8 = 3;

/// In place of the width of integers: numerics that need all of their 16 bytes.
const WIDE: u8 = 16;

/// How much of a column is compressed on trial.
const SAMPLE_BYTES: usize = 4 << 10;
/// Compressing costs more than writing, so it must shrink a column to this share.
const WORTHWHILE: f64 = 0.4;

/// Fills `out`, which is empty, with `array`.
pub(super) fn encode(array: &dyn Array, out: &mut Vec<u8>) -> Result<Summary> {
    let summary = Summary { nulls: array.null_count() as u64, ..put(array, out)? };
    let shrunk = |bytes: &[u8]| {
        Some(lz4::compress(bytes)).filter(|it| it.len() as f64 <= bytes.len() as f64 * WORTHWHILE)
    };
    // The end is where the bytes of strings are.
    if let Some(sample) = out.last_chunk::<SAMPLE_BYTES>()
        && shrunk(sample).is_some()
        && let Some(block) = shrunk(out)
    {
        let length = std::mem::replace(out, vec![COMPRESSED]).len();
        varint::put(out, length as i64);
        out.extend_from_slice(&block);
    }
    Ok(summary)
}

/// How far a column may be left as it is stored.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    /// Not at all.
    Plain,
    /// A dictionary stays one.
    Coded,
    /// Also, numerics that fit 64 bits stay `Int64`, unscaled.
    Narrow,
}

/// Reads `count` values of `ty`.
pub(super) fn decode(bytes: &[u8], ty: &DataType, count: usize, shape: Shape) -> Result<ArrayRef> {
    let whole = |mut input: &[u8]| {
        let array = get(&mut input, ty, count, shape)?;
        if input.is_empty() { Ok(array) } else { Err(Error::corrupt("a column is too long")) }
    };
    let [COMPRESSED, rest @ ..] = bytes else { return whole(bytes) };
    let mut block = rest;
    let length = take_count(&mut block)?;
    // No byte of a block stands for more than this many.
    if length / 255 > block.len() {
        return Err(Error::corrupt("a compressed column is too short"));
    }
    whole(&lz4::decompress(block, length).map_err(|error| Error::corrupt(error.to_string()))?)
}

/// The values of `column`, if it is a dictionary, and otherwise `column` itself.
pub(super) fn expand(column: &ArrayRef) -> Result<ArrayRef> {
    Ok(match column.as_dictionary_opt::<UInt16Type>() {
        Some(coded) => take(coded.values(), coded.keys(), None)?,
        None => column.clone(),
    })
}

/// The items of all `lists`.
pub(super) fn items(lists: &ListArray) -> ArrayRef {
    let (start, end) = (lists.offsets()[0], lists.offsets()[lists.len()]);
    lists.values().slice(start as usize, (end - start) as usize)
}

fn put(array: &dyn Array, out: &mut Vec<u8>) -> Result<Summary> {
    let dictionary = match array.data_type() {
        DataType::Utf8 => Dictionary::of(array.as_string::<i32>()),
        DataType::Binary => Dictionary::of(array.as_binary::<i32>()),
        _ => None,
    };
    let Some(Dictionary { firsts, codes }) = dictionary else { return put_each(array, out) };
    out.push(DICTIONARY);
    varint::put(out, firsts.len() as i64);
    put_each(&take(array, &UInt32Array::from(firsts), None)?, out)?;
    integers::encode(&codes, None, out);
    Ok(Summary::default())
}

fn put_each(array: &dyn Array, out: &mut Vec<u8>) -> Result<Summary> {
    let (nulls, count) = (array.nulls().filter(|nulls| nulls.null_count() > 0), array.len());
    out.push(if nulls.is_some() { WITH_NULLS } else { PLAIN });
    if let Some(nulls) = nulls {
        put_bits(nulls.inner(), out);
    }
    let (data, is_number) = (array.to_data(), array.data_type().is_numeric());
    match array.data_type() {
        DataType::Boolean => put_bits(array.as_boolean().values(), out),
        DataType::Int16 => {
            return Ok(put_integers(&data.buffer::<i16>(0)[..count], nulls, is_number, out));
        }
        DataType::Int32 | DataType::Date32 => {
            return Ok(put_integers(&data.buffer::<i32>(0)[..count], nulls, is_number, out));
        }
        DataType::Int64 | DataType::Time64(_) | DataType::Timestamp(..) => {
            return Ok(put_integers(&data.buffer::<i64>(0)[..count], nulls, is_number, out));
        }
        DataType::Decimal128(..) => {
            let (wide, mut fit) = (&data.buffer::<i128>(0)[..count], true);
            let narrow = wide.iter().map(|&value| {
                fit &= i128::from(value as i64) == value;
                value as i64
            });
            let narrow: Vec<_> = narrow.collect();
            if fit {
                return Ok(put_integers(&narrow, nulls, is_number, out));
            }
            out.push(WIDE);
            put_fixed(&data, out)?;
        }
        DataType::Utf8 => text::encode(array.as_string::<i32>(), out),
        DataType::Binary => text::encode(array.as_binary::<i32>(), out),
        DataType::List(_) => {
            let lists = array.as_list::<i32>();
            text::encode_lengths(lists.offsets(), out);
            put(&items(lists), out)?;
        }
        _ => put_fixed(&data, out)?,
    }
    Ok(Summary::default())
}

fn get(input: &mut &[u8], ty: &DataType, count: usize, shape: Shape) -> Result<ArrayRef> {
    let nulls = match take_byte(input)? {
        PLAIN => None,
        WITH_NULLS => Some(NullBuffer::new(get_bits(input, count)?)),
        DICTIONARY if shape != Shape::Plain && matches!(ty, DataType::Utf8 | DataType::Binary) => {
            let entries = take_count(input)?.min(count);
            let entries = get(input, ty, entries, Shape::Plain)?;
            let codes = integers::decode::<u16>(input, count)?;
            return Ok(Arc::new(DictionaryArray::<UInt16Type>::try_new(codes.into(), entries)?));
        }
        form => return Err(Error::corrupt(format!("a column has the unknown form {form}"))),
    };
    let stays_narrow = shape == Shape::Narrow
        && matches!(ty, DataType::Decimal128(..))
        && !input.starts_with(&[WIDE]);
    let ty = if stays_narrow { &DataType::Int64 } else { ty };
    let values = match ty {
        DataType::Boolean => {
            return Ok(Arc::new(BooleanArray::new(get_bits(input, count)?, nulls)));
        }
        DataType::Utf8 => return Ok(Arc::new(text::decode::<Utf8Type>(input, count, nulls)?)),
        DataType::Binary => return Ok(Arc::new(text::decode::<BinaryType>(input, count, nulls)?)),
        DataType::List(item) => {
            let offsets = text::decode_lengths(input, count)?;
            let items =
                expand(&get(input, item.data_type(), offsets[count] as usize, Shape::Coded)?)?;
            return Ok(Arc::new(ListArray::try_new(item.clone(), offsets, items, nulls)?));
        }
        DataType::Int16 => Buffer::from_vec(integers::decode::<i16>(input, count)?),
        DataType::Int32 | DataType::Date32 => {
            Buffer::from_vec(integers::decode::<i32>(input, count)?)
        }
        DataType::Int64 | DataType::Time64(_) | DataType::Timestamp(..) => {
            Buffer::from_vec(integers::decode::<i64>(input, count)?)
        }
        DataType::Decimal128(..) => match input.strip_prefix(&[WIDE]) {
            None => Buffer::from_vec(integers::decode::<i128>(input, count)?),
            Some(rest) => {
                *input = rest;
                Buffer::from(take_bytes(input, count * width(ty)?)?)
            }
        },
        _ => Buffer::from(take_bytes(input, count * width(ty)?)?),
    };
    let data = ArrayData::builder(ty.clone()).len(count).add_buffer(values).nulls(nulls);
    Ok(make_array(data.build()?))
}

fn put_integers<T: Copy + Ord + Into<i64>>(
    values: &[T],
    nulls: Option<&NullBuffer>,
    is_number: bool,
    out: &mut Vec<u8>,
) -> Summary {
    let bounds = integers::encode(values, nulls, out);
    let sum = bounds.as_ref().filter(|_| is_number).and_then(|it| integers::sum(values, nulls, it));
    Summary { bounds, sum, ..Summary::default() }
}

fn put_fixed(data: &ArrayData, out: &mut Vec<u8>) -> Result<()> {
    let width = width(data.data_type())?;
    out.extend_from_slice(&data.buffers()[0][data.offset() * width..][..data.len() * width]);
    Ok(())
}

/// The bytes of each value of `ty`.
fn width(ty: &DataType) -> Result<usize> {
    match ty {
        DataType::FixedSizeBinary(width) => Ok(*width as usize),
        _ => ty.primitive_width().ok_or_else(|| Error::internal(format!("cannot store {ty}"))),
    }
}

fn put_bits(bits: &BooleanBuffer, out: &mut Vec<u8>) {
    out.extend_from_slice(&bits.sliced()[..bits.len().div_ceil(8)]);
}

fn get_bits(input: &mut &[u8], count: usize) -> Result<BooleanBuffer> {
    Ok(BooleanBuffer::new(Buffer::from(take_bytes(input, count.div_ceil(8))?), 0, count))
}

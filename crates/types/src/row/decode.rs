//! Rows back to columns.

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, IntervalMonthDayNano};

use super::varint::{take_signed, take_unsigned};
use super::{bitmap_len, null_bit};
use crate::builder::{Builder, Fault, Values};
use crate::cursor::{Cursors, take, take_flag};
use crate::{Error, Result};

/// The columns of `rows`, which must be whole rows of these types.
pub fn decode<'a>(
    types: &[DataType],
    rows: impl IntoIterator<Item = &'a [u8]>,
) -> Result<Vec<ArrayRef>> {
    decode_rows(types, &Vec::from_iter(rows))
}

fn decode_rows(types: &[DataType], rows: &[&[u8]]) -> Result<Vec<ArrayRef>> {
    let mismatch = || Error::corrupt(format!("stored row does not have {} columns", types.len()));
    let mut cursors = Vec::with_capacity(rows.len());
    for row in rows {
        cursors.push(skip_bitmap(row, types.len()).ok_or_else(mismatch)?);
    }
    let mut present = vec![false; rows.len()];
    let mut columns = Vec::with_capacity(types.len());
    for (index, data_type) in types.iter().enumerate() {
        let (byte, bit) = null_bit(index);
        present.iter_mut().zip(rows).for_each(|(present, row)| *present = row[byte] & bit == 0);
        columns.push(Builder::decode("row", data_type, rows.len(), |builder| {
            read(builder, Cursors { cursors: &mut cursors, present: &present })
        })?);
    }
    if cursors.iter().all(|rest| rest.is_empty()) { Ok(columns) } else { Err(mismatch()) }
}

/// The values of a row, if its bitmap is whole and has no spare bit set.
#[inline]
fn skip_bitmap(row: &[u8], columns: usize) -> Option<&[u8]> {
    let (bitmap, values) = row.split_at_checked(bitmap_len(columns))?;
    let (byte, first_spare) = null_bit(columns);
    bitmap.get(byte).is_none_or(|&bits| bits < first_spare).then_some(values)
}

fn read(builder: &mut Builder, rows: Cursors) -> Result<(), Fault> {
    builder.nulls.append_slice(rows.present);
    match &mut builder.values {
        Values::Boolean(values) => rows.read_into(values, take_flag),
        Values::SmallInt(values) => rows.read_into(values, take_signed),
        Values::Integer(values) | Values::Date(values) => rows.read_into(values, take_signed),
        Values::BigInt(values) => rows.read_into(values, take_signed),
        Values::Numeric(values) => rows.read_into(values, take_signed),
        Values::Real(values) => rows.read_into(values, |row| take(row).map(f32::from_le_bytes)),
        Values::Double(values) => rows.read_into(values, |row| take(row).map(f64::from_le_bytes)),
        Values::Time(values) | Values::Timestamp(values) => {
            rows.read_into(values, |row| take(row).map(i64::from_le_bytes))
        }
        Values::Interval(values) => rows.read_into(values, |row| {
            Ok(IntervalMonthDayNano::new(take_signed(row)?, take_signed(row)?, take_signed(row)?))
        }),
        Values::Uuid(values) => rows.read_into(values, take),
        Values::Text(strings) | Values::Bytea(strings) => {
            rows.for_each(|cursor| Ok(strings.push(cursor.map_or(Ok(&[][..]), take_string)?)?))
        }
        Values::Array(arrays) => rows.for_each(|cursor| {
            arrays.push_with(|out| cursor.map_or(Ok(()), |cursor| take_array(cursor, out)))
        }),
    }
}

#[inline]
fn take_string<'a>(cursor: &mut &'a [u8]) -> Result<&'a [u8], Fault> {
    let length: usize = take_unsigned(cursor)?;
    cursor.split_off(..length).ok_or(Fault::Damaged)
}

fn take_array(cursor: &mut &[u8], elements: &mut Builder) -> Result<(), Fault> {
    for _ in 0..take_unsigned::<usize>(cursor)? {
        let present = &[!take_flag(cursor)?];
        read(elements, Cursors { cursors: std::slice::from_mut(cursor), present })?;
    }
    Ok(())
}

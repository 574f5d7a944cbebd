//! Keys back to columns.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;

use super::ordered::Ordered;
use super::{END, ESCAPE, NULL, VALUE};
use crate::builder::{Builder, Fault, Values};
use crate::cursor::{Cursors, take, take_flag};
use crate::{Error, Result};

/// The columns of `keys`, which must be whole keys of these types.
pub fn decode<'a>(
    types: &[DataType],
    keys: impl IntoIterator<Item = &'a [u8]>,
) -> Result<Vec<ArrayRef>> {
    let mut keys: Vec<_> = keys.into_iter().collect();
    let columns = decode_prefix(types, &mut keys)?;
    if keys.iter().any(|rest| !rest.is_empty()) {
        return Err(Error::corrupt("stored key is longer than its columns"));
    }
    Ok(columns)
}

/// The leading columns of `keys`. Each key is left as the bytes that follow them.
pub fn decode_prefix(types: &[DataType], keys: &mut [&[u8]]) -> Result<Vec<ArrayRef>> {
    let mut present = vec![false; keys.len()];
    let decode_column = |data_type| {
        Builder::decode("key", data_type, keys.len(), |builder| {
            for (cursor, present) in keys.iter_mut().zip(&mut present) {
                *present = take_presence(cursor)?;
            }
            read(builder, Cursors { cursors: keys, present: &present })
        })
    };
    types.iter().map(decode_column).collect()
}

#[inline]
fn take_presence(cursor: &mut &[u8]) -> Result<bool, Fault> {
    match take(cursor)? {
        [VALUE] => Ok(true),
        [NULL] => Ok(false),
        _ => Err(Fault::Damaged),
    }
}

fn read(builder: &mut Builder, rows: Cursors) -> Result<(), Fault> {
    builder.nulls.append_slice(rows.present);
    match &mut builder.values {
        Values::Boolean(values) => rows.read_into(values, take_flag),
        Values::SmallInt(values) => rows.read_into(values, take_ordered),
        Values::Integer(values) | Values::Date(values) => rows.read_into(values, take_ordered),
        Values::BigInt(values) | Values::Time(values) | Values::Timestamp(values) => {
            rows.read_into(values, take_ordered)
        }
        Values::Real(values) => rows.read_into(values, take_ordered),
        Values::Double(values) => rows.read_into(values, take_ordered),
        Values::Numeric(values) => rows.read_into(values, take_ordered),
        Values::Interval(values) => rows.read_into(values, take_ordered),
        Values::Uuid(values) => rows.read_into(values, take),
        Values::Text(strings) | Values::Bytea(strings) => rows.for_each(|cursor| {
            strings.push_with(|out| cursor.map_or(Ok(()), |cursor| take_string(cursor, out)))
        }),
        Values::Array(arrays) => rows.for_each(|cursor| {
            arrays.push_with(|out| cursor.map_or(Ok(()), |cursor| take_array(cursor, out)))
        }),
    }
}

#[inline]
fn take_ordered<T: Ordered<N>, const N: usize>(cursor: &mut &[u8]) -> Result<T, Fault> {
    T::from_key(take(cursor)?).ok_or(Fault::Damaged)
}

#[inline]
fn take_string(cursor: &mut &[u8], out: &mut Vec<u8>) -> Result<(), Fault> {
    loop {
        let plain = cursor.iter().position(|&byte| byte <= ESCAPE).ok_or(Fault::Damaged)?;
        out.extend_from_slice(&cursor[..plain]);
        match &cursor[plain..] {
            [END, rest @ ..] => {
                *cursor = rest;
                return Ok(());
            }
            [ESCAPE, raised @ (1 | 2), rest @ ..] => {
                out.push(raised - 1);
                *cursor = rest;
            }
            _ => return Err(Fault::Damaged),
        }
    }
}

fn take_array(cursor: &mut &[u8], elements: &mut Builder) -> Result<(), Fault> {
    while cursor.first() != Some(&END) {
        let present = &[take_presence(cursor)?];
        read(elements, Cursors { cursors: std::slice::from_mut(cursor), present })?;
    }
    *cursor = &cursor[1..];
    Ok(())
}

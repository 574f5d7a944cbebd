//! Columns to keys, in two passes: measure every key, then write each column into all of them.

use arrow::array::ArrayRef;
use memchr::{memchr2, memchr2_iter};

use super::ordered::Ordered;
use super::{END, ESCAPE, NULL, VALUE};
use crate::column::{Arrays, Column, Strings, Values};
use crate::packed::Draft;
use crate::{Packed, Result};

/// The key of each of the `rows` rows of `columns`. With no columns, every key is empty.
pub fn encode(columns: &[ArrayRef], rows: usize) -> Result<Packed> {
    Ok(encode_columns(&Column::open_all(columns, rows)?, rows))
}

fn encode_columns(columns: &[Column], rows: usize) -> Packed {
    // Every column starts with one byte, NULL or not.
    let mut lengths = vec![columns.len(); rows];
    let plans: Vec<_> = columns.iter().map(|column| measure(column, &mut lengths)).collect();
    let mut draft = Draft::new(lengths);
    for (column, plan) in columns.iter().zip(plans) {
        write(column, &plan, &mut draft);
    }
    draft.finish()
}

/// What measuring a column found out that writing it needs.
#[derive(Default)]
struct Plan {
    /// Whether any string has a byte to escape. Text hardly ever has.
    escapes: bool,
    /// The keys of an array's elements.
    elements: Packed,
}

/// Adds the length of each value to `lengths`.
fn measure(column: &Column, lengths: &mut [usize]) -> Plan {
    let size = match &column.values {
        Values::Boolean(_) => 1,
        Values::SmallInt(_) => 2,
        Values::Integer(_) | Values::Date(_) | Values::Real(_) => 4,
        Values::BigInt(_) | Values::Time(_) | Values::Timestamp(_) | Values::Double(_) => 8,
        Values::Numeric(_) | Values::Interval(_) | Values::Uuid(_) => 16,
        Values::Text(strings) | Values::Bytea(strings) => {
            return measure_strings(column, strings, lengths);
        }
        Values::Array(arrays) => return measure_arrays(column, arrays, lengths),
    };
    column.for_each_value(lengths, |_, length| *length += size);
    Plan::default()
}

fn measure_strings(column: &Column, strings: &Strings, lengths: &mut [usize]) -> Plan {
    column.for_each_value(lengths, |row, length| *length += strings.get(row).len() + 1);
    let escapes = memchr2(END, ESCAPE, strings.all()).is_some();
    if escapes {
        column.for_each_value(lengths, |row, length| {
            *length += memchr2_iter(END, ESCAPE, strings.get(row)).count();
        });
    }
    Plan { escapes, ..Plan::default() }
}

fn measure_arrays(column: &Column, arrays: &Arrays, lengths: &mut [usize]) -> Plan {
    let elements = encode_columns(std::slice::from_ref(&arrays.elements), arrays.element_count);
    column.for_each_value(lengths, |row, length| {
        *length += elements.span(arrays.range(row)).len() + 1;
    });
    Plan { elements, ..Plan::default() }
}

fn write(column: &Column, plan: &Plan, draft: &mut Draft) {
    match &column.values {
        Values::Boolean(values) => fixed(column, draft, |row| [u8::from(values.value(row))]),
        Values::SmallInt(values) => ordered(column, draft, values),
        Values::Integer(values) | Values::Date(values) => ordered(column, draft, values),
        Values::BigInt(values) | Values::Time(values) | Values::Timestamp(values) => {
            ordered(column, draft, values);
        }
        Values::Real(values) => ordered(column, draft, values),
        Values::Double(values) => ordered(column, draft, values),
        Values::Numeric(values) => ordered(column, draft, values),
        Values::Interval(values) => ordered(column, draft, values),
        Values::Uuid(values) => fixed(column, draft, |row| values.get(row)),
        Values::Text(strings) | Values::Bytea(strings) if plan.escapes => {
            each(column, draft, |row, out| put_escaped(strings.get(row), out));
        }
        Values::Text(strings) | Values::Bytea(strings) => {
            each(column, draft, |row, out| put_ended(strings.get(row), out));
        }
        Values::Array(arrays) => {
            each(column, draft, |row, out| put_ended(plan.elements.span(arrays.range(row)), out));
        }
    }
}

fn ordered<T: Ordered<N> + Copy, const N: usize>(column: &Column, draft: &mut Draft, values: &[T]) {
    fixed(column, draft, |row| values[row].to_key());
}

#[inline]
fn fixed<const N: usize>(column: &Column, draft: &mut Draft, key: impl Fn(usize) -> [u8; N]) {
    each(column, draft, |row, out| {
        out[..N].copy_from_slice(&key(row));
        N
    });
}

/// Writes the column into every key. `put` writes one value and gives its length.
#[inline]
fn each(column: &Column, draft: &mut Draft, put: impl Fn(usize, &mut [u8]) -> usize) {
    let bytes = draft.bytes.as_mut_slice();
    for (row, cursor) in draft.cursors.iter_mut().enumerate() {
        let out = &mut bytes[*cursor..];
        if column.is_null(row) {
            out[0] = NULL;
            *cursor += 1;
        } else {
            out[0] = VALUE;
            *cursor += 1 + put(row, &mut out[1..]);
        }
    }
}

#[inline]
fn put_ended(bytes: &[u8], out: &mut [u8]) -> usize {
    out[..bytes.len()].copy_from_slice(bytes);
    out[bytes.len()] = END;
    bytes.len() + 1
}

fn put_escaped(bytes: &[u8], out: &mut [u8]) -> usize {
    let mut length = 0;
    for &byte in bytes {
        if byte <= ESCAPE {
            out[length..length + 2].copy_from_slice(&[ESCAPE, byte + 1]);
            length += 2;
        } else {
            out[length] = byte;
            length += 1;
        }
    }
    out[length] = END;
    length + 1
}

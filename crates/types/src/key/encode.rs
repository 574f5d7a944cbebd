//! Columns to keys, in two passes: measure every key, then write each column into all of them.

use arrow::array::ArrayRef;
use memchr::{memchr2, memchr2_iter};

use super::ordered::Ordered;
use super::{END, ESCAPE, NULL, VALUE};
use crate::column::{Column, Strings, Values};
use crate::packed::Draft;
use crate::{Packed, Result};

/// The key of each of the `rows` rows of `columns`. With no columns, every key is empty.
pub fn encode(columns: &[ArrayRef], rows: usize) -> Result<Packed> {
    Ok(encode_columns(&Column::open_all(columns, rows)?, rows))
}

fn encode_columns(columns: &[Column], rows: usize) -> Packed {
    let plans: Vec<_> = columns.iter().map(Plan::of).collect();
    if let [Column { values: Values::Text(strings) | Values::Bytea(strings), nulls: None }] =
        columns
        && !plans[0].escapes
    {
        return encode_plain_strings(strings, rows);
    }
    // Every column starts with one byte, NULL or not.
    let mut lengths = vec![columns.len(); rows];
    columns.iter().zip(&plans).for_each(|(column, plan)| measure(column, plan, &mut lengths));
    let mut draft = Draft::new(lengths);
    columns.iter().zip(&plans).for_each(|(column, plan)| write(column, plan, &mut draft));
    draft.finish()
}

/// The commonest key of varying length needs no measuring. And since nothing has been written
/// after a key yet, a short string is copied as one block, whatever that drags along.
fn encode_plain_strings(strings: &Strings, rows: usize) -> Packed {
    const BLOCK: usize = 32;
    let mut unread = strings.all();
    let (mut bytes, mut at) = (vec![0; unread.len() + 2 * rows + BLOCK], 0);
    let ends = (0..rows).map(|row| {
        let (length, out) = (strings.get(row).len(), &mut bytes[at..]);
        match unread.first_chunk::<BLOCK>() {
            Some(block) if length <= BLOCK => out[1..=BLOCK].copy_from_slice(block),
            _ => out[1..=length].copy_from_slice(&unread[..length]),
        }
        (out[0], out[length + 1]) = (VALUE, END);
        (unread, at) = (&unread[length..], at + length + 2);
        at
    });
    let cursors = ends.collect();
    bytes.truncate(at);
    Draft { bytes, cursors }.finish()
}

/// Encodes single rows, for a caller that needs the keys of only some.
pub(super) struct RowEncoder<'a>(Vec<(&'a Column, Plan)>);

impl<'a> RowEncoder<'a> {
    pub fn new(columns: &'a [Column]) -> Self {
        RowEncoder(columns.iter().map(|column| (column, Plan::of(column))).collect())
    }

    /// Appends the key of `row`.
    pub fn append(&self, row: usize, out: &mut Vec<u8>) {
        for (column, plan) in &self.0 {
            if column.is_null(row) {
                out.push(NULL);
                continue;
            }
            out.push(VALUE);
            match &column.values {
                Values::Boolean(values) => out.push(values.value(row).into()),
                Values::SmallInt(values) => out.extend_from_slice(&values[row].to_key()),
                Values::Integer(values) | Values::Date(values) => {
                    out.extend_from_slice(&values[row].to_key());
                }
                Values::BigInt(values) | Values::Time(values) | Values::Timestamp(values) => {
                    out.extend_from_slice(&values[row].to_key());
                }
                Values::Real(values) => out.extend_from_slice(&values[row].to_key()),
                Values::Double(values) => out.extend_from_slice(&values[row].to_key()),
                Values::Numeric(values) => out.extend_from_slice(&values[row].to_key()),
                Values::Interval(values) => out.extend_from_slice(&values[row].to_key()),
                Values::Uuid(values) => out.extend_from_slice(&values.get(row)),
                Values::Text(strings) | Values::Bytea(strings) if plan.escapes => {
                    let (string, start) = (strings.get(row), out.len());
                    out.resize(start + 2 * string.len() + 1, 0);
                    let length = put_escaped(string, &mut out[start..]);
                    out.truncate(start + length);
                }
                Values::Text(strings) | Values::Bytea(strings) => {
                    out.extend_from_slice(strings.get(row));
                    out.push(END);
                }
                Values::Array(arrays) => {
                    out.extend_from_slice(plan.elements.span(arrays.range(row)));
                    out.push(END);
                }
            }
        }
    }
}

/// What is found out once for a whole column.
#[derive(Default)]
struct Plan {
    /// Whether any string has a byte to escape. Text hardly ever has.
    escapes: bool,
    /// The keys of an array's elements.
    elements: Packed,
}

impl Plan {
    fn of(column: &Column) -> Plan {
        match &column.values {
            Values::Text(strings) | Values::Bytea(strings) => {
                Plan { escapes: memchr2(END, ESCAPE, strings.all()).is_some(), ..Plan::default() }
            }
            Values::Array(arrays) => {
                let elements = std::slice::from_ref(&*arrays.elements);
                Plan { elements: encode_columns(elements, arrays.element_count), escapes: false }
            }
            _ => Plan::default(),
        }
    }
}

/// Adds the length of each value to `lengths`.
fn measure(column: &Column, plan: &Plan, lengths: &mut [usize]) {
    let size = match &column.values {
        Values::Boolean(_) => 1,
        Values::SmallInt(_) => 2,
        Values::Integer(_) | Values::Date(_) | Values::Real(_) => 4,
        Values::BigInt(_) | Values::Time(_) | Values::Timestamp(_) | Values::Double(_) => 8,
        Values::Numeric(_) | Values::Interval(_) | Values::Uuid(_) => 16,
        Values::Text(strings) | Values::Bytea(strings) => {
            column.for_each_value(lengths, |row, length| *length += strings.get(row).len() + 1);
            if plan.escapes {
                column.for_each_value(lengths, |row, length| {
                    *length += memchr2_iter(END, ESCAPE, strings.get(row)).count();
                });
            }
            return;
        }
        Values::Array(arrays) => {
            return column.for_each_value(lengths, |row, length| {
                *length += plan.elements.span(arrays.range(row)).len() + 1;
            });
        }
    };
    column.for_each_value(lengths, |_, length| *length += size);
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

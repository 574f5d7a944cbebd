//! Columns to rows, in two passes: measure every row, then write each column into all of them.
//!
//! [`describe`] states each type's bytes once, and both passes follow it, so they cannot disagree.

use arrow::array::ArrayRef;

use super::varint::{self, zigzag};
use super::{bitmap_len, null_bit};
use crate::column::{Column, Values};
use crate::packed::Draft;
use crate::{Packed, Result};

const REAL_NAN: f32 = f32::from_bits(0x7fc0_0000);
const DOUBLE_NAN: f64 = f64::from_bits(0x7ff8_0000_0000_0000);

/// The bytes of each of the `rows` rows of `columns`. With no columns, every row is empty.
pub fn encode(columns: &[ArrayRef], rows: usize) -> Result<Packed> {
    Ok(encode_columns(&Column::open_all(columns, rows)?, rows))
}

/// The length of all that [`encode`] would give.
pub fn encoded_len(columns: &[ArrayRef], rows: usize) -> Result<usize> {
    let columns = Column::open_all(columns, rows)?;
    let elements: Vec<_> = columns.iter().map(encode_elements).collect();
    Ok(measure(&columns, &elements, rows).into_iter().sum())
}

fn measure(columns: &[Column], elements: &[Packed], rows: usize) -> Vec<usize> {
    let mut lengths = vec![bitmap_len(columns.len()); rows];
    for (column, elements) in columns.iter().zip(elements) {
        describe(column, elements, &mut Measure { column, lengths: &mut lengths });
    }
    lengths
}

fn encode_columns(columns: &[Column], rows: usize) -> Packed {
    let elements: Vec<_> = columns.iter().map(encode_elements).collect();
    let mut draft = Draft::new(measure(columns, &elements, rows));
    write_bitmaps(columns, &mut draft);
    for (column, elements) in columns.iter().zip(&elements) {
        describe(column, elements, &mut Write { column, draft: &mut draft });
    }
    draft.finish()
}

/// The elements of an array column, as rows of one column.
fn encode_elements(column: &Column) -> Packed {
    let Values::Array(arrays) = &column.values else { return Packed::new() };
    encode_columns(std::slice::from_ref(&arrays.elements), arrays.element_count)
}

fn write_bitmaps(columns: &[Column], draft: &mut Draft) {
    for (index, column) in columns.iter().enumerate() {
        let Some(nulls) = &column.nulls else { continue };
        let (byte, bit) = null_bit(index);
        for row in (!nulls.inner()).set_indices() {
            draft.bytes[draft.cursors[row] + byte] |= bit;
        }
    }
    draft.cursors.iter_mut().for_each(|cursor| *cursor += bitmap_len(columns.len()));
}

/// Tells `pass` the pieces of a column's values, in order.
fn describe(column: &Column, elements: &Packed, pass: &mut impl Pass) {
    match &column.values {
        Values::Boolean(values) => pass.bytes(|row| [u8::from(values.value(row))]),
        Values::SmallInt(values) => pass.varint(|row| zigzag(values[row])),
        Values::Integer(values) | Values::Date(values) => pass.varint(|row| zigzag(values[row])),
        Values::BigInt(values) => pass.varint(|row| zigzag(values[row])),
        Values::Numeric(values) => pass.varint(|row| zigzag(values[row])),
        Values::Real(values) => pass
            .bytes(|row| (if values[row].is_nan() { REAL_NAN } else { values[row] }).to_le_bytes()),
        Values::Double(values) => pass.bytes(|row| {
            (if values[row].is_nan() { DOUBLE_NAN } else { values[row] }).to_le_bytes()
        }),
        Values::Time(values) | Values::Timestamp(values) => {
            pass.bytes(|row| values[row].to_le_bytes());
        }
        Values::Interval(values) => {
            pass.varint(|row| zigzag(values[row].months));
            pass.varint(|row| zigzag(values[row].days));
            pass.varint(|row| zigzag(values[row].nanoseconds));
        }
        Values::Uuid(values) => pass.bytes(|row| values.get(row)),
        Values::Text(strings) | Values::Bytea(strings) => {
            pass.varint(|row| strings.get(row).len() as u128);
            pass.bytes(|row| strings.get(row));
        }
        Values::Array(arrays) => {
            pass.varint(|row| arrays.range(row).len() as u128);
            pass.bytes(|row| elements.span(arrays.range(row)));
        }
    }
}

/// Does something with one piece of every value of a column. Pieces are given as functions of the
/// row.
trait Pass {
    fn varint(&mut self, piece: impl Fn(usize) -> u128);
    fn bytes<B: AsRef<[u8]>>(&mut self, piece: impl Fn(usize) -> B);
}

struct Measure<'a> {
    column: &'a Column,
    lengths: &'a mut [usize],
}

impl Pass for Measure<'_> {
    fn varint(&mut self, piece: impl Fn(usize) -> u128) {
        self.column.for_each_value(self.lengths, |row, length| *length += varint::len(piece(row)));
    }

    fn bytes<B: AsRef<[u8]>>(&mut self, piece: impl Fn(usize) -> B) {
        self.column
            .for_each_value(self.lengths, |row, length| *length += piece(row).as_ref().len());
    }
}

struct Write<'a> {
    column: &'a Column,
    draft: &'a mut Draft,
}

impl Pass for Write<'_> {
    fn varint(&mut self, piece: impl Fn(usize) -> u128) {
        let bytes = self.draft.bytes.as_mut_slice();
        self.column.for_each_value(&mut self.draft.cursors, |row, cursor| {
            *cursor += varint::put(piece(row), &mut bytes[*cursor..]);
        });
    }

    fn bytes<B: AsRef<[u8]>>(&mut self, piece: impl Fn(usize) -> B) {
        let bytes = self.draft.bytes.as_mut_slice();
        self.column.for_each_value(&mut self.draft.cursors, |row, cursor| {
            let piece = piece(row);
            let piece = piece.as_ref();
            bytes[*cursor..][..piece.len()].copy_from_slice(piece);
            *cursor += piece.len();
        });
    }
}

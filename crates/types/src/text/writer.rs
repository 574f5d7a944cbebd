//! A column to text, or to JSON.

use arrow::array::{ArrayRef, RecordBatch};

use super::Zone;
use super::numeric::{self, Shape};
use super::{array, bytea, datetime, float, integer, interval, uuid, write_json_string};
use crate::column::{Column, Values};
use crate::{Result, SqlType, SystemType};

/// Prints the values of a column. Any value of the Arrow type prints, in range for SQL or not.
pub struct Writer {
    /// The type of the column, or of its elements.
    scalar: SqlType,
    column: Column,
    zone: Zone,
}

impl Writer {
    /// A writer for `array`, which is first [conformed](crate::conform) to `ty`.
    pub fn new(array: &ArrayRef, ty: &SqlType) -> Result<Self> {
        Ok(Self { scalar: ty.scalar().clone(), column: Column::new(array, ty)?, zone: Zone::UTC })
    }

    /// Prints a `timestamptz` in `zone`, and not in UTC.
    #[must_use]
    pub fn in_zone(self, zone: Zone) -> Self {
        Self { zone, ..self }
    }

    /// Whether the value at `row` is NULL.
    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.column.is_null(row)
    }

    /// Appends the text form of the value at `row`. NULL has none, and appends nothing.
    #[inline]
    pub fn write(&self, row: usize, out: &mut Vec<u8>) {
        if !self.is_null(row) {
            self.text(&self.column, row, out);
        }
    }

    /// Appends the value at `row` as JSON on one line. What JSON has no type for becomes a string
    /// that holds its text form.
    pub fn write_json(&self, row: usize, out: &mut Vec<u8>) {
        self.json(&self.column, row, out);
    }

    fn text(&self, column: &Column, row: usize, out: &mut Vec<u8>) {
        match &column.values {
            Values::Boolean(values) => out.push(if values.value(row) { b't' } else { b'f' }),
            Values::SmallInt(values) => integer::write(values[row], out),
            Values::Integer(values) => integer::write(values[row], out),
            Values::BigInt(values) => integer::write(values[row], out),
            Values::Real(values) => float::write(values[row], out),
            Values::Double(values) => float::write(values[row], out),
            Values::Numeric(values) => numeric::write(values[row], Shape::of(&self.scalar), out),
            Values::Text(strings) => out.extend_from_slice(strings.get(row)),
            Values::Bytea(strings) if matches!(self.scalar, SqlType::System(_)) => {
                out.extend_from_slice(SystemType::referent(strings.get(row)).1);
            }
            Values::Bytea(strings) => bytea::write(strings.get(row), out),
            Values::Date(values) => datetime::write_date(values[row], out),
            Values::Time(values) => datetime::write_time(values[row], out),
            Values::Timestamp(values) => {
                let zone = (self.scalar == SqlType::TimestampTz).then_some(self.zone);
                datetime::write_timestamp(values[row], zone, out);
            }
            Values::Interval(values) => interval::write(values[row], out),
            Values::Uuid(values) => uuid::write(values.get(row), out),
            Values::Array(arrays) if self.scalar == SqlType::System(SystemType::Subscripted) => {
                join(*b"()", b",", arrays.range(row), out, |index, out| {
                    self.text(&arrays.elements, index, out);
                });
            }
            Values::Array(arrays) if matches!(self.scalar, SqlType::System(ty) if ty.element().is_some()) => {
                for (before, index) in arrays.range(row).enumerate() {
                    out.extend((before > 0).then_some(b' '));
                    self.text(&arrays.elements, index, out);
                }
            }
            Values::Array(arrays) => join(*b"{}", b",", arrays.range(row), out, |index, out| {
                if arrays.elements.is_null(index) {
                    return out.extend_from_slice(b"NULL");
                }
                let start = out.len();
                self.text(&arrays.elements, index, out);
                array::quote(start, out);
            }),
        }
    }

    fn json(&self, column: &Column, row: usize, out: &mut Vec<u8>) {
        match &column.values {
            _ if column.is_null(row) => out.extend_from_slice(b"null"),
            Values::Boolean(values) => {
                out.extend_from_slice(if values.value(row) { b"true" } else { b"false" });
            }
            Values::SmallInt(_) | Values::Integer(_) | Values::BigInt(_) | Values::Numeric(_) => {
                self.text(column, row, out);
            }
            Values::Real(values) if values[row].is_finite() => self.text(column, row, out),
            Values::Double(values) if values[row].is_finite() => self.text(column, row, out),
            Values::Text(strings) if matches!(self.scalar, SqlType::Json | SqlType::Jsonb) => {
                // In JSON, a line can only break where a space would do as well.
                let unbroken = |&byte| if matches!(byte, b'\n' | b'\r') { b' ' } else { byte };
                out.extend(strings.get(row).iter().map(unbroken));
            }
            Values::Text(strings) => write_json_string(strings.get(row), out),
            Values::Bytea(strings) if matches!(self.scalar, SqlType::System(_)) => {
                write_json_string(SystemType::referent(strings.get(row)).1, out);
            }
            Values::Array(arrays) => join(*b"[]", b", ", arrays.range(row), out, |index, out| {
                self.json(&arrays.elements, index, out);
            }),
            other => {
                out.push(b'"');
                // Of the remaining text forms, only `\x…` has a character to escape.
                if matches!(other, Values::Bytea(_)) {
                    out.push(b'\\');
                }
                self.text(column, row, out);
                out.push(b'"');
            }
        }
    }
}

/// One row as a JSON object, to show a person. A value of no SQL type shows as the reason.
pub fn row_json(batch: &RecordBatch, row: usize) -> String {
    let mut out = Vec::new();
    let columns = batch.schema_ref().fields().iter().zip(batch.columns());
    join(*b"{}", b", ", columns, &mut out, |(field, column), out| {
        write_json_string(field.name().as_bytes(), out);
        out.extend_from_slice(b": ");
        match SqlType::of(field).and_then(|ty| Writer::new(&column.slice(row, 1), &ty)) {
            Ok(writer) => writer.write_json(0, out),
            Err(error) => write_json_string(format!("<{error}>").as_bytes(), out),
        }
    });
    String::from_utf8_lossy(&out).into_owned()
}

/// Writes `items` between two brackets, with a separator.
pub fn join<T>(
    [open, close]: [u8; 2],
    separator: &[u8],
    items: impl IntoIterator<Item = T>,
    out: &mut Vec<u8>,
    mut write: impl FnMut(T, &mut Vec<u8>),
) {
    out.push(open);
    for (index, item) in items.into_iter().enumerate() {
        if index > 0 {
            out.extend_from_slice(separator);
        }
        write(item, out);
    }
    out.push(close);
}

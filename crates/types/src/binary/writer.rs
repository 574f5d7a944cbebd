//! A column to binary forms.

use arrow::array::ArrayRef;

use super::{EPOCH_DAYS, EPOCH_MICROS, JSONB_VERSION, numeric, system};
use crate::column::{Arrays, Column, Values};
use crate::text::numeric::Shape;
use crate::{Result, SqlType};

/// Writes the values of a column. A date or timestamp too early for the form becomes `-infinity`.
pub struct Writer {
    /// The type of the column, or of its elements.
    scalar: SqlType,
    column: Column,
}

impl Writer {
    /// A writer for `array`, which is first [conformed](crate::conform) to `ty`.
    pub fn new(array: &ArrayRef, ty: &SqlType) -> Result<Self> {
        Ok(Self { scalar: ty.scalar().clone(), column: Column::new(array, ty)? })
    }

    /// Whether the value at `row` is NULL.
    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.column.is_null(row)
    }

    /// Appends the binary form of the value at `row`. NULL has none, and appends nothing.
    #[inline]
    pub fn write(&self, row: usize, out: &mut Vec<u8>) {
        if !self.is_null(row) {
            self.value(&self.column, row, out);
        }
    }

    fn value(&self, column: &Column, row: usize, out: &mut Vec<u8>) {
        match &column.values {
            _ if let SqlType::System(ty) = self.scalar
                && (ty.array_oid().is_none() || !matches!(column.values, Values::Array(_))) =>
            {
                system::write(ty, column, row, out);
            }
            Values::Boolean(values) => out.push(values.value(row).into()),
            Values::SmallInt(values) => out.extend(values[row].to_be_bytes()),
            Values::Integer(values) => out.extend(values[row].to_be_bytes()),
            Values::BigInt(values) | Values::Time(values) => out.extend(values[row].to_be_bytes()),
            Values::Real(values) => out.extend(values[row].to_be_bytes()),
            Values::Double(values) => out.extend(values[row].to_be_bytes()),
            Values::Numeric(values) => numeric::write(values[row], Shape::of(&self.scalar), out),
            Values::Text(strings) | Values::Bytea(strings) => {
                out.extend((self.scalar == SqlType::Jsonb).then_some(JSONB_VERSION));
                out.extend_from_slice(strings.get(row));
            }
            Values::Date(values) => {
                out.extend(values[row].saturating_sub(EPOCH_DAYS).to_be_bytes())
            }
            Values::Timestamp(values) => {
                out.extend(values[row].saturating_sub(EPOCH_MICROS).to_be_bytes());
            }
            Values::Interval(values) => {
                out.extend((values[row].nanoseconds / 1000).to_be_bytes());
                out.extend(values[row].days.to_be_bytes());
                out.extend(values[row].months.to_be_bytes());
            }
            Values::Uuid(values) => out.extend(values.get(row)),
            Values::Array(arrays) => self.array(arrays, row, out),
        }
    }

    /// Writes the number of dimensions, whether any element is NULL, the elements' type, the
    /// length and first index unless the array is empty, and each element after its length.
    fn array(&self, arrays: &Arrays, row: usize, out: &mut Vec<u8>) {
        let (elements, range) = (&arrays.elements, arrays.range(row));
        let has_nulls = range.clone().any(|index| elements.is_null(index));
        let header = [
            (!range.is_empty()).into(),
            has_nulls.into(),
            self.scalar.oid(),
            range.len() as u32,
            1,
        ];
        let words = if range.is_empty() { &header[..3] } else { &header };
        out.extend(words.iter().flat_map(|word| word.to_be_bytes()));
        for index in range {
            out.extend((-1_i32).to_be_bytes());
            if !elements.is_null(index) {
                let start = out.len();
                self.value(elements, index, out);
                let length = (out.len() - start) as u32;
                out[start - 4..start].copy_from_slice(&length.to_be_bytes());
            }
        }
    }
}

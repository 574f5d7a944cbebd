//! An Arrow array opened for reading: the source of all four encodings.
//!
//! The downcast happens once, here. Encoders then match on [`Values`] and index plain slices.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow::datatypes::{
    ArrowNativeType, ArrowPrimitiveType, DataType, Date32Type, Decimal128Type, Float32Type,
    Float64Type, Int16Type, Int32Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType,
    Time64MicrosecondType, TimestampMicrosecondType,
};

use crate::{Error, Result, SqlType, conform};

/// The buffers of one array.
pub(crate) struct Column {
    pub values: Values,
    /// Absent when no row is NULL. What `values` holds at a NULL is arbitrary.
    pub nulls: Option<NullBuffer>,
}

pub(crate) enum Values {
    Boolean(BooleanBuffer),
    SmallInt(ScalarBuffer<i16>),
    Integer(ScalarBuffer<i32>),
    BigInt(ScalarBuffer<i64>),
    Real(ScalarBuffer<f32>),
    Double(ScalarBuffer<f64>),
    Numeric(ScalarBuffer<i128>),
    /// `text`, `varchar`, `json` and `jsonb`.
    Text(Strings),
    Bytea(Strings),
    Date(ScalarBuffer<i32>),
    Time(ScalarBuffer<i64>),
    /// With or without a time zone.
    Timestamp(ScalarBuffer<i64>),
    Interval(ScalarBuffer<IntervalMonthDayNano>),
    Uuid(Uuids),
    Array(Arrays),
}

impl Column {
    /// Opens `array` as a column of type `ty`.
    pub fn new(array: &ArrayRef, ty: &SqlType) -> Result<Self> {
        let array = &conform(array, ty)?;
        let values = match ty {
            SqlType::Boolean => Values::Boolean(array.as_boolean().values().clone()),
            SqlType::SmallInt => Values::SmallInt(scalars::<Int16Type>(array)),
            SqlType::Integer => Values::Integer(scalars::<Int32Type>(array)),
            SqlType::BigInt => Values::BigInt(scalars::<Int64Type>(array)),
            SqlType::Real => Values::Real(scalars::<Float32Type>(array)),
            SqlType::Double => Values::Double(scalars::<Float64Type>(array)),
            SqlType::Numeric(_) => Values::Numeric(scalars::<Decimal128Type>(array)),
            SqlType::Text | SqlType::Varchar(_) | SqlType::Json | SqlType::Jsonb => {
                let (offsets, bytes, _) = array.as_string::<i32>().clone().into_parts();
                Values::Text(Strings { offsets, bytes })
            }
            SqlType::Bytea => {
                let (offsets, bytes, _) = array.as_binary::<i32>().clone().into_parts();
                Values::Bytea(Strings { offsets, bytes })
            }
            SqlType::Date => Values::Date(scalars::<Date32Type>(array)),
            SqlType::Time => Values::Time(scalars::<Time64MicrosecondType>(array)),
            SqlType::Timestamp | SqlType::TimestampTz => {
                Values::Timestamp(scalars::<TimestampMicrosecondType>(array))
            }
            SqlType::Interval => Values::Interval(scalars::<IntervalMonthDayNanoType>(array)),
            SqlType::Uuid => Values::Uuid(Uuids(array.as_fixed_size_binary().values().clone())),
            SqlType::Array(element) => Values::Array(Arrays::new(array, element)?),
            SqlType::System(ty) => return Self::new(array, &ty.form()),
        };
        Ok(Self { values, nulls: nulls(array) })
    }

    /// Opens columns for our own encodings, which go by the Arrow type alone.
    pub fn open_all(arrays: &[ArrayRef], rows: usize) -> Result<Vec<Self>> {
        let open = |array: &ArrayRef| match array.data_type() {
            _ if array.len() != rows => {
                Err(Error::internal(format!("expected {rows} rows, not {}", array.len())))
            }
            data_type if counts_ticks(data_type) => {
                Ok(Self { values: Values::Timestamp(ticks(array)), nulls: nulls(array) })
            }
            data_type => Self::new(array, &SqlType::from_arrow(data_type)?),
        };
        arrays.iter().map(open).collect()
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    /// Calls `visit` with each row that is not NULL and that row's slot.
    #[inline]
    pub fn for_each_value(&self, slots: &mut [usize], mut visit: impl FnMut(usize, &mut usize)) {
        match &self.nulls {
            None => slots.iter_mut().enumerate().for_each(|(row, slot)| visit(row, slot)),
            Some(nulls) => nulls.valid_indices().for_each(|row| visit(row, &mut slots[row])),
        }
    }
}

/// Whether a type is a 64-bit count of some unit of time. Our own encodings keep such a count as
/// it is, whatever the unit and zone.
pub(crate) fn counts_ticks(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(..) | DataType::Time64(_) | DataType::Duration(_))
}

fn scalars<T: ArrowPrimitiveType>(array: &ArrayRef) -> ScalarBuffer<T::Native> {
    array.as_primitive::<T>().values().clone()
}

fn ticks(array: &ArrayRef) -> ScalarBuffer<i64> {
    let data = array.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

fn nulls(array: &ArrayRef) -> Option<NullBuffer> {
    array.nulls().filter(|nulls| nulls.null_count() > 0).cloned()
}

/// Values of varying length.
pub(crate) struct Strings {
    offsets: OffsetBuffer<i32>,
    bytes: Buffer,
}

impl Strings {
    #[inline]
    pub fn get(&self, row: usize) -> &[u8] {
        &self.bytes[self.offsets[row].as_usize()..self.offsets[row + 1].as_usize()]
    }

    /// The bytes of all rows, for a check that can be made once instead of per row.
    pub fn all(&self) -> &[u8] {
        &self.bytes[self.offsets[0].as_usize()..self.offsets[self.offsets.len() - 1].as_usize()]
    }
}

/// Values of 16 bytes.
pub(crate) struct Uuids(Buffer);

impl Uuids {
    #[inline]
    pub fn get(&self, row: usize) -> [u8; 16] {
        self.0.as_chunks().0[row]
    }
}

/// SQL arrays: runs of rows of another column.
pub(crate) struct Arrays {
    offsets: OffsetBuffer<i32>,
    /// Only the elements of these rows, even if the array is a slice of a larger one.
    pub elements: Box<Column>,
    pub element_count: usize,
}

impl Arrays {
    fn new(array: &ArrayRef, element: &SqlType) -> Result<Self> {
        let (_, offsets, elements, _) = array.as_list::<i32>().clone().into_parts();
        let first = offsets[0].as_usize();
        let element_count = offsets[array.len()].as_usize() - first;
        let elements = Box::new(Column::new(&elements.slice(first, element_count), element)?);
        Ok(Self { offsets, elements, element_count })
    }

    /// The rows of `elements` that make up the array at `row`.
    #[inline]
    pub fn range(&self, row: usize) -> std::ops::Range<usize> {
        let position = |row: usize| (self.offsets[row] - self.offsets[0]).as_usize();
        position(row)..position(row + 1)
    }
}

//! An Arrow array under construction: the target of all four decodings.
//!
//! Arrow's own builders cannot take values back, and a CSV line that fails in its fifth column has
//! already been appended to four. These are plain vectors, which become Arrow buffers without a
//! copy.

mod varying;

use std::sync::Arc;

use arrow::array::{
    ArrayData, ArrayRef, NullBufferBuilder, PrimitiveArray, TimestampMicrosecondArray, make_array,
    new_null_array,
};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::{
    ArrowNativeType, ArrowPrimitiveType, DataType, Date32Type, Decimal128Type, Float32Type,
    Float64Type, Int16Type, Int32Type, Int64Type, IntervalMonthDayNano, TimestampMicrosecondType,
};

use self::varying::Offsets;
pub(crate) use self::varying::{Arrays, Strings};
use crate::column::counts_ticks;
use crate::conform::convert;
use crate::error::batch_too_large;
use crate::{Error, Result, SqlType};

/// The rows so far. Whoever appends to `values` appends to `nulls` too.
pub(crate) struct Builder {
    pub values: Values,
    pub nulls: NullBufferBuilder,
}

/// Mirrors [`column::Values`](crate::column::Values).
pub(crate) enum Values {
    Boolean(Vec<bool>),
    SmallInt(Vec<i16>),
    Integer(Vec<i32>),
    BigInt(Vec<i64>),
    Real(Vec<f32>),
    Double(Vec<f64>),
    Numeric(Vec<i128>),
    Text(Strings),
    Bytea(Strings),
    Date(Vec<i32>),
    Time(Vec<i64>),
    Timestamp(Vec<i64>),
    Interval(Vec<IntervalMonthDayNano>),
    Uuid(Vec<[u8; 16]>),
    Array(Arrays),
}

impl Builder {
    pub fn new(ty: &SqlType, rows: usize) -> Self {
        let strings = || Strings { offsets: Offsets::new(rows), bytes: Vec::new() };
        let values = match ty {
            SqlType::Boolean => Values::Boolean(Vec::with_capacity(rows)),
            SqlType::SmallInt => Values::SmallInt(Vec::with_capacity(rows)),
            SqlType::Integer => Values::Integer(Vec::with_capacity(rows)),
            SqlType::BigInt => Values::BigInt(Vec::with_capacity(rows)),
            SqlType::Real => Values::Real(Vec::with_capacity(rows)),
            SqlType::Double => Values::Double(Vec::with_capacity(rows)),
            SqlType::Numeric(_) => Values::Numeric(Vec::with_capacity(rows)),
            SqlType::Text | SqlType::Varchar(_) | SqlType::Json | SqlType::Jsonb => {
                Values::Text(strings())
            }
            SqlType::Bytea => Values::Bytea(strings()),
            SqlType::Date => Values::Date(Vec::with_capacity(rows)),
            SqlType::Time => Values::Time(Vec::with_capacity(rows)),
            SqlType::Timestamp | SqlType::TimestampTz => {
                Values::Timestamp(Vec::with_capacity(rows))
            }
            SqlType::Interval => Values::Interval(Vec::with_capacity(rows)),
            SqlType::Uuid => Values::Uuid(Vec::with_capacity(rows)),
            SqlType::Array(element) => Values::Array(Arrays {
                offsets: Offsets::new(rows),
                elements: Box::new(Self::new(element, 0)),
            }),
            SqlType::System(ty) => return Self::new(&ty.form(), rows),
        };
        Self { values, nulls: NullBufferBuilder::new(rows) }
    }

    /// Builds an array of any Arrow type that [`Column::open_all`] takes, from stored bytes that
    /// `fill` decodes. `what` names those bytes if they turn out to be damaged.
    ///
    /// [`Column::open_all`]: crate::column::Column::open_all
    pub fn decode(
        what: &str,
        data_type: &DataType,
        rows: usize,
        fill: impl FnOnce(&mut Self) -> Result<(), Fault>,
    ) -> Result<ArrayRef> {
        let (ty, built_as) = if counts_ticks(data_type) {
            (SqlType::Timestamp, data_type.clone())
        } else {
            SqlType::from_arrow(data_type).map(|ty| (ty.clone(), ty.arrow()))?
        };
        let damaged = || Error::corrupt(format!("stored {what} is not a valid value of type {ty}"));
        let mut builder = Self::new(&ty, rows);
        fill(&mut builder).map_err(|fault| match fault {
            Fault::Damaged => damaged(),
            Fault::TooLarge => batch_too_large(),
        })?;
        let array = builder.into_array(&built_as).ok_or_else(damaged)?;
        match data_type {
            _ if *data_type == built_as => Ok(array),
            DataType::Null if array.null_count() == rows => Ok(new_null_array(data_type, rows)),
            DataType::Null => Err(damaged()),
            _ => convert(&array, data_type),
        }
    }

    pub fn len(&self) -> usize {
        self.nulls.len()
    }

    pub fn push_null(&mut self) {
        self.nulls.append_null();
        self.values.resize(self.len());
    }

    pub fn push_nulls(&mut self, count: usize) {
        self.nulls.append_n_nulls(count);
        self.values.resize(self.len());
    }

    pub fn truncate(&mut self, rows: usize) {
        self.nulls.truncate(rows);
        self.values.resize(self.len());
    }

    /// Takes the rows of a reader, which has checked each value, and leaves room for a few more.
    pub fn finish(&mut self, ty: &SqlType) -> ArrayRef {
        let full = std::mem::replace(self, Self::new(ty, with_margin(self.len())));
        full.into_array(&ty.arrow()).expect("readers append only valid UTF-8")
    }

    /// Gives `None` if text is not UTF-8.
    fn into_array(mut self, ty: &DataType) -> Option<ArrayRef> {
        let (rows, nulls) = (self.len(), self.nulls.finish());
        let (buffers, children) = match self.values {
            Values::SmallInt(values) => return primitive::<Int16Type>(values, rows, nulls, ty),
            Values::Integer(values) => return primitive::<Int32Type>(values, rows, nulls, ty),
            Values::BigInt(values) => return primitive::<Int64Type>(values, rows, nulls, ty),
            Values::Real(values) => return primitive::<Float32Type>(values, rows, nulls, ty),
            Values::Double(values) => return primitive::<Float64Type>(values, rows, nulls, ty),
            Values::Numeric(values) => return primitive::<Decimal128Type>(values, rows, nulls, ty),
            Values::Date(values) => return primitive::<Date32Type>(values, rows, nulls, ty),
            Values::Timestamp(values) if TimestampMicrosecondArray::is_compatible(ty) => {
                return primitive::<TimestampMicrosecondType>(values, rows, nulls, ty);
            }
            Values::Boolean(values) => (vec![BooleanBuffer::from(values).into_inner()], None),
            Values::Time(values) | Values::Timestamp(values) => (vec![buffer(values)], None),
            Values::Interval(values) => (vec![buffer(values)], None),
            Values::Uuid(values) => (vec![buffer(values.into_flattened())], None),
            Values::Text(Strings { offsets, bytes })
            | Values::Bytea(Strings { offsets, bytes }) => {
                (vec![buffer(offsets.0), buffer(bytes)], None)
            }
            Values::Array(Arrays { offsets, elements }) => {
                let DataType::List(item) = ty else { return None };
                (vec![buffer(offsets.0)], Some(elements.into_array(item.data_type())?.to_data()))
            }
        };
        let data = ArrayData::builder(ty.clone()).len(rows).nulls(nulls).buffers(buffers);
        data.child_data(Vec::from_iter(children)).build().ok().map(make_array)
    }
}

/// For a statement of one row, the way through [`ArrayData`] would cost more than the values do.
fn primitive<T: ArrowPrimitiveType>(
    values: Vec<T::Native>,
    rows: usize,
    nulls: Option<NullBuffer>,
    ty: &DataType,
) -> Option<ArrayRef> {
    let array = PrimitiveArray::<T>::try_new(ScalarBuffer::new(buffer(values), 0, rows), nulls);
    Some(Arc::new(array.ok()?.with_data_type(ty.clone())))
}

/// Room for about `count` items. Falling short costs a copy, and doubles the size.
fn with_margin(count: usize) -> usize {
    count + count / 16
}

/// Hands a vector to Arrow. Spare capacity would live as long as the array and count as its size,
/// so a vector that is mostly spare gives it up.
fn buffer<T: ArrowNativeType>(mut values: Vec<T>) -> Buffer {
    if values.len() < values.capacity() / 2 {
        values.shrink_to_fit();
    }
    Buffer::from_vec(values)
}

impl Values {
    /// Drops rows, or adds placeholders for NULLs.
    fn resize(&mut self, rows: usize) {
        match self {
            Self::Boolean(values) => values.resize(rows, false),
            Self::SmallInt(values) => values.resize(rows, 0),
            Self::Integer(values) | Self::Date(values) => values.resize(rows, 0),
            Self::BigInt(values) | Self::Time(values) | Self::Timestamp(values) => {
                values.resize(rows, 0);
            }
            Self::Real(values) => values.resize(rows, 0.0),
            Self::Double(values) => values.resize(rows, 0.0),
            Self::Numeric(values) => values.resize(rows, 0),
            Self::Interval(values) => values.resize(rows, IntervalMonthDayNano::ZERO),
            Self::Uuid(values) => values.resize(rows, [0; 16]),
            Self::Text(strings) | Self::Bytea(strings) => strings.resize(rows),
            Self::Array(arrays) => arrays.elements.truncate(arrays.offsets.resize(rows)),
        }
    }
}

/// Why stored bytes could not be decoded. It is small and free to make, for the sake of hot loops.
#[derive(Clone, Copy)]
pub(crate) enum Fault {
    Damaged,
    TooLarge,
}

/// A column has outgrown its 32-bit offsets.
pub(crate) struct TooLarge;

impl From<TooLarge> for Fault {
    fn from(_: TooLarge) -> Self {
        Self::TooLarge
    }
}

impl From<TooLarge> for Error {
    fn from(_: TooLarge) -> Self {
        batch_too_large()
    }
}

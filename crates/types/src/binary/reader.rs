//! Binary forms to a column.

use arrow::datatypes::IntervalMonthDayNano;

use super::{EPOCH_DAYS, EPOCH_MICROS, JSONB_VERSION, malformed, numeric, system, take};
use crate::builder::{Builder, Values};
use crate::calendar::{DAYS, MICROS_PER_DAY, TIMESTAMPS};
use crate::sql_type::{multidimensional, not_from_one};
use crate::text::numeric::Shape;
use crate::{Error, Result, SqlState, SqlType, text};

/// Builds a column from the binary forms of its values, with the checks that text gets.
pub type Reader = crate::reader::Reader<Binary>;

/// The binary form, which depends on no setting.
#[derive(Default)]
pub struct Binary;

impl Reader {
    /// Appends a value, or nothing if it is not one of the reader's type.
    #[inline]
    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        read(&mut self.builder, &self.ty, bytes)
    }
}

fn read(builder: &mut Builder, ty: &SqlType, input: &[u8]) -> Result<()> {
    match &mut builder.values {
        _ if let SqlType::System(ty) = ty => return system::read(builder, *ty, input),
        Values::Boolean(values) => values.push(exactly(input, ty)? != [0]),
        Values::SmallInt(values) => values.push(i16::from_be_bytes(exactly(input, ty)?)),
        Values::Integer(values) => values.push(i32::from_be_bytes(exactly(input, ty)?)),
        Values::BigInt(values) => values.push(i64::from_be_bytes(exactly(input, ty)?)),
        // Arrow tells NaNs apart, and SQL has only one.
        Values::Real(values) => {
            let value = f32::from_be_bytes(exactly(input, ty)?);
            values.push(if value.is_nan() { f32::NAN } else { value });
        }
        Values::Double(values) => {
            let value = f64::from_be_bytes(exactly(input, ty)?);
            values.push(if value.is_nan() { f64::NAN } else { value });
        }
        Values::Numeric(values) => values.push(numeric::read(input, Shape::of(ty))?),
        Values::Text(_) => {
            return match (ty, input) {
                (SqlType::Jsonb, [JSONB_VERSION, json @ ..]) => text::read(builder, ty, json),
                (SqlType::Jsonb, _) => Err(malformed("The version of a jsonb value is not 1.")),
                _ => text::read(builder, ty, input),
            };
        }
        Values::Bytea(strings) => strings.push(input)?,
        Values::Date(values) => {
            let days = i32::from_be_bytes(exactly(input, ty)?).saturating_add(EPOCH_DAYS);
            values.push(in_range(days, DAYS.contains(&days.into()), "date")?);
        }
        Values::Time(values) => {
            let micros = i64::from_be_bytes(exactly(input, ty)?);
            values.push(in_range(micros, (0..=MICROS_PER_DAY).contains(&micros), "time")?);
        }
        Values::Timestamp(values) => {
            let micros = i64::from_be_bytes(exactly(input, ty)?).saturating_add(EPOCH_MICROS);
            values.push(in_range(micros, TIMESTAMPS.contains(&micros), "timestamp")?);
        }
        Values::Interval(values) => values.push(read_interval(&exactly::<16>(input, ty)?)?),
        Values::Uuid(values) => values.push(exactly(input, ty)?),
        Values::Array(arrays) => arrays.push_with(|out| read_array(out, ty.scalar(), 1, input))?,
    }
    builder.nulls.append_non_null();
    Ok(())
}

#[inline]
pub(super) fn exactly<const N: usize>(input: &[u8], ty: &SqlType) -> Result<[u8; N]> {
    let wrong_size = |_| malformed(format!("Type {ty} takes {N} bytes, not {}.", input.len()));
    input.try_into().map_err(wrong_size)
}

#[inline]
fn in_range<T>(value: T, fits: bool, what: &str) -> Result<T> {
    let error = || Error::new(SqlState::DATETIME_FIELD_OVERFLOW, format!("{what} out of range"));
    fits.then_some(value).ok_or_else(error)
}

fn take_i32(input: &mut &[u8]) -> Result<i32> {
    take(input).map(i32::from_be_bytes)
}

fn read_interval(mut input: &[u8]) -> Result<IntervalMonthDayNano> {
    let (nanoseconds, overflows) = i64::from_be_bytes(take(&mut input)?).overflowing_mul(1000);
    let (days, months) = (take_i32(&mut input)?, take_i32(&mut input)?);
    in_range(IntervalMonthDayNano::new(months, days, nanoseconds), !overflows, "interval")
}

/// Reads an array whose first index must be `first`.
pub(super) fn read_array(
    elements: &mut Builder,
    element: &SqlType,
    first: i32,
    mut input: &[u8],
) -> Result<()> {
    let input = &mut input;
    let (dimensions, _has_nulls, oid) = (take_i32(input)?, take_i32(input)?, take_i32(input)?);
    let is_string =
        |ty: &SqlType| matches!(*ty, SqlType::Text | SqlType::Varchar(_) | SqlType::NAME);
    let fits =
        |sent: SqlType| sent.oid() == element.oid() || (is_string(&sent) && is_string(element));
    if !SqlType::from_oid(oid.cast_unsigned()).is_some_and(fits) {
        let message = format!("binary data has array element type {oid} instead of {element}");
        return Err(Error::new(SqlState::DATATYPE_MISMATCH, message));
    }
    let (count, first_index) = match dimensions {
        0 => (0, 1),
        1 => (take_i32(input)?, take_i32(input)?),
        2.. => return Err(multidimensional()),
        _ => return Err(malformed("The number of dimensions is negative.")),
    };
    if count > 0 && first_index != first {
        return Err(not_from_one());
    }
    for _ in 0..count {
        match take_i32(input)? {
            -1 => elements.push_null(),
            length => {
                let bytes =
                    usize::try_from(length).ok().and_then(|length| input.split_off(..length));
                read(
                    elements,
                    element,
                    bytes.ok_or_else(|| malformed("An element is cut short."))?,
                )?;
            }
        }
    }
    if count < 0 || !input.is_empty() {
        return Err(malformed("The array does not have the length it declares."));
    }
    Ok(())
}

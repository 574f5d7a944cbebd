//! Brings an array into the Arrow form of its SQL type.
//!
//! DataFusion's functions return whichever Arrow type suits them: string views, unsigned counts,
//! nanosecond timestamps, durations. This is a change of representation and not SQL's `CAST`.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, new_null_array};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{
    DataType, DurationMicrosecondType, Field, IntervalMonthDayNano, IntervalMonthDayNanoType,
    TimeUnit,
};

use crate::calendar::MICROS_PER_DAY;
use crate::{Result, SqlType};

/// Converts `array` to exactly [`ty.arrow()`](SqlType::arrow), at no cost if it already is.
/// A value that does not fit is an error, never a NULL.
pub fn conform(array: &ArrayRef, ty: &SqlType) -> Result<ArrayRef> {
    let target = ty.arrow();
    match (array.data_type(), ty) {
        (actual, _) if *actual == target => Ok(Arc::clone(array)),
        (_, SqlType::System(ty)) => conform(array, &ty.form()),
        (DataType::Null, _) => Ok(new_null_array(&target, array.len())),
        (DataType::Dictionary(_, values), _) => conform(&convert(array, values)?, ty),
        (DataType::Duration(_), SqlType::Interval) => interval_from_duration(array),
        (DataType::List(_), SqlType::Array(element)) => {
            let (_, offsets, items, nulls) = array.as_list::<i32>().clone().into_parts();
            let item = Arc::new(Field::new_list_field(element.arrow(), true));
            Ok(Arc::new(ListArray::try_new(item, offsets, conform(&items, element)?, nulls)?))
        }
        _ => convert(array, &target),
    }
}

/// Arrow's cast, made to fail where it would give NULL.
pub(crate) fn convert(array: &ArrayRef, target: &DataType) -> Result<ArrayRef> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    Ok(cast_with_options(array, target, &strict)?)
}

/// A duration is the difference of two timestamps, which PostgreSQL gives in days and a rest.
fn interval_from_duration(array: &ArrayRef) -> Result<ArrayRef> {
    let micros = convert(array, &DataType::Duration(TimeUnit::Microsecond))?;
    let micros = micros.as_primitive::<DurationMicrosecondType>();
    Ok(Arc::new(micros.unary::<_, IntervalMonthDayNanoType>(|micros| {
        // 64 bits of microseconds are about 10⁸ days.
        let days = (micros / MICROS_PER_DAY) as i32;
        IntervalMonthDayNano::new(0, days, micros % MICROS_PER_DAY * 1000)
    })))
}

//! Dates, times, timestamps and intervals.
//!
//! The session's time zone is UTC, so `timestamp` and `timestamptz` share their arithmetic and
//! differ only in `AT TIME ZONE` and in how they print.

mod arithmetic;
mod fields;
mod format;
mod interval;
mod now;
mod rounding;
mod zone;

use arrow::array::ArrayRef;
use arrow::datatypes::{Int32Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType};
use chrono::{DateTime, NaiveDateTime};
use freshet_types::calendar::{DAYS, MICROS_PER_DAY, TIMESTAMPS};
use freshet_types::{Error, Result, SqlState, SqlType};

pub(super) use self::arithmetic::{arithmetic, negate, shift};
pub(super) use self::fields::{date_part, extract};
pub(crate) use self::interval::literal as interval_literal;
pub(super) use self::interval::{length, scale};
pub(super) use self::now::now;
use super::builtin::{retype, strict, values};
use super::functions::Overload;

/// The date and time functions.
pub(super) const FUNCTIONS: [&[Overload]; 5] = [
    fields::FUNCTIONS,
    format::FUNCTIONS,
    interval::FUNCTIONS,
    rounding::FUNCTIONS,
    zone::FUNCTIONS,
];

/// Whether values of `ty` are points on the calendar.
pub(super) fn is_instant(ty: &SqlType) -> bool {
    matches!(ty, SqlType::Date | SqlType::Timestamp | SqlType::TimestampTz)
}

/// Casts a column from one of these types to another.
pub(super) fn convert(input: &ArrayRef, source: &SqlType, target: &SqlType) -> Result<ArrayRef> {
    let columns = std::slice::from_ref(input);
    match (source, target) {
        (SqlType::Date, _) => {
            let days = values::<i32>(input);
            strict::<Int64Type>(columns, target, |row| {
                timestamp(i64::from(days[row]).checked_mul(MICROS_PER_DAY))
            })
        }
        (SqlType::Interval, _) => {
            let intervals = values::<IntervalMonthDayNano>(input);
            strict::<Int64Type>(columns, target, |row| {
                Ok(interval::micros(intervals[row]).rem_euclid(MICROS_PER_DAY))
            })
        }
        (_, SqlType::Date) => {
            let micros = values::<i64>(input);
            strict::<Int32Type>(columns, target, |row| date(micros[row].div_euclid(MICROS_PER_DAY)))
        }
        (_, SqlType::Time) => {
            let micros = values::<i64>(input);
            strict::<Int64Type>(columns, target, |row| Ok(micros[row].rem_euclid(MICROS_PER_DAY)))
        }
        (_, SqlType::Interval) => {
            let micros = values::<i64>(input);
            strict::<IntervalMonthDayNanoType>(columns, target, |row| {
                interval::new(0, 0, micros[row])
            })
        }
        _ => retype(input, target),
    }
}

/// A timestamp, if it was computed and is in range.
#[inline]
fn timestamp(micros: Option<i64>) -> Result<i64> {
    micros.filter(|micros| TIMESTAMPS.contains(micros)).ok_or_else(|| out_of_range("timestamp"))
}

fn date(days: i64) -> Result<i32> {
    if DAYS.contains(&days) { Ok(days as i32) } else { Err(out_of_range("date")) }
}

fn civil(micros: i64) -> Result<NaiveDateTime> {
    Ok(DateTime::from_timestamp_micros(micros)
        .ok_or_else(|| out_of_range("timestamp"))?
        .naive_utc())
}

fn from_civil(civil: Option<NaiveDateTime>) -> Result<i64> {
    timestamp(civil.map(|civil| civil.and_utc().timestamp_micros()))
}

#[cold]
pub(super) fn out_of_range(what: &str) -> Error {
    Error::new(SqlState::DATETIME_FIELD_OVERFLOW, format!("{what} out of range"))
}

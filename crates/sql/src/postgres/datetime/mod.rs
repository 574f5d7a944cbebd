//! Dates, times, timestamps and intervals.
//!
//! A `timestamp` is what a clock shows and a `timestamptz` is an instant, both as microseconds.
//! Whatever needs the calendar for an instant takes it to the clock of the [`SessionZone`], works
//! there as on a `timestamp`, and takes the result back.

mod arithmetic;
mod cast;
mod fields;
mod format;
mod interval;
mod make;
mod now;
mod rounding;
mod session;
mod zone;

use chrono::{DateTime, NaiveDateTime};
use freshet_types::calendar::{DAYS, MICROS_PER_SECOND, TIMESTAMPS};
use freshet_types::{Error, Result, SqlState, SqlType};

pub(crate) use self::arithmetic::check_frame;
pub(super) use self::arithmetic::{arithmetic, negate, shift_in_zone};
pub(super) use self::cast::{cast_in_zone, cast_needs_zone, convert, read_literal};
pub(crate) use self::cast::{round, split_precision};
pub(super) use self::fields::{date_part, extract};
pub(crate) use self::interval::literal as interval_literal;
pub use self::interval::mean_interval;
pub(super) use self::interval::{length, scale};
pub(super) use self::now::now;
pub(crate) use self::session::SessionZone;
pub(super) use self::session::apply_in_zone;
use super::functions::Overload;

/// The date and time functions.
pub(super) const FUNCTIONS: [&[Overload]; 5] =
    [format::FUNCTIONS, interval::FUNCTIONS, make::FUNCTIONS, rounding::FUNCTIONS, zone::FUNCTIONS];

/// The timestamp from which PostgreSQL counts, and so from which it rounds.
const YEAR_2000: i64 = 946_684_800 * MICROS_PER_SECOND;

/// The Julian day of 1970-01-01.
const JULIAN_1970: i64 = 2_440_588;

/// Whether values of `ty` are points on the calendar.
pub(super) fn is_instant(ty: &SqlType) -> bool {
    matches!(ty, SqlType::Date | SqlType::Timestamp | SqlType::TimestampTz)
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

//! `date`, `time`, `timestamp` and `timestamptz`.
//!
//! All four read the same language and keep the part they need, so a `timestamp` ignores an offset
//! and a `date` a time, as in PostgreSQL. [`iso`] reads what programs write, at fixed positions;
//! what it does not take goes to [`fields`], which reads everything and explains what is wrong.

mod fields;
pub(super) mod iso;
mod output;
mod setting;
mod zone;

pub use self::zone::Zone;

pub(super) use output::{write_clock, write_date, write_time, write_timestamp};

use self::fields::Fields;
use super::{invalid_syntax, quoted};
use crate::calendar::{DAYS, MICROS_PER_DAY, TIMESTAMPS};
use crate::{Error, Result, SqlState};

#[inline]
pub(super) fn parse_date(input: &[u8]) -> Result<i32> {
    let general = || {
        let days = Fields::read(input, false)?.date()?;
        if DAYS.contains(&days) { Ok(days) } else { Err(Problem::OutOfRange("date")) }
    };
    let days = iso::date(input).map_or_else(general, Ok);
    days.map(|days| days as i32).map_err(|problem| problem.explain("date", input))
}

pub(super) fn parse_time(input: &[u8]) -> Result<i64> {
    let fields = Fields::read(input, true);
    fields.and_then(|it| it.time()).map_err(|problem| problem.explain("time", input))
}

/// Microseconds since 1970. For a `timestamptz` they are in UTC, and `zone` is that of input which
/// names none. A `timestamp` has no `zone`.
#[inline]
pub(super) fn parse_timestamp(input: &[u8], zone: Option<Zone>) -> Result<i64> {
    match (iso::timestamp(input), zone) {
        (Some((local, _)), None) => Ok(local),
        (Some((local, offset)), Some(zone)) => {
            Ok(local - offset.unwrap_or_else(|| zone.offset_at(local)))
        }
        (None, _) => general_timestamp(input, zone).map_err(|problem| {
            problem.explain(zone.map_or("timestamp", |_| "timestamp with time zone"), input)
        }),
    }
}

fn general_timestamp(input: &[u8], zone: Option<Zone>) -> Result<i64, Problem> {
    let fields = Fields::read(input, false)?;
    let days = fields.date()?;
    // An offset can bring the day next to either end of the range into it.
    if !(DAYS.start - 1..=DAYS.end).contains(&days) {
        return Err(Problem::OutOfRange("timestamp"));
    }
    let local = days * MICROS_PER_DAY + fields.time_or_midnight()?;
    let micros = local - zone.map_or(0, |zone| fields.zone.unwrap_or(zone).offset_at(local));
    if TIMESTAMPS.contains(&micros) { Ok(micros) } else { Err(Problem::OutOfRange("timestamp")) }
}

/// What is wrong with a date or time.
enum Problem {
    Syntax,
    /// The day could be the month.
    Ambiguous,
    /// There is no such day or time, as with February 30.
    Field,
    /// One long number, most likely seconds or milliseconds since 1970.
    UnixTime,
    Offset,
    UnknownZone(String),
    /// The named type does not reach so far.
    OutOfRange(&'static str),
    Infinite,
    /// It depends on when it is read, as `today` does.
    Relative,
}

impl Problem {
    #[cold]
    fn explain(self, type_name: &str, input: &[u8]) -> Error {
        let syntax = || invalid_syntax(SqlState::INVALID_DATETIME_FORMAT, type_name, input);
        let out_of_range = |state, what: &str| {
            Error::new(state, format!("{what} out of range: {}", quoted(input)))
        };
        let unsupported = || {
            Error::unsupported(format!("{} is not supported for type {type_name}", quoted(input)))
        };
        match self {
            Self::Syntax => syntax(),
            Self::Ambiguous => {
                syntax().with_detail("The order of day, month and year is ambiguous.").with_hint(
                    "Write the year first and in full, as in 2024-03-04, or name the month.",
                )
            }
            Self::Field => out_of_range(SqlState::DATETIME_FIELD_OVERFLOW, "date/time field value"),
            Self::UnixTime => Self::Field.explain(type_name, input).with_hint(
                "Read seconds since 1970 as a number, and convert it with to_timestamp().",
            ),
            Self::Offset => out_of_range(
                SqlState::INVALID_TIME_ZONE_DISPLACEMENT_VALUE,
                "time zone displacement",
            ),
            Self::UnknownZone(name) => {
                let message = format!("time zone {} not recognized", quoted(name.as_bytes()));
                Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
                    .with_hint("Use an offset such as +02:00 or a name such as Europe/Berlin.")
            }
            Self::OutOfRange(what) => out_of_range(SqlState::DATETIME_FIELD_OVERFLOW, what),
            Self::Infinite => {
                unsupported().with_hint("Use NULL, or a distant date such as 9999-12-31.")
            }
            Self::Relative => unsupported().with_hint("Use now() or current_date."),
        }
    }
}

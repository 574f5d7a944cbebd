//! The lengths in a window call: from intervals to numbers of units, and from those to words.

use arrow::datatypes::IntervalMonthDayNano as Interval;
use chrono_tz::Tz;
use freshet_types::{Error, Result, SqlState};

use super::calendar::{DAY, Unit};

/// The longest size, slide or offset: ten thousand years.
const MAX_LENGTH: i128 = 3_652_425 * DAY as i128;

pub(super) fn invalid(message: impl Into<String>) -> Error {
    Error::new(SqlState::INVALID_PARAMETER_VALUE, message.into())
}

/// The days and time of `interval` in microseconds.
pub(super) fn micros(what: &str, interval: Interval) -> Result<i64> {
    let micros =
        i128::from(interval.days) * i128::from(DAY) + i128::from(interval.nanoseconds / 1000);
    let months = i128::from(interval.months) * i128::from(Unit::Month.mean_length());
    if micros.abs().max(months.abs()) > MAX_LENGTH {
        return Err(invalid(format!("window {what} must not exceed 10000 years")));
    }
    Ok(micros as i64)
}

/// A size or slide in months if `monthly`, in days if there is a zone, else in microseconds.
pub(super) fn units(
    what: &str,
    interval: Interval,
    monthly: bool,
    zone: Option<Tz>,
) -> Result<i64> {
    let micros = micros(what, interval)?;
    if interval.months <= 0 && micros <= 0 {
        return Err(invalid(format!("window {what} must be greater than zero")));
    }
    if (monthly && micros != 0) || (!monthly && interval.months != 0) {
        return Err(Error::unsupported("a window cannot mix months with days or smaller units")
            .with_hint(
                "Months differ in length. Give size and slide both in months, or neither.",
            ));
    }
    match zone {
        _ if monthly => Ok(interval.months.into()),
        None => Ok(micros),
        Some(_) if interval.nanoseconds == 0 => Ok(interval.days.into()),
        Some(_) => Err(Error::unsupported(format!(
            "with a time zone, the window {what} must be whole days or months"
        ))
        .with_hint("Write '1 day' for a calendar day. Align shorter windows with an offset.")),
    }
}

/// The gap of a session in microseconds.
pub(super) fn session_gap(gap: Interval) -> Result<i64> {
    units("gap", gap, false, None)
}

/// Sessions with this gap, as [`WindowShape`] would print them.
pub(crate) fn session_name(gap: i64) -> String {
    format!("SESSION({})", duration(gap))
}

/// `micros` in the largest unit that divides it.
pub(super) fn duration(micros: i64) -> String {
    const UNITS: [(i64, &str); 5] = [
        (DAY, "day"),
        (3_600_000_000, "hour"),
        (60_000_000, "minute"),
        (1_000_000, "second"),
        (1_000, "millisecond"),
    ];
    let unit = UNITS.into_iter().find(|(length, _)| micros % length == 0);
    let (length, name) = unit.unwrap_or((1, "microsecond"));
    counted(micros / length, name)
}

pub(super) fn counted(count: i64, unit: &str) -> String {
    format!("{count} {unit}{}", if count == 1 { "" } else { "s" })
}

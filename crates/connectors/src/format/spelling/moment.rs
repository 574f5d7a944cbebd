//! `31/01/2024`, `1.2.24` and counts since an epoch, spelled as ISO 8601.
//!
//! Dates that name the month or begin with the full year need no help, and are passed on.

use std::io::Write;

use chrono::{DateTime, Datelike, NaiveDate, Timelike};
use freshet_types::calendar::MICROS_PER_DAY;
use freshet_types::{Error, Result, SqlState};

use super::Spelling;
use crate::format::lines::excerpt;

/// Where `2024-03-04 10:15:00` ends, and a fraction of a second may begin.
const SECONDS_END: usize = 19;

/// The digits of a count's fraction that are read; a day has fewer nanoseconds.
const FRACTION_DIGITS: usize = 15;

/// The order of a date's three numbers, where the year is not first and in full.
#[derive(Clone, Copy, Debug)]
pub(super) enum DateOrder {
    Day,
    Month,
    Year,
}

impl DateOrder {
    pub(super) const NAMES: &[(&str, Self)] =
        &[("dmy", Self::Day), ("mdy", Self::Month), ("ymd", Self::Year)];
}

/// What a time that is written as one number counts.
#[derive(Clone, Copy, Debug)]
pub(super) struct EpochUnit {
    nanos: i64,
    /// The day of count zero, from 1970.
    origin: i64,
}

impl EpochUnit {
    pub(super) const NAMES: &[(&str, Self)] = &[
        ("seconds", Self { nanos: 1_000_000_000, origin: 0 }),
        ("milliseconds", Self { nanos: 1_000_000, origin: 0 }),
        ("microseconds", Self { nanos: 1000, origin: 0 }),
        ("nanoseconds", Self { nanos: 1, origin: 0 }),
        ("days", Self { nanos: MICROS_PER_DAY * 1000, origin: 0 }),
        ("spreadsheet", Self { nanos: MICROS_PER_DAY * 1000, origin: -25_569 }),
    ];

    /// Microseconds since 1970.
    fn micros(self, negative: bool, whole: &[u8], fraction: &[u8]) -> Option<i64> {
        let fraction = &fraction[..fraction.len().min(FRACTION_DIGITS)];
        let unit = i128::from(self.nanos);
        let mut nanos = i128::from(number(fraction)?) * unit / 10_i128.pow(fraction.len() as u32);
        if self.origin != 0 {
            // A spreadsheet keeps milliseconds; further digits are what a fraction of a day leaves.
            nanos = (nanos + 500_000) / 1_000_000 * 1_000_000;
        }
        nanos += i128::from(number(whole)?) * unit;
        let micros = i64::try_from(if negative { -nanos } else { nanos }.div_euclid(1000)).ok()?;
        micros.checked_add(self.origin * MICROS_PER_DAY)
    }
}

/// Whether `value` begins as ISO 8601 does, so that PostgreSQL's reading is the only one.
#[inline]
pub(super) fn is_iso(value: &[u8]) -> bool {
    matches!(value, [b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', b'-', ..])
        && value.get(SECONDS_END) != Some(&b',')
}

/// Puts the ISO spelling of `value` into `out`, or returns false if there is nothing to change.
pub(super) fn respell(value: &[u8], spelling: &Spelling, out: &mut Vec<u8>) -> Result<bool> {
    out.clear();
    let value = value.trim_ascii();
    let unsigned = value.strip_prefix(b"-").unwrap_or(value);
    match (digits(unsigned), spelling.epoch_unit) {
        (([], _), _) => return Ok(false),
        ((whole, fraction @ [] | [b'.', fraction @ ..]), unit) if digits(fraction).1.is_empty() => {
            match unit {
                Some(unit) => {
                    let micros = unit.micros(unsigned.len() < value.len(), whole, fraction);
                    micros.and_then(|it| write_instant(it, out)).ok_or_else(|| far_off(value))?;
                }
                // 20240304.
                None if whole.len() == 8 && value.len() == 8 => return Ok(false),
                None => return Err(unknown_unit(value)),
            }
            return Ok(true);
        }
        _ => {}
    }
    match three_numbers(value) {
        Some((numbers, rest)) => {
            let (year, month, day) = in_order(numbers, spelling.date_order, value)?;
            write!(out, "{year:04}-{month:02}-{day:02}")?;
            out.extend_from_slice(rest);
        }
        None => out.extend_from_slice(value),
    }
    // Java's and Python's loggers put a comma before the milliseconds.
    if let Some([b':', _, _, mark @ b',', b'0'..=b'9', ..]) = out.get_mut(SECONDS_END - 3..) {
        *mark = b'.';
    }
    Ok(true)
}

/// The leading digits of `text`, and the rest.
fn digits(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count())
}

fn number(digits: &[u8]) -> Option<i64> {
    digits
        .iter()
        .try_fold(0_i64, |sum, byte| sum.checked_mul(10)?.checked_add((byte - b'0').into()))
}

/// The numbers of a date that does not begin with a full year, and what follows them.
fn three_numbers(value: &[u8]) -> Option<([&[u8]; 3], &[u8])> {
    let (first, rest) = digits(value);
    let (separator, rest) = rest.split_first().filter(|(byte, _)| b"/.-".contains(byte))?;
    let (second, rest) = digits(rest);
    let (third, rest) = digits(rest.strip_prefix(&[*separator])?);
    matches!((first.len(), second.len(), third.len()), (1 | 2, 1 | 2, 1 | 2 | 4))
        .then_some(([first, second, third], rest))
}

/// The year, month and day.
fn in_order(
    numbers: [&[u8]; 3],
    order: Option<DateOrder>,
    value: &[u8],
) -> Result<(i64, i64, i64)> {
    let [first, second, third] = numbers.map(|digits| number(digits).unwrap_or_default());
    let full_year = numbers[2].len() == 4;
    let (year, month, day) = match order {
        Some(DateOrder::Day) => (third, second, first),
        Some(DateOrder::Month) => (third, first, second),
        Some(DateOrder::Year) if !full_year => (first, second, third),
        None if full_year && (first > 12 || first == second) => (third, second, first),
        None if full_year && second > 12 => (third, first, second),
        _ => {
            let hint = "Set date_order = 'dmy' or 'mdy', or 'ymd' for a short year that is first.";
            return Err(invalid("cannot tell the day from the month in", value).with_hint(hint));
        }
    };
    // As in PostgreSQL, a year of two digits is from 1970 to 2069.
    let year = if full_year { year } else { year + if year < 70 { 2000 } else { 1900 } };
    if NaiveDate::from_ymd_opt(year as i32, month as u32, day as u32).is_some() {
        return Ok((year, month, day));
    }
    let error = invalid("there is no such date as", value);
    Err(if order.is_some() { error.with_hint("Check option \"date_order\".") } else { error })
}

/// Writes nothing for a year that has not four digits, which is what a wrong unit gives.
fn write_instant(micros: i64, out: &mut Vec<u8>) -> Option<()> {
    let time = DateTime::from_timestamp_micros(micros)?.naive_utc();
    let year = u32::try_from(time.year()).ok().filter(|year| (1..=9999).contains(year))?;
    let pieces = [
        (year, 4, b'-'),
        (time.month(), 2, b'-'),
        (time.day(), 2, b' '),
        (time.hour(), 2, b':'),
        (time.minute(), 2, b':'),
        (time.second(), 2, b'.'),
        (time.nanosecond() / 1000, 6, b'Z'),
    ];
    for (value, width, after) in pieces {
        out.extend((0..width).rev().map(|place| b'0' + (value / 10_u32.pow(place) % 10) as u8));
        out.push(after);
    }
    Some(())
}

/// The error for a time that is a number, when nothing says what it counts.
pub(crate) fn unknown_unit(value: &[u8]) -> Error {
    invalid("cannot tell the unit of the time", value).with_hint(
        "Set epoch_unit = 'seconds', 'milliseconds', 'microseconds', 'nanoseconds' or 'days' for a \
         count since 1970, or 'spreadsheet' for a spreadsheet's serial number.",
    )
}

fn far_off(value: &[u8]) -> Error {
    invalid("the years 1 to 9999 do not hold the time", value)
        .with_hint("Check option \"epoch_unit\".")
}

fn invalid(what: &str, value: &[u8]) -> Error {
    Error::new(SqlState::INVALID_DATETIME_FORMAT, format!("{what} \"{}\"", excerpt(value, 100)))
}

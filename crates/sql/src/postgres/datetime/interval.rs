//! Intervals: months, days and microseconds, each with its own sign.

use arrow::array::ArrayRef;
use arrow::datatypes::{IntervalMonthDayNano, IntervalMonthDayNanoType};
use chrono::{Datelike, NaiveDateTime};
use freshet_types::SqlType::{Date, Double, Integer, Interval, Timestamp, TimestampTz};
use freshet_types::calendar::{
    DAYS_PER_MONTH, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
};
use freshet_types::{Error, Result, text};
use sqlparser::ast;
use sqlparser::ast::DateTimeField::{Hour, Minute};

use super::zone::local_column;
use super::{civil, now, out_of_range};
use crate::postgres::functions::{Overload, call, kernel, rewrite, zoned};
use crate::postgres::kernel::{strict, values};
use crate::postgres::{Coercion, Operand};

type Intervals = IntervalMonthDayNanoType;

pub const FUNCTIONS: &[Overload] = &[
    zoned("age", &[TimestampTz, TimestampTz], Interval, |columns, zone| {
        age(&[local_column(&columns[0], zone.rules)?, local_column(&columns[1], zone.rules)?])
    }),
    kernel("age", &[Timestamp, Timestamp], Interval, age),
    rewrite("age", &[TimestampTz], age_today),
    rewrite("age", &[Timestamp], age_today),
    kernel("justify_hours", &[Interval], Interval, |columns| justify(columns, true, false)),
    kernel("justify_days", &[Interval], Interval, |columns| justify(columns, false, true)),
    kernel("justify_interval", &[Interval], Interval, |columns| justify(columns, true, true)),
    kernel(
        "make_interval",
        &[Integer, Integer, Integer, Integer, Integer, Integer, Double],
        Interval,
        make,
    ),
];

/// An interval, if each part is in range.
pub fn new(months: i64, days: i64, micros: i64) -> Result<IntervalMonthDayNano> {
    match (months.try_into(), days.try_into(), micros.checked_mul(1000)) {
        (Ok(months), Ok(days), Some(nanos)) => Ok(IntervalMonthDayNano::new(months, days, nanos)),
        _ => Err(out_of_range("interval")),
    }
}

/// The part of an interval that is neither months nor days.
pub fn micros(interval: IntervalMonthDayNano) -> i64 {
    interval.nanoseconds / 1000
}

fn parts(interval: IntervalMonthDayNano) -> [i64; 3] {
    [interval.months.into(), interval.days.into(), micros(interval)]
}

/// What intervals are compared by: microseconds, at 30 days a month and 24 hours a day.
pub fn length(interval: IntervalMonthDayNano) -> i128 {
    let [months, days, micros] = parts(interval);
    i128::from(months * DAYS_PER_MONTH + days) * i128::from(MICROS_PER_DAY) + i128::from(micros)
}

/// `left + sign × right`, for a sign of 1 or -1.
pub fn add(
    left: IntervalMonthDayNano,
    right: IntervalMonthDayNano,
    sign: i64,
) -> Result<IntervalMonthDayNano> {
    let (left, right) = (parts(left), parts(right));
    new(left[0] + sign * right[0], left[1] + sign * right[1], left[2] + sign * right[2])
}

/// Multiplies or divides each part.
pub fn scale(
    interval: IntervalMonthDayNano,
    by: impl Fn(f64) -> f64,
) -> Result<IntervalMonthDayNano> {
    from_fractions(parts(interval).map(|part| by(part as f64)))
}

/// The average of `count` intervals, from their total months, days and microseconds.
pub fn mean_interval(totals: [i128; 3], count: i64) -> Result<IntervalMonthDayNano> {
    from_fractions(totals.map(|total| total as f64 / count as f64))
}

/// Fractions of months become days, and those of days, time.
fn from_fractions([months, days, micros]: [f64; 3]) -> Result<IntervalMonthDayNano> {
    const SECONDS_PER_DAY: f64 = (MICROS_PER_DAY / MICROS_PER_SECOND) as f64;
    let to_micro = |value: f64| (value * 1e6).round_ties_even() / 1e6;
    if ![months, days, micros].iter().all(|part| part.is_finite()) {
        return Err(out_of_range("interval"));
    }
    let spilled_days = to_micro(months.fract() * DAYS_PER_MONTH as f64);
    let seconds = to_micro((days.fract() + spilled_days.fract()) * SECONDS_PER_DAY);
    let days = days.trunc() + spilled_days.trunc() + (seconds / SECONDS_PER_DAY).trunc();
    new(
        months as i64,
        days as i64,
        (micros + seconds % SECONDS_PER_DAY * 1e6).round_ties_even() as i64,
    )
}

/// `INTERVAL 'text' [unit [TO unit]]`. The last unit is that of a bare number, and the least
/// that is kept.
pub fn literal(written: &str, syntax: &ast::Interval) -> Result<Operand> {
    let unsupported = || {
        Error::unsupported(format!("{syntax} is not supported"))
            .with_hint("Put the units inside the quotes, as in INTERVAL '1 day 2 hours'.")
    };
    // With these, `1:30` and `1 2` would have to be read in another way.
    let is_ambiguous = matches!(
        (&syntax.leading_field, &syntax.last_field),
        (Some(Minute), Some(_)) | (_, Some(Hour))
    );
    if is_ambiguous || syntax.leading_precision.or(syntax.fractional_seconds_precision).is_some() {
        return Err(unsupported());
    }
    let Some(unit) = syntax.last_field.as_ref().or(syntax.leading_field.as_ref()) else {
        return Operand::Literal(Some(written.into())).coerce(&Interval);
    };
    let unit = unit.to_string().to_lowercase();
    let written = match written.trim().parse::<f64>() {
        Ok(_) => format!("{written} {unit}"),
        Err(_) => written.into(),
    };
    let [months, days, micros] = parts(values(&text::parse(&written, &Interval)?)[0]);
    let kept = match unit.trim_end_matches('s') {
        "year" => new(months / 12 * 12, 0, 0),
        "month" => new(months, 0, 0),
        "day" => new(months, days, 0),
        "hour" => new(months, days, micros - micros % MICROS_PER_HOUR),
        "minute" => new(months, days, micros - micros % MICROS_PER_MINUTE),
        _ => new(months, days, micros),
    };
    Ok(Operand::constant(
        datafusion::common::ScalarValue::IntervalMonthDayNano(Some(kept?)),
        Interval,
    ))
}

/// Carries whole days out of the time and whole months out of the days, and leaves one sign.
fn justify(columns: &[ArrayRef], hours: bool, days: bool) -> Result<ArrayRef> {
    let carry = |big: i64, small: i64, ratio: i64| {
        let total = i128::from(big) * i128::from(ratio) + i128::from(small);
        ((total / i128::from(ratio)) as i64, (total % i128::from(ratio)) as i64)
    };
    let intervals = values(&columns[0]);
    strict::<Intervals>(columns, &Interval, |row| {
        let [mut month, mut day, mut micros] = parts(intervals[row]);
        if days {
            (month, day) = (0, month * DAYS_PER_MONTH + day);
        }
        if hours {
            (day, micros) = carry(day, micros, MICROS_PER_DAY);
        }
        if days {
            (month, day) = carry(month, day, DAYS_PER_MONTH);
        }
        new(month, day, micros)
    })
}

fn age_today(mut arguments: Vec<Operand>) -> Result<Operand> {
    arguments.insert(0, now().cast(&Date, Coercion::Explicit)?);
    call("age", arguments)
}

/// The difference in calendar months and days. A borrowed month is as long as the earlier one.
fn age(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let month = |of: NaiveDateTime| i64::from(of.year()) * 12 + i64::from(of.month());
    let (ends, starts) = (values::<i64>(&columns[0]), values::<i64>(&columns[1]));
    strict::<Intervals>(columns, &Interval, |row| {
        let (late, early) = (ends[row].max(starts[row]), ends[row].min(starts[row]));
        let micros = late.rem_euclid(MICROS_PER_DAY) - early.rem_euclid(MICROS_PER_DAY);
        let (late, early) = (civil(late)?, civil(early)?);
        let mut days = i64::from(late.day()) - i64::from(early.day()) - i64::from(micros < 0);
        let months = month(late) - month(early) - i64::from(days < 0);
        if days < 0 {
            days += i64::from(early.num_days_in_month());
        }
        let sign = if ends[row] < starts[row] { -1 } else { 1 };
        new(sign * months, sign * days, sign * micros.rem_euclid(MICROS_PER_DAY))
    })
}

fn make(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let counts: [_; 6] = std::array::from_fn(|at| values::<i32>(&columns[at]));
    let seconds = values::<f64>(&columns[6]);
    strict::<Intervals>(columns, &Interval, |row| {
        let [years, months, weeks, days, hours, minutes] =
            counts.each_ref().map(|it| i64::from(it[row]));
        if !seconds[row].is_finite() {
            return Err(out_of_range("interval"));
        }
        let micros = hours * MICROS_PER_HOUR + minutes * MICROS_PER_MINUTE;
        let micros = micros.saturating_add((seconds[row] * 1e6).round_ties_even() as i64);
        new(years * 12 + months, weeks * 7 + days, micros)
    })
}

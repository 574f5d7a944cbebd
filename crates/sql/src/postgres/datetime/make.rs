//! Putting dates and times together: `make_date` and its kin, and `to_timestamp` of a number.

use arrow::array::ArrayRef;
use arrow::datatypes::{Int32Type, Int64Type};
use chrono::NaiveDate;
use freshet_types::SqlType::{Date, Double, Integer, Interval, Text, Time, Timestamp, TimestampTz};
use freshet_types::calendar::{MICROS_PER_DAY, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use freshet_types::text::Zone;
use freshet_types::{Error, Result, SqlState, SqlType};

use super::{YEAR_2000, date, timestamp, zone};
use crate::postgres::Operand;
use crate::postgres::builtin::apply;
use crate::postgres::functions::{Overload, call, kernel, rewrite};
use crate::postgres::kernel::{LastParsed, strict, strict_bool, strings, values};

const DATE_AND_TIME: &[SqlType] = &[Integer, Integer, Integer, Integer, Integer, Double];

pub const FUNCTIONS: &[Overload] = &[
    kernel("make_date", &[Integer, Integer, Integer], Date, |columns| {
        let day = day_maker(columns);
        strict::<Int32Type>(columns, &Date, |row| date(day(row)?))
    }),
    kernel("make_time", &[Integer, Integer, Double], Time, |columns| {
        strict::<Int64Type>(columns, &Time, time_maker(columns))
    }),
    kernel("make_timestamp", DATE_AND_TIME, Timestamp, make_timestamp),
    rewrite("make_timestamptz", DATE_AND_TIME, |arguments| {
        call("make_timestamp", arguments)?.coerce(&TimestampTz)
    }),
    rewrite(
        "make_timestamptz",
        &[Integer, Integer, Integer, Integer, Integer, Double, Text],
        make_in_zone,
    ),
    rewrite("isfinite", &[TimestampTz], is_finite),
    rewrite("isfinite", &[Interval], is_finite),
    kernel("to_timestamp", &[Double], TimestampTz, |columns| {
        // Counting from 2000, as PostgreSQL does, rounds to the same microsecond as there.
        let seconds = values::<f64>(&columns[0]);
        strict::<Int64Type>(columns, &TimestampTz, |row| {
            let micros =
                ((seconds[row] - (YEAR_2000 / MICROS_PER_SECOND) as f64) * 1e6).round_ties_even();
            timestamp((micros as i64).checked_add(YEAR_2000).filter(|_| !micros.is_nan()))
        })
    }),
];

/// Days since 1970 of a date whose year is negative for BC.
fn day_number(year: i32, month: i32, day: i32) -> Result<i64> {
    let date = NaiveDate::from_ymd_opt(
        year + i32::from(year < 0),
        month.cast_unsigned(),
        day.cast_unsigned(),
    );
    let date = date.filter(|_| year != 0).ok_or_else(|| {
        let message = format!("date field value out of range: {year}-{month:02}-{day:02}");
        Error::new(SqlState::DATETIME_FIELD_OVERFLOW, message)
    })?;
    Ok(date.to_epoch_days().into())
}

/// Microseconds since midnight.
fn time_of_day(hour: i32, minute: i32, second: f64) -> Result<i64> {
    if (0..=24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60.0).contains(&second) {
        let micros = i64::from(hour * 60 + minute) * MICROS_PER_MINUTE
            + (second * 1e6).round_ties_even() as i64;
        if micros <= MICROS_PER_DAY {
            return Ok(micros);
        }
    }
    let message = format!("time field value out of range: {hour}:{minute:02}:{second:02}");
    Err(Error::new(SqlState::DATETIME_FIELD_OVERFLOW, message))
}

fn day_maker(columns: &[ArrayRef]) -> impl Fn(usize) -> Result<i64> {
    let [years, months, days] = std::array::from_fn(|at| values::<i32>(&columns[at]));
    move |row| day_number(years[row], months[row], days[row])
}

fn time_maker(columns: &[ArrayRef]) -> impl Fn(usize) -> Result<i64> {
    let (hours, minutes, seconds) =
        (values::<i32>(&columns[0]), values::<i32>(&columns[1]), values::<f64>(&columns[2]));
    move |row| time_of_day(hours[row], minutes[row], seconds[row])
}

fn make_timestamp(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (day, time) = (day_maker(columns), time_maker(&columns[3..]));
    strict::<Int64Type>(columns, &Timestamp, |row| {
        timestamp((day(row)? * MICROS_PER_DAY).checked_add(time(row)?))
    })
}

/// Unlike in `AT TIME ZONE`, an offset here counts east of Greenwich.
fn make_in_zone(mut arguments: Vec<Operand>) -> Result<Operand> {
    let name = arguments.pop().unwrap_or(Operand::Literal(None));
    let local = call("make_timestamp", arguments)?;
    apply("make_timestamptz", [local, name], TimestampTz, |columns| {
        let (micros, names) = (values::<i64>(&columns[0]), strings(&columns[1]));
        let mut zone = LastParsed::new();
        let parse = |name: &str| Zone::offset(name).map_or_else(|| zone::parse(name), Ok);
        strict::<Int64Type>(columns, &TimestampTz, |row| {
            zone::to_utc(zone.get(names.value(row), parse)?, micros[row])
        })
    })
}

/// No value here is infinite.
fn is_finite(arguments: Vec<Operand>) -> Result<Operand> {
    apply("isfinite", arguments, SqlType::Boolean, |columns| strict_bool(columns, |_| Ok(true)))
}

//! Taking dates and times apart (`extract`, `date_part`) and putting them together (`make_date`,
//! …).

use arrow::array::ArrayRef;
use arrow::datatypes::{Decimal128Type, Int32Type, Int64Type, IntervalMonthDayNano};
use chrono::{Datelike, NaiveDate};
use freshet_types::SqlType::{Date, Double, Integer, Interval, Time, Timestamp, TimestampTz};
use freshet_types::calendar::{
    DAYS_PER_MONTH, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::{civil, date, interval, timestamp};
use crate::postgres::Operand;
use crate::postgres::builtin::{apply, strict, values};
use crate::postgres::functions::{Overload, kernel, no_function};
use crate::postgres::numeric::Digits;

const DATE_AND_TIME: &[SqlType] = &[Integer, Integer, Integer, Integer, Integer, Double];

pub const FUNCTIONS: &[Overload] = &[
    kernel("make_date", &[Integer, Integer, Integer], Date, |columns| {
        let day = day_maker(columns);
        strict::<Int32Type>(columns, &Date, |row| date(day(row)?))
    }),
    kernel("make_time", &[Integer, Integer, Double], Time, |columns| {
        strict::<Int64Type>(columns, &Time, time_maker(columns))
    }),
    kernel("make_timestamp", DATE_AND_TIME, Timestamp, |columns| {
        make_timestamp(columns, &Timestamp)
    }),
    kernel("make_timestamptz", DATE_AND_TIME, TimestampTz, |columns| {
        make_timestamp(columns, &TimestampTz)
    }),
    kernel("to_timestamp", &[Double], TimestampTz, |columns| {
        // Counting from 2000, as PostgreSQL does, rounds to the same microsecond as there.
        const YEAR_2000: i64 = 946_684_800;
        let seconds = values::<f64>(&columns[0]);
        strict::<Int64Type>(columns, &TimestampTz, |row| {
            let micros = ((seconds[row] - YEAR_2000 as f64) * 1e6).round_ties_even();
            timestamp(
                (micros as i64)
                    .checked_add(YEAR_2000 * MICROS_PER_SECOND)
                    .filter(|_| !micros.is_nan()),
            )
        })
    }),
];

/// A part of a date or time. Those up to `Millennium` are also lengths, in ascending order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unit {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
    Century,
    Millennium,
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    IsoYear,
    Epoch,
    Offset,
}

impl Unit {
    /// The unit called `name`, if `is_supported` for values of `ty`.
    pub fn parse(name: &str, ty: &SqlType, is_supported: impl Fn(Self) -> bool) -> Result<Self> {
        let name = name.to_lowercase();
        let unsupported =
            || Error::unsupported(format!("unit \"{name}\" not supported for type {ty}"));
        let unit = match name.as_str() {
            "microsecond" | "microseconds" | "us" | "usec" | "usecs" => Self::Microsecond,
            "millisecond" | "milliseconds" | "ms" | "msec" | "msecs" => Self::Millisecond,
            "second" | "seconds" | "s" | "sec" | "secs" => Self::Second,
            "minute" | "minutes" | "m" | "min" | "mins" => Self::Minute,
            "hour" | "hours" | "h" | "hr" | "hrs" => Self::Hour,
            "day" | "days" | "d" => Self::Day,
            "week" | "weeks" | "w" => Self::Week,
            "month" | "months" | "mon" | "mons" => Self::Month,
            "quarter" | "qtr" => Self::Quarter,
            "year" | "years" | "y" | "yr" | "yrs" => Self::Year,
            "decade" | "decades" => Self::Decade,
            "century" | "centuries" => Self::Century,
            "millennium" | "millennia" => Self::Millennium,
            "dow" => Self::DayOfWeek,
            "isodow" => Self::IsoDayOfWeek,
            "doy" => Self::DayOfYear,
            "isoyear" => Self::IsoYear,
            "epoch" => Self::Epoch,
            "timezone" | "timezone_hour" | "timezone_minute" => Self::Offset,
            "julian" => return Err(unsupported()),
            _ => {
                let message = format!("unit \"{name}\" not recognized for type {ty}");
                return Err(Error::new(SqlState::INVALID_PARAMETER_VALUE, message));
            }
        };
        if is_supported(unit) { Ok(unit) } else { Err(unsupported()) }
    }
}

/// `extract(unit FROM source)`: a numeric, with a fraction for the units that have one.
pub fn extract(unit: Operand, source: Operand) -> Result<Operand> {
    let ty = match source.ty() {
        Some(ty @ (Date | Time | Timestamp | TimestampTz | Interval)) => ty.clone(),
        _ => return Err(no_function("extract", &[unit, source])),
    };
    let name = unit
        .as_str()
        .ok_or_else(|| Error::unsupported("the unit of date_part must be a constant"))?;
    let part = Unit::parse(name, &ty, |unit| match (&ty, unit) {
        (_, Unit::Offset) => ty == TimestampTz,
        (_, Unit::Epoch) => true,
        (Date, _) => unit >= Unit::Day,
        (Time, _) => unit < Unit::Day,
        (Interval, _) => unit <= Unit::Millennium && unit != Unit::Week,
        _ => true,
    })?;
    let (whole, scale) = match part {
        Unit::Epoch if ty == Date => (13, 0),
        Unit::Epoch => (17, 6),
        Unit::Second => (2, 6),
        Unit::Millisecond => (5, 3),
        _ => (10, 0),
    };
    let result = Digits { whole, scale }.ty();
    apply("extract", [unit, source], result.clone(), move |columns| match ty {
        Interval => {
            let intervals = values(&columns[1]);
            strict::<Decimal128Type>(columns, &result, |row| Ok(of_interval(part, intervals[row])))
        }
        Date => {
            let (days, divisor) = (
                values::<i32>(&columns[1]),
                if part == Unit::Epoch { MICROS_PER_SECOND } else { 1 },
            );
            strict::<Decimal128Type>(columns, &result, |row| {
                Ok((of_timestamp(part, i64::from(days[row]).saturating_mul(MICROS_PER_DAY))?
                    / divisor)
                    .into())
            })
        }
        _ => {
            let micros = values::<i64>(&columns[1]);
            strict::<Decimal128Type>(columns, &result, |row| match (&ty, part) {
                (Time, Unit::Hour) => Ok((micros[row] / MICROS_PER_HOUR).into()),
                _ => Ok(of_timestamp(part, micros[row])?.into()),
            })
        }
    })
}

/// `date_part(unit, source)`: the same as a double, and a date counts as its midnight.
pub fn date_part(unit: Operand, source: Operand) -> Result<Operand> {
    let source = if source.ty() == Some(&Date) { source.coerce(&Timestamp)? } else { source };
    extract(unit, source)?.coerce(&Double)
}

/// Seconds and their fractions come as microseconds, which the result's scale turns into the unit.
fn of_clock(unit: Unit, micros: i64) -> i64 {
    match unit {
        Unit::Hour => micros / MICROS_PER_HOUR,
        Unit::Minute => micros % MICROS_PER_HOUR / MICROS_PER_MINUTE,
        _ => micros % MICROS_PER_MINUTE,
    }
}

fn of_timestamp(unit: Unit, micros: i64) -> Result<i64> {
    let day = match unit {
        Unit::Epoch => return Ok(micros),
        Unit::Offset => return Ok(0),
        _ if unit < Unit::Day => return Ok(of_clock(unit, micros.rem_euclid(MICROS_PER_DAY))),
        _ => civil(micros)?.date(),
    };
    // There is no year, century or millennium 0: before 1 comes -1.
    let ordinal = |year: i32, length: i32| (year - 1).div_euclid(length) + i32::from(year > 0);
    Ok(match unit {
        Unit::Day => day.day().into(),
        Unit::Week => day.iso_week().week().into(),
        Unit::Month => day.month().into(),
        Unit::Quarter => (day.month0() / 3 + 1).into(),
        Unit::Decade => day.year().div_euclid(10).into(),
        Unit::Century => ordinal(day.year(), 100).into(),
        Unit::Millennium => ordinal(day.year(), 1000).into(),
        Unit::DayOfWeek => day.weekday().num_days_from_sunday().into(),
        Unit::IsoDayOfWeek => day.weekday().number_from_monday().into(),
        Unit::DayOfYear => day.ordinal().into(),
        Unit::IsoYear => ordinal(day.iso_week().year(), 1).into(),
        _ => ordinal(day.year(), 1).into(),
    })
}

fn of_interval(unit: Unit, interval: IntervalMonthDayNano) -> i128 {
    let (years, months) = (i64::from(interval.months / 12), i64::from(interval.months % 12));
    i128::from(match unit {
        Unit::Epoch => {
            let quarter_days =
                years * 1461 + 4 * (months * DAYS_PER_MONTH + i64::from(interval.days));
            return i128::from(quarter_days) * i128::from(MICROS_PER_DAY / 4)
                + i128::from(interval::micros(interval));
        }
        Unit::Day => interval.days.into(),
        Unit::Month => months,
        Unit::Quarter => months / 3 + 1,
        Unit::Year => years,
        Unit::Decade => years / 10,
        Unit::Century => years / 100,
        Unit::Millennium => years / 1000,
        _ => of_clock(unit, interval::micros(interval)),
    })
}

/// Days since 1970 of a date whose year is negative for BC.
pub fn day_number(year: i32, month: i32, day: i32) -> Result<i64> {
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
pub fn time_of_day(hour: i32, minute: i32, second: f64) -> Result<i64> {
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

fn make_timestamp(columns: &[ArrayRef], ty: &SqlType) -> Result<ArrayRef> {
    let (day, time) = (day_maker(columns), time_maker(&columns[3..]));
    strict::<Int64Type>(columns, ty, |row| {
        timestamp((day(row)? * MICROS_PER_DAY).checked_add(time(row)?))
    })
}

//! Taking dates, times and intervals apart: `extract` and `date_part`.

use arrow::array::{Array, ArrayRef, new_null_array};
use arrow::compute::{concat, partition};
use arrow::datatypes::{Decimal128Type, IntervalMonthDayNano};
use chrono::Datelike;
use freshet_types::SqlType::{Date, Double, Interval, Text, Time, Timestamp, TimestampTz};
use freshet_types::calendar::{
    DAYS_PER_MONTH, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
};
use freshet_types::text::Zone;
use freshet_types::{Error, Result, SqlState, SqlType};

use super::{JULIAN_1970, apply_in_zone, civil, interval};
use crate::postgres::functions::no_function;
use crate::postgres::kernel::{strict, strings, values};
use crate::postgres::numeric::Digits;
use crate::postgres::{Coercion, Operand, cast};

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
    Julian,
    Offset,
    OffsetHour,
    OffsetMinute,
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
            "julian" => Self::Julian,
            "timezone" => Self::Offset,
            "timezone_hour" => Self::OffsetHour,
            "timezone_minute" => Self::OffsetMinute,
            _ => {
                let message = format!("unit \"{name}\" not recognized for type {ty}");
                return Err(Error::new(SqlState::INVALID_PARAMETER_VALUE, message));
            }
        };
        if is_supported(unit) { Ok(unit) } else { Err(unsupported()) }
    }
}

/// One part of the values of one type.
#[derive(Clone)]
struct Part {
    unit: Unit,
    source: SqlType,
    /// A numeric, with a fraction for the units that have one.
    result: SqlType,
}

impl Part {
    fn named(name: &str, source: &SqlType) -> Result<Self> {
        let unit = Unit::parse(name, source, |unit| match (source, unit) {
            _ if unit >= Unit::Offset => *source == TimestampTz,
            (_, Unit::Julian) => *source == Date,
            (_, Unit::Epoch) => true,
            (Date, _) => unit >= Unit::Day,
            (Time, _) => unit < Unit::Day,
            (Interval, _) => unit <= Unit::Millennium && unit != Unit::Week,
            _ => true,
        })?;
        let (whole, scale) = match unit {
            Unit::Epoch if *source == Date => (13, 0),
            Unit::Epoch => (17, 6),
            Unit::Second => (2, 6),
            Unit::Millisecond => (5, 3),
            _ => (10, 0),
        };
        Ok(Self { unit, source: source.clone(), result: Digits { whole, scale }.ty() })
    }

    fn of(&self, column: &ArrayRef, zone: Zone) -> Result<ArrayRef> {
        let (unit, columns) = (self.unit, std::slice::from_ref(column));
        match self.source {
            Interval => {
                let intervals = values(column);
                strict::<Decimal128Type>(columns, &self.result, |row| {
                    Ok(of_interval(unit, intervals[row]))
                })
            }
            Date => {
                let days = values::<i32>(column);
                let divisor = if unit == Unit::Epoch { MICROS_PER_SECOND } else { 1 };
                strict::<Decimal128Type>(columns, &self.result, |row| {
                    let midnight = i64::from(days[row]).saturating_mul(MICROS_PER_DAY);
                    Ok((of_timestamp(unit, midnight)? / divisor).into())
                })
            }
            _ => {
                let micros = values::<i64>(column);
                strict::<Decimal128Type>(columns, &self.result, |row| match (&self.source, unit) {
                    (Time, Unit::Hour) => Ok((micros[row] / MICROS_PER_HOUR).into()),
                    _ => Ok(of_instant(unit, micros[row], zone)?.into()),
                })
            }
        }
    }
}

fn source_type(function: &str, unit: &Operand, source: &Operand) -> Result<SqlType> {
    match source.ty() {
        Some(ty @ (Date | Time | Timestamp | TimestampTz | Interval))
            if unit.converts_to(&Text, Coercion::Implicit) =>
        {
            Ok(ty.clone())
        }
        _ => Err(no_function(function, &[unit.clone(), source.clone()])),
    }
}

/// `extract(unit FROM source)`.
pub fn extract(unit: Operand, source: Operand) -> Result<Operand> {
    let ty = source_type("extract", &unit, &source)?;
    let name = unit.as_str().ok_or_else(|| {
        Error::unsupported("the unit of extract must be a constant").with_hint("Use date_part.")
    })?;
    let part = Part::named(name, &ty)?;
    apply_in_zone("extract", [unit, source], part.result.clone(), move |columns, zone| {
        part.of(&columns[1], zone.rules)
    })
}

/// `date_part(unit, source)`: the same as a double, and a date counts as its midnight.
pub fn date_part(unit: Operand, source: Operand) -> Result<Operand> {
    let source = if source.ty() == Some(&Date) { source.coerce(&Timestamp)? } else { source };
    let ty = source_type("date_part", &unit, &source)?;
    if unit.as_str().is_some() {
        return extract(unit, source)?.coerce(&Double);
    }
    apply_in_zone("date_part", [unit.coerce(&Text)?, source], Double, move |columns, zone| {
        let runs = partition(&columns[..1])?.ranges().into_iter().map(|run| {
            let sources = columns[1].slice(run.start, run.len());
            if columns[0].is_null(run.start) || sources.null_count() == run.len() {
                return Ok(new_null_array(&Double.arrow(), run.len()));
            }
            let part = Part::named(strings(&columns[0]).value(run.start), &ty)?;
            cast::column(&part.of(&sources, zone.rules)?, &part.result, &Double, false)
        });
        let runs: Vec<_> = runs.collect::<Result<_>>()?;
        Ok(concat(&runs.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
    })
}

/// Seconds and their fractions come as microseconds, which the result's scale turns into the unit.
fn of_clock(unit: Unit, micros: i64) -> i64 {
    match unit {
        Unit::Hour => micros / MICROS_PER_HOUR,
        Unit::Minute => micros % MICROS_PER_HOUR / MICROS_PER_MINUTE,
        _ => micros % MICROS_PER_MINUTE,
    }
}

fn of_instant(unit: Unit, utc: i64, zone: Zone) -> Result<i64> {
    let offset = zone.offset_at_instant(utc);
    match unit {
        Unit::Epoch => Ok(utc),
        Unit::Offset => Ok(offset / MICROS_PER_SECOND),
        Unit::OffsetHour => Ok(of_clock(Unit::Hour, offset)),
        Unit::OffsetMinute => Ok(of_clock(Unit::Minute, offset)),
        _ => of_timestamp(unit, utc.saturating_add(offset)),
    }
}

fn of_timestamp(unit: Unit, micros: i64) -> Result<i64> {
    let day = match unit {
        Unit::Epoch => return Ok(micros),
        Unit::Julian => return Ok(micros.div_euclid(MICROS_PER_DAY) + JULIAN_1970),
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

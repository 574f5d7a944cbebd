//! Rounding times down: `date_trunc` to a unit of the calendar, `date_bin` to a fixed stride.

use arrow::array::ArrayRef;
use arrow::datatypes::{Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType};
use chrono::{Datelike, NaiveDate, NaiveTime};
use freshet_types::SqlType::{Interval, Text, Timestamp, TimestampTz};
use freshet_types::calendar::{
    MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
};
use freshet_types::text::Zone;
use freshet_types::{Error, Result, SqlState, SqlType};

use super::fields::Unit;
use super::{civil, from_civil, interval, out_of_range, timestamp, zone};
use crate::postgres::functions::{Overload, kernel, zoned};
use crate::postgres::kernel::{LastParsed, strict, strings, values};

pub const FUNCTIONS: &[Overload] = &[
    zoned("date_trunc", &[Text, TimestampTz], TimestampTz, |columns, zone| match zone.rules {
        Zone::UTC => truncate_timestamps(columns, &TimestampTz),
        zone => truncate_in_zone(columns, |_| Ok(zone)),
    }),
    kernel("date_trunc", &[Text, Timestamp], Timestamp, |columns| {
        truncate_timestamps(columns, &Timestamp)
    }),
    kernel("date_trunc", &[Text, Interval], Interval, truncate_intervals),
    kernel("date_trunc", &[Text, TimestampTz, Text], TimestampTz, |columns| {
        let (names, mut zone) = (strings(&columns[2]), LastParsed::new());
        truncate_in_zone(columns, |row| zone.get(names.value(row), zone::parse).copied())
    }),
    kernel("date_bin", &[Interval, TimestampTz, TimestampTz], TimestampTz, |columns| {
        bin(columns, &TimestampTz)
    }),
    kernel("date_bin", &[Interval, Timestamp, Timestamp], Timestamp, |columns| {
        bin(columns, &Timestamp)
    }),
];

fn length_unit(name: &str, ty: &SqlType) -> Result<Unit> {
    Unit::parse(name, ty, |unit| {
        unit <= Unit::Millennium && !(unit == Unit::Week && *ty == Interval)
    })
}

/// The length of a unit that always has the same.
fn fixed_length(unit: Unit) -> Option<i64> {
    Some(match unit {
        Unit::Microsecond => 1,
        Unit::Millisecond => 1000,
        Unit::Second => MICROS_PER_SECOND,
        Unit::Minute => MICROS_PER_MINUTE,
        Unit::Hour => MICROS_PER_HOUR,
        Unit::Day => MICROS_PER_DAY,
        _ => return None,
    })
}

fn truncate(unit: Unit, micros: i64) -> Result<i64> {
    if let Some(length) = fixed_length(unit) {
        return timestamp(micros.checked_sub(micros.rem_euclid(length)));
    }
    let day = civil(micros)?.date();
    let (year, first_of) = (day.year(), |year, month| NaiveDate::from_ymd_opt(year, month, 1));
    let first = match unit {
        Unit::Week => day.week(chrono::Weekday::Mon).checked_first_day(),
        Unit::Month => first_of(year, day.month()),
        Unit::Quarter => first_of(year, day.month0() / 3 * 3 + 1),
        Unit::Decade => first_of(year - year.rem_euclid(10), 1),
        Unit::Century => first_of(year - (year - 1).rem_euclid(100), 1),
        Unit::Millennium => first_of(year - (year - 1).rem_euclid(1000), 1),
        _ => first_of(year, 1),
    };
    from_civil(first.map(|first| first.and_time(NaiveTime::MIN)))
}

fn truncate_timestamps(columns: &[ArrayRef], ty: &SqlType) -> Result<ArrayRef> {
    let (names, micros) = (strings(&columns[0]), values::<i64>(&columns[1]));
    let mut unit = LastParsed::new();
    strict::<Int64Type>(columns, ty, |row| {
        truncate(*unit.get(names.value(row), |name| length_unit(name, ty))?, micros[row])
    })
}

/// Hours and less keep the offset they had, so that an hour which the clocks repeat stays two.
fn truncate_in_zone(
    columns: &[ArrayRef],
    mut zone_of: impl FnMut(usize) -> Result<Zone>,
) -> Result<ArrayRef> {
    let (names, micros) = (strings(&columns[0]), values::<i64>(&columns[1]));
    let mut unit = LastParsed::new();
    strict::<Int64Type>(columns, &TimestampTz, |row| {
        let unit = *unit.get(names.value(row), |name| length_unit(name, &TimestampTz))?;
        let zone = &zone_of(row)?;
        let local = zone::to_local(zone, micros[row])?;
        let start = truncate(unit, local)?;
        if unit < Unit::Day { Ok(micros[row] - (local - start)) } else { zone::to_utc(zone, start) }
    })
}

fn truncate_intervals(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (names, intervals) = (strings(&columns[0]), values::<IntervalMonthDayNano>(&columns[1]));
    let mut unit = LastParsed::new();
    strict::<IntervalMonthDayNanoType>(columns, &Interval, |row| {
        let unit = *unit.get(names.value(row), |name| length_unit(name, &Interval))?;
        let (months, micros) = (i64::from(intervals[row].months), interval::micros(intervals[row]));
        let months_in_unit = match unit {
            Unit::Quarter => 3,
            Unit::Year => 12,
            Unit::Decade => 120,
            Unit::Century => 1200,
            Unit::Millennium => 12_000,
            _ => 1,
        };
        let days = if unit <= Unit::Day { intervals[row].days.into() } else { 0 };
        let micros = fixed_length(unit)
            .filter(|_| unit < Unit::Day)
            .map_or(0, |length| micros - micros % length);
        interval::new(months - months % months_in_unit, days, micros)
    })
}

fn bin(columns: &[ArrayRef], ty: &SqlType) -> Result<ArrayRef> {
    let strides = values::<IntervalMonthDayNano>(&columns[0]);
    let (micros, origins) = (values::<i64>(&columns[1]), values::<i64>(&columns[2]));
    strict::<Int64Type>(columns, ty, |row| {
        if strides[row].months != 0 {
            return Err(Error::unsupported(
                "timestamps cannot be binned into intervals containing months or years",
            ));
        }
        let stride =
            i64::try_from(interval::length(strides[row])).map_err(|_| out_of_range("interval"))?;
        if stride <= 0 {
            return Err(Error::new(
                SqlState::DATETIME_FIELD_OVERFLOW,
                "stride must be greater than zero",
            ));
        }
        let elapsed = micros[row].checked_sub(origins[row]);
        timestamp(elapsed.and_then(|elapsed| micros[row].checked_sub(elapsed.rem_euclid(stride))))
    })
}

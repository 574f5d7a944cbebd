//! `AT TIME ZONE`, which is the function `timezone(zone, time)`.

use arrow::array::ArrayRef;
use arrow::datatypes::{Int64Type, IntervalMonthDayNano};
use freshet_types::SqlType::{Interval, Text, Timestamp, TimestampTz};
use freshet_types::calendar::MICROS_PER_SECOND;
use freshet_types::text::Zone;
use freshet_types::{Error, Result, SqlState, SqlType};

use super::{interval, timestamp};
use crate::postgres::functions::{Overload, kernel};
use crate::postgres::kernel::{LastParsed, strict, strings, values};

pub const FUNCTIONS: &[Overload] = &[
    kernel("timezone", &[Text, TimestampTz], Timestamp, |columns| {
        by_name(columns, &Timestamp, to_local)
    }),
    kernel("timezone", &[Text, Timestamp], TimestampTz, |columns| {
        by_name(columns, &TimestampTz, to_utc)
    }),
    kernel("timezone", &[Interval, TimestampTz], Timestamp, |columns| {
        by_offset(columns, &Timestamp, to_local)
    }),
    kernel("timezone", &[Interval, Timestamp], TimestampTz, |columns| {
        by_offset(columns, &TimestampTz, to_utc)
    }),
];

type Conversion = fn(&Zone, i64) -> Result<i64>;

/// A name, an abbreviation, or an offset in the POSIX style, where `UTC+2` is west of Greenwich.
pub fn parse(name: &str) -> Result<Zone> {
    let posix = || Some(Zone::posix(name)?.0);
    Zone::named(name).or_else(posix).ok_or_else(|| {
        Error::new(
            SqlState::INVALID_PARAMETER_VALUE,
            format!("time zone \"{name}\" not recognized"),
        )
    })
}

/// What the zone's clocks show at an instant.
pub fn to_local(zone: &Zone, utc: i64) -> Result<i64> {
    timestamp(utc.checked_add(zone.offset_at_instant(utc)))
}

/// The instant at which the zone's clocks show `local`.
pub fn to_utc(zone: &Zone, local: i64) -> Result<i64> {
    timestamp(local.checked_sub(zone.offset_at(local)))
}

/// What the zone's clocks show at each instant of a column.
pub fn local_column(instants: &ArrayRef, zone: Zone) -> Result<ArrayRef> {
    let micros = values::<i64>(instants);
    strict::<Int64Type>(std::slice::from_ref(instants), &Timestamp, |row| {
        to_local(&zone, micros[row])
    })
}

fn by_name(columns: &[ArrayRef], ty: &SqlType, convert: Conversion) -> Result<ArrayRef> {
    let (names, micros) = (strings(&columns[0]), values::<i64>(&columns[1]));
    let mut zone = LastParsed::new();
    strict::<Int64Type>(columns, ty, |row| convert(zone.get(names.value(row), parse)?, micros[row]))
}

fn by_offset(columns: &[ArrayRef], ty: &SqlType, convert: Conversion) -> Result<ArrayRef> {
    let (offsets, micros) =
        (values::<IntervalMonthDayNano>(&columns[0]), values::<i64>(&columns[1]));
    strict::<Int64Type>(columns, ty, |row| {
        if offsets[row].months != 0 || offsets[row].days != 0 {
            let message = "an interval time zone must not include months or days";
            return Err(Error::new(SqlState::INVALID_PARAMETER_VALUE, message));
        }
        let seconds = interval::micros(offsets[row]) / MICROS_PER_SECOND;
        convert(&Zone::Fixed(seconds * MICROS_PER_SECOND), micros[row])
    })
}

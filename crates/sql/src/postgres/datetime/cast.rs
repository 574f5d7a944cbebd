//! Casts among dates and times, and between `timestamptz` and text.

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::{Int32Type, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType};
use freshet_types::SqlType::{Date, Interval, Text, Time, Timestamp, TimestampTz};
use freshet_types::calendar::MICROS_PER_DAY;
use freshet_types::text::{self, Zone};
use freshet_types::{Result, SqlType};
use sqlparser::ast::DataType;

use super::{SessionZone, YEAR_2000, apply_in_zone, date, interval, timestamp, zone};
use crate::postgres::arrays::map_elements;
use crate::postgres::builtin::apply;
use crate::postgres::cast::column;
use crate::postgres::kernel::{retype, strict, strict_text, strings, values};
use crate::postgres::{Operand, numeric};

/// The digits after the second that a time has.
const PRECISION: u64 = 6;

/// Casts a column from one of these types to another, in UTC.
pub fn convert(input: &ArrayRef, source: &SqlType, target: &SqlType) -> Result<ArrayRef> {
    let columns = std::slice::from_ref(input);
    match (source, target) {
        (Date, _) => {
            let days = values::<i32>(input);
            strict::<Int64Type>(columns, target, |row| {
                timestamp(i64::from(days[row]).checked_mul(MICROS_PER_DAY))
            })
        }
        (Interval, _) => {
            let intervals = values::<IntervalMonthDayNano>(input);
            strict::<Int64Type>(columns, target, |row| {
                Ok(interval::micros(intervals[row]).rem_euclid(MICROS_PER_DAY))
            })
        }
        (_, Date) => {
            let micros = values::<i64>(input);
            strict::<Int32Type>(columns, target, |row| date(micros[row].div_euclid(MICROS_PER_DAY)))
        }
        (_, Time) => {
            let micros = values::<i64>(input);
            strict::<Int64Type>(columns, target, |row| Ok(micros[row].rem_euclid(MICROS_PER_DAY)))
        }
        (_, Interval) => {
            let micros = values::<i64>(input);
            strict::<IntervalMonthDayNanoType>(columns, target, |row| {
                interval::new(0, 0, micros[row])
            })
        }
        _ => retype(input, target),
    }
}

/// The value of a quoted literal of any type.
pub fn read_literal(written: &str, ty: &SqlType) -> Result<ArrayRef> {
    let mut reader = text::Reader::new(ty, 1).in_zone(SessionZone::current().rules);
    reader.push(written.as_bytes())?;
    Ok(reader.finish())
}

/// Whether a cast gives something else in the zone in force than in UTC.
pub fn cast_needs_zone(source: &SqlType, target: &SqlType) -> bool {
    (*source.scalar() == TimestampTz) != (*target.scalar() == TimestampTz)
        && SessionZone::current().rules != Zone::UTC
}

/// A cast for which [`cast_needs_zone`] holds.
pub fn cast_in_zone(operand: Operand, target: &SqlType, truncates: bool) -> Result<Operand> {
    let (source, to) = (operand.ty().cloned().unwrap_or(Text), target.clone());
    let name = if truncates { "truncating_cast" } else { "cast" };
    apply_in_zone(name, [operand], target.clone(), move |columns, zone| {
        in_zone(&columns[0], [&source, &to], truncates, zone.rules)
    })
}

/// Goes through `timestamp` or `text`, from and to which no cast needs the zone.
fn in_zone(
    input: &ArrayRef,
    [source, target]: [&SqlType; 2],
    truncates: bool,
    zone: Zone,
) -> Result<ArrayRef> {
    match (source, target) {
        (SqlType::Array(source), SqlType::Array(target)) => {
            map_elements(input, |elements| in_zone(elements, [source, target], truncates, zone))
        }
        (TimestampTz, Date | Time | Timestamp) => {
            column(&zone::local_column(input, zone)?, &Timestamp, target, false)
        }
        (Date | Timestamp, TimestampTz) => {
            let local = column(input, source, &Timestamp, false)?;
            let micros = values::<i64>(&local);
            strict::<Int64Type>(&[local], target, |row| zone::to_utc(&zone, micros[row]))
        }
        _ if *source.scalar() == TimestampTz => {
            let writer = text::Writer::new(input, source)?.in_zone(zone);
            let written = strict_text(input.len(), std::slice::from_ref(input), |row, out| {
                writer.write(row, out);
                Ok(true)
            })?;
            column(&written, &Text, target, truncates)
        }
        _ => {
            let mut reader = text::Reader::new(target, input.len()).in_zone(zone);
            for written in strings(input) {
                match written {
                    Some(written) => reader.push(written.as_bytes())?,
                    None => reader.push_null(),
                }
            }
            Ok(reader.finish())
        }
    }
}

/// Takes the `p` off `timestamp(p)`, `time(p)` or `interval(p)`, if it drops any digits.
pub fn split_precision(name: &DataType) -> (DataType, Option<u64>) {
    let mut plain = name.clone();
    let digits = match &mut plain {
        DataType::Time(digits, _)
        | DataType::Timestamp(digits, _)
        | DataType::Interval { fields: None, precision: digits } => digits.take(),
        _ => None,
    };
    (plain, digits.filter(|digits| *digits < PRECISION))
}

/// Rounds a time, timestamp or interval to `digits` after the second. As in PostgreSQL, halves of a
/// timestamp go away from the year 2000.
pub fn round(operand: Operand, digits: u64) -> Result<Operand> {
    let ty = operand.ty().cloned().unwrap_or(TimestampTz);
    let digits = digits.min(PRECISION) as i32;
    let unit = numeric::ten_to(PRECISION as i32 - digits) as i64;
    let nearest = move |micros: i64| (micros + micros.signum() * (unit / 2)) / unit * unit;
    let arguments = [operand, Operand::constant(digits, SqlType::Integer)];
    apply("round", arguments, ty.clone(), move |columns| {
        if ty == Interval {
            let intervals = values::<IntervalMonthDayNano>(&columns[0]);
            return strict::<IntervalMonthDayNanoType>(columns, &ty, |row| {
                let it = intervals[row];
                interval::new(it.months.into(), it.days.into(), nearest(interval::micros(it)))
            });
        }
        let (micros, origin) = (values::<i64>(&columns[0]), if ty == Time { 0 } else { YEAR_2000 });
        strict::<Int64Type>(columns, &ty, |row| {
            timestamp(micros[row].checked_sub(origin).map(|since| origin + nearest(since)))
        })
    })
}

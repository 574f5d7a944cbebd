//! `interval`: months, days and a time, kept apart because none is a fixed number of the next.
//!
//! [`verbose`] reads `1 day 02:00:00` and [`iso`] reads `P1DT2H`. Both add quantities to a
//! [`sum::Sum`]. Output is in PostgreSQL's default style.

mod iso;
mod sum;
mod verbose;

use arrow::datatypes::IntervalMonthDayNano;

use super::scan::{Scanner, trim};
use super::{datetime, integer, invalid_syntax, quoted};
use crate::{Error, Result, SqlState};

/// Reads an interval in any form that SQL takes: `90 minutes`, `1 day 02:00:00`, `PT1.5S`.
pub fn parse_interval(input: &str) -> Result<IntervalMonthDayNano> {
    parse(input.as_bytes())
}

pub(super) fn parse(input: &[u8]) -> Result<IntervalMonthDayNano> {
    let mut scanner = Scanner(trim(input));
    let sum = if scanner.eat(b'P') { iso::read(scanner) } else { verbose::read(scanner) };
    sum.and_then(sum::Sum::finish).map_err(|problem| match problem {
        Problem::Syntax => invalid_syntax(SqlState::INVALID_DATETIME_FORMAT, "interval", input),
        Problem::Overflow => {
            let message = format!("interval field value out of range: {}", quoted(input));
            Error::new(SqlState::INTERVAL_FIELD_OVERFLOW, message)
        }
    })
}

/// What is wrong with an interval.
enum Problem {
    Syntax,
    Overflow,
}

pub(super) fn write(interval: IntervalMonthDayNano, out: &mut Vec<u8>) {
    let IntervalMonthDayNano { months, days, nanoseconds } = interval;
    // The part before this one, if any. After a negative part, a positive one shows its sign.
    let mut previous = None;
    let mut begin = |value: i64, out: &mut Vec<u8>| {
        match previous.replace(value) {
            Some(..0) if value > 0 => out.extend_from_slice(b" +"),
            Some(_) => out.push(b' '),
            None => {}
        }
        if value < 0 {
            out.push(b'-');
        }
    };
    for (count, unit) in [(months / 12, " year"), (months % 12, " mon"), (days, " day")] {
        if count != 0 {
            begin(count.into(), out);
            integer::write(count.unsigned_abs(), out);
            out.extend_from_slice(unit.as_bytes());
            out.extend((count != 1).then_some(b's'));
        }
    }
    let micros = nanoseconds / 1000;
    if micros != 0 || (months, days) == (0, 0) {
        begin(micros, out);
        datetime::write_clock(micros.unsigned_abs(), out);
    }
}

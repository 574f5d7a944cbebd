//! Adding up the quantities of an interval.
//!
//! A fraction spills into the smaller parts as in PostgreSQL: that of a year into whole months,
//! that of a month into days at 30 to the month, and that of a day into time at 24 hours to the
//! day.

use arrow::datatypes::IntervalMonthDayNano;

use super::Problem;
use crate::calendar::{
    DAYS_PER_MONTH, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
};
use crate::text::scan::{Scanner, number};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Unit {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Year,
    Decade,
    Century,
    Millennium,
}

/// A number whose whole part is exact. Both parts have the same sign.
#[derive(Clone, Copy)]
pub(super) struct Quantity {
    pub whole: i64,
    pub fraction: f64,
}

impl Quantity {
    /// Takes digits with perhaps a point among them.
    pub fn take(scanner: &mut Scanner) -> Result<Self, Problem> {
        let start = scanner.0;
        let (whole, fraction) = (number(scanner.digits()), scanner.fraction().unwrap_or(0.0));
        match start[..start.len() - scanner.0.len()] {
            [] | [b'.'] => Err(Problem::Syntax),
            _ => Ok(Self { whole, fraction }),
        }
    }

    pub fn negated_if(self, negative: bool) -> Self {
        if negative { Self { whole: -self.whole, fraction: -self.fraction } } else { self }
    }
}

impl From<i64> for Quantity {
    fn from(whole: i64) -> Self {
        Self { whole, fraction: 0.0 }
    }
}

/// The parts so far, wide enough that only the end result needs checking.
#[derive(Default)]
pub(super) struct Sum {
    months: i128,
    days: i128,
    micros: i128,
}

impl Sum {
    pub fn add(&mut self, quantity: Quantity, unit: Unit) {
        match unit {
            Unit::Microsecond => self.add_time(quantity, 1),
            Unit::Millisecond => self.add_time(quantity, 1000),
            Unit::Second => self.add_time(quantity, MICROS_PER_SECOND),
            Unit::Minute => self.add_time(quantity, MICROS_PER_MINUTE),
            Unit::Hour => self.add_time(quantity, MICROS_PER_HOUR),
            Unit::Day => self.add_days(quantity, 1),
            Unit::Week => self.add_days(quantity, 7),
            Unit::Month => {
                self.months += i128::from(quantity.whole);
                self.add_days(Quantity { whole: 0, ..quantity }, DAYS_PER_MONTH);
            }
            Unit::Year => self.add_years(quantity, 1),
            Unit::Decade => self.add_years(quantity, 10),
            Unit::Century => self.add_years(quantity, 100),
            Unit::Millennium => self.add_years(quantity, 1000),
        }
    }

    fn add_time(&mut self, Quantity { whole, fraction }: Quantity, micros: i64) {
        let spill = fraction * micros as f64;
        // Exactly half a microsecond is dropped.
        let spill = if spill.fract().abs() > 0.5 { spill.round() } else { spill.trunc() };
        self.micros += i128::from(whole) * i128::from(micros) + spill as i128;
    }

    fn add_days(&mut self, Quantity { whole, fraction }: Quantity, days: i64) {
        let spill = fraction * days as f64;
        self.days += i128::from(whole) * i128::from(days) + spill.trunc() as i128;
        self.add_time(Quantity { whole: 0, fraction: spill.fract() }, MICROS_PER_DAY);
    }

    fn add_years(&mut self, Quantity { whole, fraction }: Quantity, years: i32) {
        let spill = (fraction * f64::from(years) * 12.0).round_ties_even();
        self.months += i128::from(whole) * i128::from(years) * 12 + spill as i128;
    }

    pub fn negated(self) -> Self {
        Self { months: -self.months, days: -self.days, micros: -self.micros }
    }

    pub fn finish(self) -> Result<IntervalMonthDayNano, Problem> {
        let nanoseconds = self.micros.saturating_mul(1000);
        match (self.months.try_into(), self.days.try_into(), nanoseconds.try_into()) {
            (Ok(months), Ok(days), Ok(nanos)) => Ok(IntervalMonthDayNano::new(months, days, nanos)),
            _ => Err(Problem::Overflow),
        }
    }
}

//! Days and months as a wall clock counts them.
//!
//! A day or month begins at the first instant at which the zone's clocks show its starting time
//! or a later one. That settles both oddities of daylight saving: a time that occurs twice counts
//! the first time, and a time that is skipped counts when the clocks jump over it. Beginnings
//! therefore never go backwards, and every instant lies in exactly one day and one month.

use std::ops::Range;

use chrono::{DateTime, Months, NaiveDate, Offset, TimeZone};
use chrono_tz::{GapInfo, Tz};

/// Twenty-four hours in microseconds.
pub(super) const DAY: i64 = 86_400_000_000;

/// The Gregorian calendar repeats after this many months, which have this many days.
const CYCLE: (i64, i64) = (4800, 146_097);

/// Beyond this many microseconds from 1970 (3,000 years), no zone's offset changes any more.
const ZONE_HORIZON: i128 = 3_000 * 365 * DAY as i128;

/// The days from about 1830 to 2100, outside which no zone moves across the date line.
const ZONE_HISTORY: Range<i64> = -51_000..47_500;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Unit {
    Day,
    Month,
}

impl Unit {
    /// The unit's average length in microseconds.
    pub fn mean_length(self) -> i64 {
        match self {
            Self::Day => DAY,
            Self::Month => DAY * CYCLE.1 / CYCLE.0,
        }
    }
}

/// Days or months, numbered from 1970-01-01.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Calendar {
    pub unit: Unit,
    /// How long after midnight (of the first, for months) a unit begins on the wall clock.
    pub shift: i64,
    /// Whose wall clock; `None` for UTC.
    pub zone: Option<Tz>,
}

impl Calendar {
    /// The instant at which unit `n` begins.
    pub fn start_of(&self, n: i64) -> i128 {
        let day = match self.unit {
            Unit::Day => n.into(),
            Unit::Month => first_day_of_month(n),
        };
        let wall = day * i128::from(DAY) + i128::from(self.shift);
        self.zone.and_then(|zone| first_instant_at(wall, zone)).unwrap_or(wall)
    }

    /// The last unit that begins at or before `t`.
    pub fn unit_at(&self, t: i64) -> i64 {
        // The estimate is off by one at most, or by two next to a day that a zone left out.
        let mut n = t.saturating_sub(self.shift).div_euclid(self.unit.mean_length());
        while self.start_of(n) > t.into() {
            n -= 1;
        }
        while self.start_of(n + 1) <= t.into() {
            n += 1;
        }
        n
    }

    /// The day that has no instant, if the zone has left one out in moving across the date line.
    /// None has done so twice.
    pub fn skipped_day(&self) -> Option<i64> {
        const YEAR: i64 = 365;
        let length = |day: i64, days: i64| self.start_of(day + days) - self.start_of(day);
        let is_short = |&day: &i64| length(day, YEAR) < i128::from(YEAR * DAY - DAY / 2);
        let years = ZONE_HISTORY.step_by(YEAR as usize).filter(is_short);
        years.flat_map(|day| day..day + YEAR).find(|&day| length(day, 1) == 0)
    }
}

/// Days from 1970-01-01 to the first of the `n`th month after it.
fn first_day_of_month(n: i64) -> i128 {
    let epoch = NaiveDate::default();
    let first = epoch + Months::new(n.rem_euclid(CYCLE.0) as u32);
    i128::from(n.div_euclid(CYCLE.0)) * i128::from(CYCLE.1) + i128::from((first - epoch).num_days())
}

/// The first instant at which the clocks of `zone` show `wall` or later.
fn first_instant_at(wall: i128, zone: Tz) -> Option<i128> {
    let probe = wall.clamp(-ZONE_HORIZON, ZONE_HORIZON) as i64;
    let local = DateTime::from_timestamp_micros(probe)?.naive_utc();
    match zone.offset_from_local_datetime(&local).earliest() {
        Some(offset) => Some(wall - i128::from(offset.fix().local_minus_utc()) * 1_000_000),
        None => Some(GapInfo::new(&local, &zone)?.end?.timestamp_micros().into()),
    }
}

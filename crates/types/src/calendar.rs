//! The proleptic Gregorian calendar, and the range of dates that input accepts.
//!
//! Years are astronomical: 0 is 1 BC. The arithmetic is exact for any day that an Arrow array can
//! hold, so even a value that input would refuse can be printed.

use std::ops::Range;

/// Microseconds in a second.
pub const MICROS_PER_SECOND: i64 = 1_000_000;
/// Microseconds in a minute.
pub const MICROS_PER_MINUTE: i64 = 60 * MICROS_PER_SECOND;
/// Microseconds in an hour.
pub const MICROS_PER_HOUR: i64 = 60 * MICROS_PER_MINUTE;
/// Microseconds in a day.
pub const MICROS_PER_DAY: i64 = 24 * MICROS_PER_HOUR;
pub(crate) const NANOS_PER_DAY: i64 = 1000 * MICROS_PER_DAY;

/// What a month counts for when intervals are compared or split.
pub const DAYS_PER_MONTH: i64 = 30;

/// The days that input accepts. They start where PostgreSQL's do, in 4714 BC, and end somewhat
/// before the year 262142, past which Arrow's date functions would answer NULL.
pub const DAYS: Range<i64> = Date::new(-4713, 11, 24).days()..Date::new(262_000, 1, 1).days();

/// The timestamps that input accepts.
pub const TIMESTAMPS: Range<i64> = DAYS.start * MICROS_PER_DAY..DAYS.end * MICROS_PER_DAY;

/// The calendar repeats every 400 years.
const DAYS_PER_ERA: i64 = 146_097;

/// Days from 0000-03-01 to 1970-01-01. Counting years from March puts the leap day last.
const EPOCH_FROM_MARCH: i64 = 719_468;

/// A day of the calendar.
#[derive(Clone, Copy)]
pub(crate) struct Date {
    pub year: i64,
    pub month: i64,
    pub day: i64,
}

impl Date {
    pub const fn new(year: i64, month: i64, day: i64) -> Self {
        Self { year, month, day }
    }

    /// The date `days` after 1970-01-01.
    pub fn from_days(days: i64) -> Self {
        let days = days + EPOCH_FROM_MARCH;
        let (era, in_era) = (days.div_euclid(DAYS_PER_ERA), days.rem_euclid(DAYS_PER_ERA));
        // The last century of an era, and the last year of four, are a day longer.
        let century = (4 * in_era + 3) / DAYS_PER_ERA;
        let in_century = in_era - century * DAYS_PER_ERA / 4;
        let year = (4 * in_century + 3) / 1461;
        let in_year = in_century - year * 1461 / 4;
        let month = (5 * in_year + 2) / 153;
        Self {
            year: era * 400 + century * 100 + year + i64::from(month >= 10),
            month: (month + 2) % 12 + 1,
            day: in_year - days_before(month) + 1,
        }
    }

    /// Days since 1970-01-01.
    #[inline]
    pub const fn days(self) -> i64 {
        let (year, month) = if self.month > 2 {
            (self.year, self.month - 3)
        } else {
            (self.year - 1, self.month + 9)
        };
        let (era, year) = (year.div_euclid(400), year.rem_euclid(400));
        let in_era = year * 365 + year / 4 - year / 100 + days_before(month) + self.day - 1;
        era * DAYS_PER_ERA + in_era - EPOCH_FROM_MARCH
    }

    /// Whether the calendar has this day.
    #[inline]
    pub fn exists(self) -> bool {
        let last = match self.month {
            1 | 3 | 5 | 7 | 8 | 10 | 12 => 31,
            4 | 6 | 9 | 11 => 30,
            2 => 28 + i64::from(is_leap(self.year)),
            _ => 0,
        };
        (1..=last).contains(&self.day)
    }
}

pub(crate) fn is_leap(year: i64) -> bool {
    year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)
}

/// Days from March 1 to the start of a month, with March as 0. Every five months have 153 days.
const fn days_before(month: i64) -> i64 {
    (153 * month + 2) / 5
}

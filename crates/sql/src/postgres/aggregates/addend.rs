//! The three types in which an ad hoc query keeps its sums and extremes.

use std::cmp::Ordering;

use arrow::datatypes::IntervalMonthDayNano;

use crate::postgres::datetime;

/// A value that can be added and compared with no call and no early return, so in a tight loop.
pub(super) trait Addend: Copy {
    /// The sum, and whether it overflowed.
    fn plus(self, other: Self) -> (Self, bool);

    /// The order of SQL.
    fn order(self, other: Self) -> Ordering;
}

impl Addend for i128 {
    #[inline]
    fn plus(self, other: Self) -> (Self, bool) {
        self.overflowing_add(other)
    }

    #[inline]
    fn order(self, other: Self) -> Ordering {
        self.cmp(&other)
    }
}

impl Addend for f64 {
    #[inline]
    fn plus(self, other: Self) -> (Self, bool) {
        (self + other, false)
    }

    #[inline]
    fn order(self, other: Self) -> Ordering {
        self.total_cmp(&other)
    }
}

impl Addend for IntervalMonthDayNano {
    #[inline]
    fn plus(self, other: Self) -> (Self, bool) {
        self.checked_add(other).map_or((self, true), |sum| (sum, false))
    }

    #[inline]
    fn order(self, other: Self) -> Ordering {
        datetime::length(self).cmp(&datetime::length(other))
    }
}

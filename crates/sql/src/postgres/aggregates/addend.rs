//! The three types in which an ad hoc query keeps its sums and extremes.

use std::cmp::Ordering;

use arrow::array::ArrayRef;
use arrow::buffer::ScalarBuffer;
use arrow::compute::cast;
use arrow::datatypes::{ArrowNativeType, DataType, IntervalMonthDayNano};

use crate::postgres::datetime;
use crate::postgres::kernel::values;

/// A value that can be added and compared with no call and no early return, so in a tight loop.
pub(super) trait Addend: Copy {
    /// A smaller type in which its values may come.
    type Narrow: ArrowNativeType + Into<Self>;

    /// The sum of nothing, which changes no value that is added to it.
    const EMPTY: Self;

    /// The values of `column`, if they fit that type.
    fn narrow(_column: &ArrayRef) -> Option<ScalarBuffer<Self::Narrow>> {
        None
    }

    /// The sum of `values`, if they may be added in any order and cannot overflow.
    fn total(_values: &[Self::Narrow]) -> Option<Self> {
        None
    }

    /// The sum, and whether it overflowed.
    fn plus(self, other: Self) -> (Self, bool);

    /// The order of SQL.
    fn order(self, other: Self) -> Ordering;
}

impl Addend for i128 {
    type Narrow = i64;
    const EMPTY: Self = 0;

    fn narrow(column: &ArrayRef) -> Option<ScalarBuffer<i64>> {
        let is_integer = column.data_type().is_signed_integer();
        Some(values(&is_integer.then(|| cast(column, &DataType::Int64))?.ok()?))
    }

    /// Sums the unsigned halves apart, which needs no carry and so takes vector instructions.
    fn total(values: &[i64]) -> Option<i128> {
        let count = u32::try_from(values.len()).ok()?;
        let (high, low) = values.iter().fold((0_u64, 0_u64), |(high, low), &value| {
            let above_least = (value ^ i64::MIN).cast_unsigned();
            (high + (above_least >> 32), low + (above_least & u64::from(u32::MAX)))
        });
        Some((i128::from(high) << 32) + i128::from(low) + i128::from(count) * i128::from(i64::MIN))
    }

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
    type Narrow = Self;
    const EMPTY: Self = -0.0;

    #[inline]
    fn plus(self, other: Self) -> (Self, bool) {
        let sum = self + other;
        (sum, sum.is_infinite() && self.is_finite() && other.is_finite())
    }

    #[inline]
    fn order(self, other: Self) -> Ordering {
        self.total_cmp(&other)
    }
}

impl Addend for IntervalMonthDayNano {
    type Narrow = Self;
    const EMPTY: Self = Self::ZERO;

    #[inline]
    fn plus(self, other: Self) -> (Self, bool) {
        self.checked_add(other).map_or((self, true), |sum| (sum, false))
    }

    #[inline]
    fn order(self, other: Self) -> Ordering {
        datetime::length(self).cmp(&datetime::length(other))
    }
}

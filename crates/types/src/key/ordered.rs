//! Values of fixed size as bytes that sort as the values do.

use arrow::datatypes::IntervalMonthDayNano;

use crate::calendar::{DAYS_PER_MONTH, NANOS_PER_DAY};

/// A value whose key is `N` bytes.
pub trait Ordered<const N: usize>: Sized {
    /// What follows [`VALUE`](super::VALUE) in its key.
    fn to_key(self) -> [u8; N];

    /// Gives `None` for bytes that no value has.
    fn from_key(key: [u8; N]) -> Option<Self>;

    /// Like [`to_key`](Self::to_key), but -0 has a key of its own, just before that of 0.
    #[inline]
    fn to_signed_key(self) -> [u8; N] {
        self.to_key()
    }

    /// Undoes [`to_signed_key`](Self::to_signed_key).
    #[inline]
    fn from_signed_key(key: [u8; N]) -> Option<Self> {
        Self::from_key(key)
    }
}

macro_rules! ordered_integer {
    ($($integer:ty: $size:literal),*) => {$(
        impl Ordered<$size> for $integer {
            #[inline]
            fn to_key(self) -> [u8; $size] {
                (self ^ Self::MIN).to_be_bytes()
            }

            #[inline]
            fn from_key(key: [u8; $size]) -> Option<Self> {
                Some(Self::from_be_bytes(key) ^ Self::MIN)
            }
        }
    )*};
}

ordered_integer!(i16: 2, i32: 4, i64: 8, i128: 16);

/// A float's bits, read as a signed integer, are in order among positive values and in reverse
/// among negative ones. Inverting all but the sign of the latter is its own inverse.
macro_rules! ordered_float {
    ($($float:ty as $integer:ty: $size:literal, NaN = $nan:literal),*) => {$(
        impl Ordered<$size> for $float {
            #[inline]
            fn to_key(self) -> [u8; $size] {
                // Adding zero turns -0 into 0.
                (self + 0.0).to_signed_key()
            }

            #[inline]
            fn from_key(key: [u8; $size]) -> Option<Self> {
                Self::from_signed_key(key).filter(|value| value.to_bits() != Self::to_bits(-0.0))
            }

            #[inline]
            fn to_signed_key(self) -> [u8; $size] {
                let bits = if self.is_nan() { $nan } else { self.to_bits().cast_signed() };
                (if bits < 0 { bits ^ <$integer>::MAX } else { bits }).to_key()
            }

            #[inline]
            fn from_signed_key(key: [u8; $size]) -> Option<Self> {
                let bits = <$integer>::from_key(key)?;
                let bits = if bits < 0 { bits ^ <$integer>::MAX } else { bits };
                let value = Self::from_bits(bits.cast_unsigned());
                (value.to_signed_key() == key).then_some(value)
            }
        }
    )*};
}

ordered_float!(f32 as i32: 4, NaN = 0x7fc0_0000, f64 as i64: 8, NaN = 0x7ff8_0000_0000_0000);

impl Ordered<16> for IntervalMonthDayNano {
    #[inline]
    fn to_key(self) -> [u8; 16] {
        let days = i64::from(self.months) * DAYS_PER_MONTH + i64::from(self.days);
        (i128::from(days) * i128::from(NANOS_PER_DAY) + i128::from(self.nanoseconds)).to_key()
    }

    /// Counts in days, as the difference of two timestamps does. Months take only what days
    /// cannot hold.
    fn from_key(key: [u8; 16]) -> Option<Self> {
        let (day, month) = (i128::from(NANOS_PER_DAY), i128::from(DAYS_PER_MONTH));
        let saturate = |count: i128| count.clamp(i32::MIN.into(), i32::MAX.into()) as i32;
        let total = i128::from_key(key)?;
        let months =
            if i32::try_from(total / day).is_ok() { 0 } else { saturate(total / day / month) };
        let rest = total - i128::from(months) * month * day;
        let days = saturate(rest / day);
        Some(Self::new(months, days, i64::try_from(rest - i128::from(days) * day).ok()?))
    }
}

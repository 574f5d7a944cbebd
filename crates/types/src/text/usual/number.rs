//! Numbers, eight digits at a time and without a branch on how many there are.

use super::Span;
use crate::text::numeric::Shape;

/// The lowest bit of each byte.
const ONES: u64 = u64::MAX / 0xFF;

const ZEROS: u64 = ONES * b'0' as u64;

const POWERS_OF_TEN: [u64; 9] =
    [1, 10, 100, 1000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];

/// The eight bytes at `at`, the first of them lowest, with zeros past the end of `text`.
#[inline]
pub(in crate::text) fn word_at(text: &[u8], at: usize) -> u64 {
    match text.get(at..at + 8).and_then(<[u8]>::first_chunk) {
        Some(word) => u64::from_le_bytes(*word),
        None => short_word(text, at),
    }
}

#[cold]
fn short_word(text: &[u8], at: usize) -> u64 {
    text.iter().skip(at).rfold(0, |word, byte| word << 8 | u64::from(*byte))
}

/// How many digits `word` begins with.
#[inline]
fn count_digits(word: u64) -> usize {
    let digits = word ^ ZEROS;
    // From ten on, the sum sets a byte's highest bit. A carry spoils only bytes after such a one.
    let others = (digits.wrapping_add(ONES * 0x76) | digits) & (ONES * 0x80);
    others.trailing_zeros() as usize / 8
}

/// The value of the `count` digits that `word` begins with.
#[inline]
fn value_of(word: u64, count: usize) -> u64 {
    // What follows the digits falls off, and leading zeros come in.
    let digits = (word ^ ZEROS).unbounded_shl(64 - 8 * count as u32);
    let pairs = (digits.wrapping_mul(10 << 8 | 1) >> 8) & 0x00FF_00FF_00FF_00FF;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_FFFF_0000_FFFF;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}

/// The value and the count of the digits that `word` begins with, up to `most` of them.
#[inline]
pub(in crate::text) fn leading_digits(word: u64, most: usize) -> (u64, usize) {
    let count = count_digits(word).min(most);
    (value_of(word, count), count)
}

/// Whether `span` begins with a minus, and the bounds of what follows. `None` for NULL.
#[inline]
fn unsigned(text: &[u8], span: Span) -> Option<(bool, usize, usize)> {
    let (start, end) = span.bounds();
    let negative = *span.of(text)?.first()? == b'-';
    Some((negative, start + usize::from(negative), end))
}

/// Up to sixteen digits, with perhaps a minus.
#[inline(always)]
pub(super) fn integer<T: TryFrom<i64>>(text: &[u8], span: Span) -> Option<T> {
    let (negative, start, end) = unsigned(text, span)?;
    let length = end - start;
    let (mut value, mut count) = leading_digits(word_at(text, start), length);
    if length > 8 && count == 8 {
        let (low, more) = leading_digits(word_at(text, start + 8), length - 8);
        (value, count) = (value * POWERS_OF_TEN[more] + low, 8 + more);
    }
    let value = if negative { -value.cast_signed() } else { value.cast_signed() };
    T::try_from(value).ok().filter(|_| count == length && count > 0)
}

/// `digits × 10^-places`.
#[derive(Clone, Copy)]
pub(super) struct Decimal {
    negative: bool,
    digits: u64,
    places: usize,
}

/// Up to eight digits on each side of a point, with perhaps a minus.
#[inline(always)]
pub(super) fn decimal(text: &[u8], span: Span) -> Option<Decimal> {
    let (negative, start, end) = unsigned(text, span)?;
    let (word, length) = (word_at(text, start), end - start);
    let whole = count_digits(word).min(length);
    if whole == length {
        return (whole > 0).then(|| Decimal { negative, digits: value_of(word, whole), places: 0 });
    }
    let places = length - whole - 1;
    if whole == 0 || text[start + whole] != b'.' {
        return None;
    }
    let digits = if length <= 8 {
        // The fraction moves up into the point's place.
        let kept = (1 << (8 * whole)) - 1;
        let joined = word & kept | word >> 8 & !kept;
        (count_digits(joined) >= length - 1).then(|| value_of(joined, length - 1))?
    } else {
        let (fraction, count) = leading_digits(word_at(text, start + whole + 1), places);
        (count == places).then(|| value_of(word, whole) * POWERS_OF_TEN[count] + fraction)?
    };
    Some(Decimal { negative, digits, places })
}

// Where the digits and the power of ten are both exact as floats, so is their rounded quotient.
impl Decimal {
    #[inline]
    pub(super) fn double(self) -> Option<f64> {
        let value = self.digits.cast_signed() as f64 / POWERS_OF_TEN[self.places] as u32 as f64;
        let value = if self.negative { -value } else { value };
        (self.digits <= 1 << f64::MANTISSA_DIGITS).then_some(value)
    }

    #[inline]
    pub(super) fn real(self) -> Option<f32> {
        let value = self.digits.cast_signed() as f32 / POWERS_OF_TEN[self.places] as u32 as f32;
        let value = if self.negative { -value } else { value };
        (self.digits <= 1 << f32::MANTISSA_DIGITS).then_some(value)
    }
}

/// How the digits of a [`Decimal`] become the units of a `numeric` column.
pub(super) struct Scaling {
    /// For each number of places, the factor, or zero where that will not do.
    factors: [u64; POWERS_OF_TEN.len()],
    limit: u128,
}

impl Scaling {
    pub(super) fn of(shape: Shape) -> Self {
        let factor = |places: usize| {
            let missing = u32::try_from(i32::from(shape.scale) - places as i32).ok();
            missing.and_then(|missing| 10_u64.checked_pow(missing)).unwrap_or(0)
        };
        Self { factors: std::array::from_fn(factor), limit: shape.limit().cast_unsigned() }
    }

    /// `None` if the number needs rounding, or does not fit.
    #[inline]
    pub(super) fn units(&self, number: Decimal) -> Option<i128> {
        let factor = self.factors[number.places];
        let magnitude = u128::from(number.digits) * u128::from(factor);
        let units = magnitude.cast_signed();
        let units = if number.negative { -units } else { units };
        (factor != 0 && magnitude < self.limit).then_some(units)
    }
}

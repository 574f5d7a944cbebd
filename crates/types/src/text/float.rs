//! `real` and `double precision`.
//!
//! A float prints as the fewest digits that identify it, without an exponent from 0.0001 up to
//! where its type runs out of sure digits.

use std::fmt::LowerExp;
use std::str::FromStr;

use super::scan::{Scanner, number, trim};
use super::{integer, invalid_text, quoted};
use crate::{Error, Result, SqlState};

/// What differs between the two types.
pub(super) trait Float: ryu::Float + FromStr + LowerExp + Into<f64> + PartialEq {
    const NAME: &str;
    const NAN: Self;
    /// Numbers with more digits before the point print with an exponent.
    const PLAIN_DIGITS: i32;
    const MANTISSA_BITS: u32;
}

impl Float for f32 {
    const NAME: &str = "real";
    const NAN: Self = Self::NAN;
    const PLAIN_DIGITS: i32 = 6;
    const MANTISSA_BITS: u32 = Self::MANTISSA_DIGITS;
}

impl Float for f64 {
    const NAME: &str = "double precision";
    const NAN: Self = Self::NAN;
    const PLAIN_DIGITS: i32 = 15;
    const MANTISSA_BITS: u32 = Self::MANTISSA_DIGITS;
}

#[inline]
pub(super) fn parse<F: Float>(input: &[u8]) -> Result<F> {
    let text = trim(input);
    let value = str::from_utf8(text).ok().and_then(|text| text.parse::<F>().ok());
    let value = value.ok_or_else(|| invalid_text(F::NAME, input))?;
    let wide: f64 = value.into();
    if wide.is_nan() {
        // Arrow would sort `-NaN` first.
        return Ok(F::NAN);
    }
    let mut mantissa = text.iter().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    if (wide == 0.0 || wide.is_infinite()) && mantissa.any(|byte| matches!(byte, b'1'..=b'9')) {
        let message = format!("{} is out of range for type {}", quoted(text), F::NAME);
        return Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, message));
    }
    Ok(value)
}

pub(super) fn write<F: Float>(value: F, out: &mut Vec<u8>) {
    let wide: f64 = value.into();
    if wide.is_nan() {
        return out.extend_from_slice(b"NaN");
    }
    if wide.is_sign_negative() {
        out.push(b'-');
    }
    if wide.is_infinite() {
        out.extend_from_slice(b"Infinity");
    } else if wide == 0.0 {
        out.push(b'0');
    } else {
        shortest(value).write(F::PLAIN_DIGITS, out);
    }
}

/// The fewest digits that are nearer to `value` than to any other float.
///
/// Ryū also allows digits exactly halfway to the next float, if reading would round them back.
/// PostgreSQL does not, which is why it prints 1e23 as 9.999999999999999e+22.
fn shortest<F: Float>(value: F) -> Decimal {
    let decimal = Decimal::read(ryu::Buffer::new().format_finite(value));
    if !decimal.is_halfway(F::MANTISSA_BITS) {
        return decimal;
    }
    // Seventeen digits identify any float.
    (decimal.digits.ilog10() as usize..17)
        .map(|places| format!("{value:.places$e}"))
        .filter(|text| text.parse().ok() == Some(value))
        .map(|text| Decimal::read(&text))
        .find(|longer| !longer.is_halfway(F::MANTISSA_BITS))
        .unwrap_or(decimal)
}

/// `digits × 10^exponent`, above zero and with no trailing zeros in `digits`.
#[derive(Clone, Copy)]
struct Decimal {
    digits: u64,
    exponent: i32,
}

impl Decimal {
    /// Reads the magnitude of a float that Rust or Ryū has printed.
    fn read(text: &str) -> Self {
        let mut scanner = Scanner(text.as_bytes());
        scanner.minus();
        let whole = scanner.digits();
        scanner.eat(b'.');
        let fraction = scanner.digits();
        scanner.eat(b'e');
        let sign = if scanner.minus() { -1 } else { 1 };
        let mut exponent = sign * number(scanner.digits()) as i32 - fraction.len() as i32;
        let mut digits =
            whole.iter().chain(fraction).fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0'));
        while digits % 10 == 0 {
            digits /= 10;
            exponent += 1;
        }
        Self { digits, exponent }
    }

    /// Whether this lies exactly between two floats, which is when it needs one bit more than
    /// they have. Only whole numbers can do so with fewer digits than the floats themselves.
    fn is_halfway(self, mantissa_bits: u32) -> bool {
        let fives = u32::try_from(self.exponent).ok().and_then(|power| 5_u64.checked_pow(power));
        let odd = self.digits >> self.digits.trailing_zeros();
        fives
            .and_then(|fives| fives.checked_mul(odd))
            .is_some_and(|odd| odd.ilog2() == mantissa_bits)
    }

    fn write(self, plain_digits: i32, out: &mut Vec<u8>) {
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(self.digits).as_bytes();
        let before_point = digits.len() as i32 + self.exponent;
        if (-3..=plain_digits).contains(&before_point) {
            return super::numeric::write_digits(digits, -self.exponent, out);
        }
        super::numeric::write_digits(digits, digits.len() as i32 - 1, out);
        out.extend_from_slice(if before_point > 0 { b"e+" } else { b"e-" });
        integer::write_padded((before_point - 1).unsigned_abs().into(), 2, out);
    }
}

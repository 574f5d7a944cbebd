//! `numeric` in base 10,000.
//!
//! Four 16-bit words come first: the number of digits, the power of 10,000 of the first digit, the
//! sign, and the decimal places to show. The digits follow, without zeros at either end.

use super::{malformed, take};
use crate::Result;
use crate::text::numeric::{Shape, not_finite};

const BASE: u16 = 10_000;
const POSITIVE: u16 = 0x0000;
const NEGATIVE: u16 = 0x4000;
/// NaN, infinity and minus infinity.
const NOT_FINITE: [u16; 3] = [0xc000, 0xd000, 0xf000];

/// The 39 decimal digits of 128 bits, wherever the point is, touch at most this many digits.
const MAX_DIGITS: usize = 11;

pub(super) fn read(mut input: &[u8], shape: Shape) -> Result<i128> {
    let count = u16::from_be_bytes(take(&mut input)?);
    let weight = i16::from_be_bytes(take(&mut input)?);
    let sign = match u16::from_be_bytes(take(&mut input)?) {
        POSITIVE => 1,
        NEGATIVE => -1,
        sign if NOT_FINITE.contains(&sign) => return Err(not_finite()),
        _ => return Err(malformed("The sign of a numeric is invalid.")),
    };
    let places = u16::from_be_bytes(take(&mut input)?);
    let digits = input.as_chunks().0.iter().map(|digit| u16::from_be_bytes(*digit));
    if input.len() != 2 * usize::from(count) || digits.clone().any(|digit| digit >= BASE) {
        return Err(malformed("The digits of a numeric are invalid."));
    }
    let point = 4 * (i64::from(weight) + 1);
    // As in PostgreSQL, digits beyond the places to show do not count.
    let shown = usize::try_from(point + i64::from(places)).unwrap_or(0);
    let decimals =
        digits.flat_map(|digit| [1000, 100, 10, 1].map(|unit| (digit / unit % 10) as u8));
    Ok(sign * shape.round(decimals.take(shown), point)?)
}

pub(super) fn write(units: i128, shape: Shape, out: &mut Vec<u8>) {
    let (units, scale) = shape.shown(units);
    // The last decimal digit lies `shift` places into the digit whose power is `lowest`.
    let exponent = -i16::from(scale);
    let (lowest, shift) = (exponent.div_euclid(4), exponent.rem_euclid(4).unsigned_abs());
    let mut digits = [0; MAX_DIGITS];
    let (mut rest, mut count, mut unit) = (units.unsigned_abs(), 0, 10_u16.pow(shift.into()));
    while rest > 0 {
        let room = u128::from(BASE / unit);
        digits[count] = (rest % room) as u16 * unit;
        (rest, count, unit) = (rest / room, count + 1, 1);
    }
    let weight = if count == 0 { 0 } else { lowest + count as i16 - 1 };
    let zeros = digits[..count].iter().take_while(|&&digit| digit == 0).count();
    let digits = &digits[zeros..count];
    let sign = if units < 0 { NEGATIVE } else { POSITIVE };
    let header = [digits.len() as u16, weight.cast_unsigned(), sign, scale.max(0) as u16];
    out.extend(header.iter().chain(digits.iter().rev()).flat_map(|word| word.to_be_bytes()));
}

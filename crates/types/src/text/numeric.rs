//! `numeric`: a whole number of units of the column's last decimal place.

use std::iter::repeat_n;

use super::invalid_text;
use super::scan::{Scanner, look_up, trim};
use crate::{Error, Result, SqlState, SqlType};

const POWERS_OF_TEN: [i128; SqlType::MAX_PRECISION as usize + 1] = {
    let mut powers = [1; SqlType::MAX_PRECISION as usize + 1];
    let mut index = 1;
    while index < powers.len() {
        powers[index] = powers[index - 1] * 10;
        index += 1;
    }
    powers
};

/// So many digits cannot overflow 64 bits.
const SAFE_DIGITS: usize = 18;

/// An exponent is held to this, which is out of every range and still safe to compute with.
const MAX_EXPONENT: i64 = i32::MAX as i64;

/// The precision and scale of a column.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    precision: u8,
    pub scale: i8,
    /// Whether the column declares neither, so that its trailing zeros mean nothing.
    bare: bool,
}

impl Shape {
    #[inline]
    pub fn of(ty: &SqlType) -> Self {
        let declared = if let SqlType::Numeric(declared) = ty { *declared } else { None };
        let (precision, scale) = declared.unwrap_or(SqlType::BARE_NUMERIC);
        Self { precision: precision.min(SqlType::MAX_PRECISION), scale, bare: declared.is_none() }
    }

    /// Rounds a magnitude to the scale, half away from zero. `digits` are values from 0 to 9, and
    /// the point comes after the first `point` of them, which may be fewer than none or more than
    /// all.
    pub fn round(self, mut digits: impl Iterator<Item = u8>, point: i64) -> Result<i128> {
        let Ok(mut kept) = usize::try_from(point + i64::from(self.scale)) else { return Ok(0) };
        let mut units: i128 = 0;
        for digit in digits.by_ref().take(kept) {
            units = units.saturating_mul(10).saturating_add(digit.into());
            kept -= 1;
        }
        let units = units.saturating_mul(POWERS_OF_TEN.get(kept).copied().unwrap_or(i128::MAX));
        self.check(units.saturating_add(digits.next().is_some_and(|digit| digit >= 5).into()))
    }

    /// The least magnitude that does not fit.
    #[inline]
    pub fn limit(self) -> i128 {
        POWERS_OF_TEN[usize::from(self.precision)]
    }

    #[inline]
    fn check(self, magnitude: i128) -> Result<i128> {
        if magnitude < self.limit() { Ok(magnitude) } else { Err(self.overflow()) }
    }

    #[cold]
    fn overflow(self) -> Error {
        let Self { precision, scale, bare } = self;
        let limit = match i32::from(precision) - i32::from(scale) {
            0 => "1".to_owned(),
            digits => format!("10^{digits}"),
        };
        let error = Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "numeric field overflow")
            .with_detail(format!(
                "A field with precision {precision}, scale {scale} must round to an absolute \
                 value less than {limit}."
            ));
        if bare { error.with_hint("Declare a smaller scale, as in numeric(38,0).") } else { error }
    }

    /// A value and its scale as they are shown: without trailing zeros if the column is bare.
    pub fn shown(self, mut units: i128) -> (i128, i8) {
        let mut scale = self.scale;
        if self.bare {
            for step in [16, 8, 4, 2, 1] {
                let power = POWERS_OF_TEN[step as usize];
                if scale >= step && units % power == 0 {
                    (units, scale) = (units / power, scale - step);
                }
            }
        }
        (units, scale)
    }
}

#[inline]
pub(super) fn parse(input: &[u8], shape: Shape) -> Result<i128> {
    let (sign, unsigned) = input.strip_prefix(b"-").map_or((1, input), |rest| (-1, rest));
    match plain(unsigned, shape.scale) {
        Some(magnitude) => Ok(sign * shape.check(magnitude)?),
        None => general(input, shape),
    }
}

/// Reads a few digits with perhaps a point among them, if they need no rounding.
#[inline]
fn plain(input: &[u8], scale: i8) -> Option<i128> {
    if input.len() > SAFE_DIGITS || !input.first()?.is_ascii_digit() {
        return None;
    }
    let (mut digits, mut places) = (0_u64, None);
    for (index, &byte) in input.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = digits * 10 + u64::from(byte - b'0'),
            b'.' if places.is_none() => places = Some(input.len() - index - 1),
            _ => return None,
        }
    }
    let missing = usize::try_from(scale).ok()?.checked_sub(places.unwrap_or(0))?;
    (missing <= SAFE_DIGITS).then(|| i128::from(digits) * POWERS_OF_TEN[missing])
}

fn general(input: &[u8], shape: Shape) -> Result<i128> {
    let mut scanner = Scanner(trim(input));
    let sign = if scanner.minus() { -1 } else { 1 };
    if look_up(scanner.0, &[(&["nan", "inf", "infinity"], ())]).is_some() {
        return Err(not_finite());
    }
    let written = Written::take(&mut scanner).filter(|_| scanner.is_done());
    let written = written.ok_or_else(|| invalid_text("numeric", input))?;
    Ok(sign * shape.round(written.digits().map(|digit| digit - b'0'), written.point())?)
}

/// Refuses the three values of PostgreSQL's `numeric` that are not numbers.
pub(crate) fn not_finite() -> Error {
    Error::unsupported("NaN and infinity are not supported for type numeric")
        .with_hint("Use double precision, or NULL.")
}

/// A number without its sign, as it was written.
pub(super) struct Written<'a> {
    pub whole: &'a [u8],
    pub fraction: &'a [u8],
    pub exponent: i64,
}

impl<'a> Written<'a> {
    /// Takes `digits[.digits][e[sign]digits]`, where one side of the point may be empty.
    pub fn take(scanner: &mut Scanner<'a>) -> Option<Self> {
        let whole = scanner.digits();
        let fraction = if scanner.eat(b'.') { scanner.digits() } else { &[] };
        let mut exponent = 0;
        if scanner.eat(b'e') || scanner.eat(b'E') {
            let sign = if scanner.minus() { -1 } else { 1 };
            exponent = sign * scanner.number()?.min(MAX_EXPONENT);
        }
        (whole.len() + fraction.len() > 0).then_some(Self { whole, fraction, exponent })
    }

    pub fn digits(&self) -> impl Iterator<Item = u8> {
        self.whole.iter().chain(self.fraction).copied()
    }

    /// How many of the digits come before the point, once the exponent has moved it.
    pub fn point(&self) -> i64 {
        self.whole.len() as i64 + self.exponent
    }
}

pub(super) fn write(units: i128, shape: Shape, out: &mut Vec<u8>) {
    let (units, scale) = shape.shown(units);
    if units < 0 {
        out.push(b'-');
    }
    let scale = if units == 0 { scale.max(0) } else { scale };
    write_digits(itoa::Buffer::new().format(units.unsigned_abs()).as_bytes(), scale.into(), out);
}

/// Writes `digits × 10^-scale` in full.
pub(super) fn write_digits(digits: &[u8], scale: i32, out: &mut Vec<u8>) {
    let places = scale.unsigned_abs() as usize;
    if scale <= 0 {
        out.extend_from_slice(digits);
        return out.extend(repeat_n(b'0', places));
    }
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(places));
    out.extend_from_slice(if whole.is_empty() { b"0" } else { whole });
    out.push(b'.');
    out.extend(repeat_n(b'0', places - fraction.len()));
    out.extend_from_slice(fraction);
}

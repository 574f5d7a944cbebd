//! Exact decimal numbers.
//!
//! PostgreSQL gives each numeric value its own scale; here a whole column has one. So each operator
//! derives a precision and scale that hold its results, computes in 256 bits when 128 are too few,
//! rounds half away from zero only when it must drop digits after the point, and raises an error
//! rather than drop any before it.

use std::sync::Arc;

use arrow::array::{ArrayRef, Decimal128Array};
use arrow::datatypes::{Decimal128Type, i256};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::arithmetic::{Arithmetic, division_by_zero};
use super::kernel::{any_null, strict, values};

const MAX_DIGITS: i32 = SqlType::MAX_PRECISION as i32;

/// The least scale of a quotient or an average.
const QUOTIENT_SCALE: i32 = 16;

/// The scale at which products start to be rounded.
const PRODUCT_SCALE: i32 = 18;

const POWERS_OF_TEN: [i128; 39] = {
    let mut powers = [1; 39];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};

/// How many digits a type has before and after the point.
#[derive(Clone, Copy)]
pub(super) struct Digits {
    pub whole: i32,
    pub scale: i32,
}

impl Digits {
    /// The digits of an integer or numeric type.
    pub fn of(ty: &SqlType) -> Self {
        let (precision, scale) = match ty {
            SqlType::SmallInt => (5, 0),
            SqlType::Integer => (10, 0),
            SqlType::Numeric(declared) => declared.unwrap_or(SqlType::BARE_NUMERIC),
            _ => (19, 0),
        };
        Self { whole: i32::from(precision) - i32::from(scale), scale: scale.into() }
    }

    /// The digits that hold the values of both.
    pub fn max(self, other: Self) -> Self {
        Self { whole: self.whole.max(other.whole), scale: self.scale.max(other.scale) }
    }

    /// The type with this scale, and as many of the whole digits as fit beside it.
    pub fn ty(self) -> SqlType {
        let scale = self.scale.clamp(0, MAX_DIGITS);
        let precision = (self.whole.max(0) + scale).clamp(1, MAX_DIGITS);
        SqlType::Numeric(Some((precision as u8, scale as i8)))
    }

    /// As [`Self::ty`], for a result computed from `inputs`. The zeros at the end of a bare numeric
    /// are not significant, so neither are those of anything made from one.
    fn result_of(self, inputs: [&SqlType; 2]) -> SqlType {
        let bare = SqlType::Numeric(None);
        if inputs.contains(&&bare) && self.scale == Self::of(&bare).scale {
            bare
        } else {
            self.ty()
        }
    }
}

/// The narrowest numeric type that holds a literal exactly, if there is one.
pub(super) fn literal_type(literal: &str) -> Option<SqlType> {
    let unsigned = literal.trim().trim_start_matches(['+', '-']);
    let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let exponent = i32::from(exponent.parse::<i16>().ok()?);
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let count = |digits: &str| i16::try_from(digits.len()).ok().map(i32::from);
    let whole = (count(whole.trim_start_matches('0'))? + exponent).max(0);
    let scale = (count(fraction)? - exponent).max(0);
    (whole + scale <= MAX_DIGITS).then(|| Digits { whole, scale }.ty())
}

/// The numeric type that holds the values of two integer or numeric types.
pub(super) fn common_type(left: &SqlType, right: &SqlType) -> SqlType {
    Digits::of(left).max(Digits::of(right)).result_of([left, right])
}

/// The type of a sum over `input`.
pub(super) fn sum_type(input: &SqlType) -> SqlType {
    Digits { whole: MAX_DIGITS, ..Digits::of(input) }.result_of([input, input])
}

/// The type of `left <operator> right`.
pub(super) fn result_type(operator: Arithmetic, left: &SqlType, right: &SqlType) -> SqlType {
    let (a, b) = (Digits::of(left), Digits::of(right));
    let Digits { whole, scale } = a.max(b);
    let digits = match operator {
        Arithmetic::Add | Arithmetic::Subtract => Digits { whole: whole + 1, scale },
        Arithmetic::Multiply => {
            let kept = (a.scale + b.scale).min(PRODUCT_SCALE.max(scale));
            let carry = i32::from(kept < a.scale + b.scale);
            Digits { whole: a.whole + b.whole + carry, scale: kept }
        }
        Arithmetic::Divide => Digits { whole: MAX_DIGITS, scale: scale.max(QUOTIENT_SCALE) },
        Arithmetic::Remainder => Digits { whole: a.whole.min(b.whole), scale },
    };
    digits.result_of([left, right])
}

/// Applies `operator` to two numeric columns of the given scales.
pub(super) fn compute(
    operator: Arithmetic,
    columns: &[ArrayRef],
    (left_scale, right_scale): (i32, i32),
    result: &SqlType,
) -> Result<ArrayRef> {
    let (left, right) = (values::<i128>(&columns[0]), values::<i128>(&columns[1]));
    let scale = Digits::of(result).scale;
    let fit = Fit::of(result);
    let (left_unit, right_unit) = (ten_to(scale - left_scale), ten_to(scale - right_scale));
    let keeps_digits = scale == left_scale + right_scale;
    let is_aligned = (left_unit, right_unit) == (1, 1);
    let exact = match operator {
        Arithmetic::Multiply if keeps_digits => in_64_bits(&left, &right, fit, |a, b| a * b),
        Arithmetic::Add if is_aligned => in_64_bits(&left, &right, fit, |a, b| a + b),
        Arithmetic::Subtract if is_aligned => in_64_bits(&left, &right, fit, |a, b| a - b),
        _ => None,
    };
    if let Some(results) = exact {
        let results = Decimal128Array::new(results.into(), any_null(columns));
        return Ok(Arc::new(results.with_data_type(result.arrow())));
    }
    let aligned = |row: usize| (product(left[row], left_unit), product(right[row], right_unit));
    let divisor =
        |row: usize| if right[row] == 0 { Err(division_by_zero()) } else { Ok(right[row]) };
    strict::<Decimal128Type>(columns, result, |row| {
        fit.check(match operator {
            Arithmetic::Add => aligned(row).0.wrapping_add(aligned(row).1),
            Arithmetic::Subtract => aligned(row).0.wrapping_sub(aligned(row).1),
            Arithmetic::Multiply => {
                let excess = ten_to(left_scale + right_scale - scale);
                rounded_quotient(product(left[row], right[row]), excess)
            }
            Arithmetic::Divide => {
                quotient(left[row], scale + right_scale - left_scale, divisor(row)?)?
            }
            Arithmetic::Remainder => {
                divisor(row)?;
                aligned(row).0.wrapping_rem(aligned(row).1)
            }
        })
    })
}

/// The results for all rows, NULL or not, if every operand has 64 bits and every result fits. That is
/// the rule, and takes neither wide arithmetic nor a branch.
fn in_64_bits(
    left: &[i128],
    right: &[i128],
    fit: Fit,
    compute: impl Fn(i128, i128) -> i128,
) -> Option<Vec<i128>> {
    let mut holds = true;
    let results = left.iter().zip(right).map(|(&left, &right)| {
        let narrow = [left, right].map(|value| i128::from(value as i64));
        let result = compute(narrow[0], narrow[1]);
        holds &= (narrow[0] == left) & (narrow[1] == right) & (result.unsigned_abs() < fit.limit);
        result
    });
    let results = results.collect();
    holds.then_some(results)
}

/// `dividend × 10^shift ÷ divisor`, rounded. The divisor is not zero.
pub(super) fn quotient(dividend: i128, shift: i32, divisor: i128) -> Result<i256> {
    let beyond = i256::from_i128(ten_to(shift - MAX_DIGITS));
    let shifted = product(dividend, ten_to(shift)).checked_mul(beyond).ok_or_else(overflow)?;
    Ok(rounded_quotient(shifted, divisor))
}

/// `value` at another scale, rounded if that is smaller.
#[inline]
pub(super) fn rescale(value: i128, from: i32, to: i32) -> i256 {
    if to >= from {
        product(value, ten_to(to - from))
    } else {
        rounded_quotient(i256::from_i128(value), ten_to(from - to))
    }
}

/// `10^exponent`, with the exponent held to 0..=38.
#[inline]
pub(super) fn ten_to(exponent: i32) -> i128 {
    POWERS_OF_TEN[exponent.clamp(0, MAX_DIGITS) as usize]
}

#[inline]
pub(super) fn product(left: i128, right: i128) -> i256 {
    match (i64::try_from(left), i64::try_from(right)) {
        (Ok(left), Ok(right)) => i256::from_i128(i128::from(left) * i128::from(right)),
        _ => i256::from_i128(left).wrapping_mul(i256::from_i128(right)),
    }
}

/// Divides, rounding half away from zero. The divisor is not zero.
pub(super) fn rounded_quotient(dividend: i256, divisor: i128) -> i256 {
    if divisor == 1 {
        return dividend;
    }
    let half = i256::from_i128((divisor / 2).abs());
    let nudged =
        dividend.wrapping_add(if dividend.is_negative() { half.wrapping_neg() } else { half });
    match nudged.to_i128().and_then(|nudged| nudged.checked_div(divisor)) {
        Some(quotient) => i256::from_i128(quotient),
        None => nudged.wrapping_div(i256::from_i128(divisor)),
    }
}

/// The check that a value is within the precision of a type.
#[derive(Clone, Copy)]
pub(super) struct Fit {
    digits: Digits,
    limit: u128,
}

impl Fit {
    pub fn of(ty: &SqlType) -> Self {
        let digits = Digits::of(ty);
        Self { digits, limit: ten_to(digits.whole + digits.scale).unsigned_abs() }
    }

    #[inline]
    pub fn check(self, value: i256) -> Result<i128> {
        value
            .to_i128()
            .filter(|value| value.unsigned_abs() < self.limit)
            .ok_or_else(|| self.error())
    }

    #[cold]
    fn error(self) -> Error {
        let Digits { whole, scale } = self.digits;
        let bound = if whole == 0 { "1".into() } else { format!("10^{whole}") };
        let detail = format!(
            "A field with precision {}, scale {scale} must round to an absolute value \
             less than {bound}.",
            whole + scale
        );
        Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "numeric field overflow")
            .with_detail(detail)
    }
}

#[cold]
pub(super) fn overflow() -> Error {
    Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "value overflows numeric format")
        .with_detail(format!("A numeric value has at most {MAX_DIGITS} digits."))
}

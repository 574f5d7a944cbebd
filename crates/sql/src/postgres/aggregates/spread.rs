//! Variance and standard deviation, as functions of a group's [`Moments`]. Each is rounded once.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Decimal128Array, Float64Array};
use arrow::datatypes::i256;
use freshet_types::{Result, SqlType};
use num_bigint::BigInt;

use super::composed::Written;
use super::exact_sum::ExactSum;
use super::moments::Moments;
use super::summary::Summary;
use crate::postgres::Operand;
use crate::postgres::arithmetic::float_overflow;
use crate::postgres::builtin::apply;
use crate::postgres::functions::no_function;
use crate::postgres::numeric::{self, Digits, Fit};
use crate::postgres::types::{is_float, is_number};

const EXACT: SqlType = SqlType::Numeric(None);

/// Which measure.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Spread {
    is_sample: bool,
    is_root: bool,
}

/// A variance, as `above / below` times 4 to the power of `shift`.
struct Ratio {
    above: BigInt,
    below: BigInt,
    shift: usize,
}

impl Spread {
    pub(super) fn named(name: &str) -> Option<Self> {
        let (is_sample, is_root) = match name {
            "variance" | "var" | "var_samp" | "var_sample" => (true, false),
            "var_pop" | "var_population" => (false, false),
            "stddev" | "stddev_samp" => (true, true),
            "stddev_pop" => (false, true),
            _ => return None,
        };
        Some(Self { is_sample, is_root })
    }

    pub(super) fn call(self, name: &str, value: Operand, call: &Written) -> Result<Operand> {
        let ty = value.ty().cloned().unwrap_or(SqlType::Double);
        if !is_number(&ty) {
            return Err(no_function(name, &[value]));
        }
        let names = [["var_pop", "stddev_pop"], ["var_samp", "stddev_samp"]];
        let name = names[usize::from(self.is_sample)][usize::from(self.is_root)];
        let moments = call.summarize(Summary::Moments, value.coerce(&ty)?)?;
        if is_float(&ty) {
            return apply(name, [moments], SqlType::Double, move |columns| {
                let results = self.each(&columns[0], Some(f64::NAN), |it| self.double(it));
                Ok(Arc::new(Float64Array::from(results?)))
            });
        }
        let scale = Digits::of(&ty).scale;
        apply(name, [moments, Operand::constant(scale, SqlType::Integer)], EXACT, move |columns| {
            let results = self.each(&columns[0], None, |it| self.numeric(it, scale));
            Ok(Arc::new(Decimal128Array::from(results?).with_data_type(EXACT.arrow())))
        })
    }

    fn each<T: Copy>(
        self,
        groups: &ArrayRef,
        not_a_number: Option<T>,
        round: impl Fn(Ratio) -> Result<T>,
    ) -> Result<Vec<Option<T>>> {
        let mut moments = Moments::default();
        let results = groups.as_binary::<i32>().iter().map(|saved| {
            moments.clear();
            moments.absorb(saved.unwrap_or_default())?;
            match moments.count - i64::from(self.is_sample) {
                ..=0 => Ok(None),
                _ if moments.not_finite > 0 => Ok(not_a_number),
                divisor => round(Ratio::new(&moments, divisor)).map(Some),
            }
        });
        results.collect()
    }

    /// The result times `unit`, rounded down, for a variance of `above / below`.
    fn floor(self, above: BigInt, below: &BigInt, unit: &BigInt) -> BigInt {
        if self.is_root { (above * unit * unit / below).sqrt() } else { above * unit / below }
    }

    fn numeric(self, Ratio { above, below, shift }: Ratio, scale: i32) -> Result<i128> {
        let ten_to = |power: i32| BigInt::from(10).pow(power.max(0) as u32);
        let (above, below) =
            ((above << (2 * shift)) * ten_to(-2 * scale), below * ten_to(2 * scale));
        let halves = self.floor(above, &below, &(ten_to(Digits::of(&EXACT).scale) * 2));
        let rounded = i128::try_from((halves + 1) / 2).map_err(|_| numeric::overflow())?;
        Fit::of(&EXACT).check(i256::from_i128(rounded))
    }

    fn double(self, Ratio { above, below, shift }: Ratio) -> Result<f64> {
        // The divisor has at most 126 bits, which leaves the quotient many more than a double.
        const GUARD_BITS: i64 = 256;
        let whole = self.floor(above, &below, &(BigInt::from(1) << GUARD_BITS));
        let dropped = whole.bits().saturating_sub(u128::BITS.into());
        let top = u128::try_from(whole >> dropped).map_err(|_| numeric::overflow())?;
        let exponent = (shift as i64 - 1074) * if self.is_root { 1 } else { 2 };
        let exponent = (exponent + dropped as i64 - GUARD_BITS).clamp(-2000, 2000) as i32;
        // In two steps, since the whole power of two may be out of range.
        let value = top as f64 * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2);
        if value.is_infinite() { Err(float_overflow()) } else { Ok(value) }
    }
}

impl Ratio {
    fn new(moments: &Moments, divisor: i64) -> Self {
        let [sum, squares] = &moments.sums;
        // The zeros at the low end, of which a float has some thirty digits, are left out.
        let skipped = if sum.digits.is_empty() { usize::MAX } else { sum.lowest };
        let skipped = skipped.min(squares.lowest / 2);
        let bits = ExactSum::DIGIT_BITS as usize;
        let whole = |sum: &ExactSum, skipped: usize| {
            let digits = sum.digits.iter().rev();
            digits.fold(BigInt::ZERO, |whole, &digit| (whole << bits) + digit)
                << (sum.lowest.saturating_sub(skipped) * bits)
        };
        let above = whole(squares, 2 * skipped) * moments.count - whole(sum, skipped).pow(2);
        let below = BigInt::from(moments.count) * divisor;
        Self { above: above.max(BigInt::ZERO), below, shift: skipped * bits }
    }
}

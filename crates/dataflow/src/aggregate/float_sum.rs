//! `sum` and `avg` of floating-point numbers, without drift.
//!
//! Adding floats rounds, so a running total would depend on the order of its values, and a
//! retraction would not undo an insertion. But every finite double is a whole multiple of 2^-1074.
//! The total is kept as that multiple, exactly, and is rounded once, when it is read.
//!
//! Saves the numbers of values, NaNs, and positive and negative infinities; if any value is -0,
//! [`NEGATIVE_ZEROS`] and their number; then the position of the total's lowest digit, the number
//! of digits, and the digits, in base 2^32, from -2^31 up.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};
use freshet_sql::postgres::ExactSum;
use freshet_store::varint;
use freshet_types::{Error, Result};

use super::accumulator::{Accumulator, Rows};

const DIGIT_BITS: u32 = ExactSum::DIGIT_BITS;
/// Enough for 2^64 copies of the greatest double.
const MAX_DIGITS: i64 = 70;
/// No digit has this position.
const NEGATIVE_ZEROS: i64 = -1;

pub(super) struct FloatSum {
    mean: bool,
    result: DataType,
    /// Never shortened, so that the totals' digits are allocated once and not for each batch.
    totals: Vec<Total>,
    groups: usize,
}

#[derive(Default)]
struct Total {
    /// Values, NaNs, positive infinities, negative infinities.
    counts: [i64; 4],
    /// A sum of nothing else is -0.
    negative_zeros: i64,
    sum: ExactSum,
}

impl Total {
    #[inline]
    fn add(&mut self, value: f64, weight: i64) {
        self.counts[0] += weight;
        if value.is_nan() {
            self.counts[1] += weight;
        } else if value.is_infinite() {
            self.counts[if value > 0.0 { 2 } else { 3 }] += weight;
        } else if value != 0.0 {
            let (magnitude, shift) = ExactSum::parts_of(value);
            let times = if value < 0.0 { -weight } else { weight };
            if weight.unsigned_abs() > 1 {
                return self.sum.add(magnitude.into(), shift, times);
            }
            // One digit has room for single copies, however many come.
            let amount = i128::from(magnitude) << (shift % DIGIT_BITS);
            *self.sum.digit((shift / DIGIT_BITS) as usize) += amount * i128::from(times);
        } else if value.is_sign_negative() {
            self.negative_zeros += weight;
        }
    }

    /// NaN or an infinity, if such a value decides the total.
    fn special(&self) -> Option<f64> {
        match self.counts {
            [_, 0, 0, 0] => None,
            [_, 0, _, 0] => Some(f64::INFINITY),
            [_, 0, 0, _] => Some(f64::NEG_INFINITY),
            _ => Some(f64::NAN),
        }
    }

    /// The double nearest to the total of the finite values.
    fn rounded(&mut self) -> f64 {
        self.sum.normalize();
        // Three digits have more bits than a double. Those below only break a tie, and since the
        // first that is not zero outweighs the rest, its sign is all that matters.
        let (below, top) = self.sum.digits.split_at(self.sum.digits.len().saturating_sub(3));
        let tie_break = below.iter().rev().find(|&&digit| digit != 0).map_or(0, |d| d.signum());
        let top = top.iter().rev().fold(0, |sum, digit| (sum << DIGIT_BITS) + digit);
        let exponent = (self.sum.lowest + below.len()) as i32 * DIGIT_BITS as i32 - 1075;
        // In two steps, since the whole power of two may be out of range.
        (2 * top + tie_break) as f64 * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2)
    }
}

impl FloatSum {
    pub fn new(mean: bool, result: &DataType) -> FloatSum {
        FloatSum { mean, result: result.clone(), totals: Vec::new(), groups: 0 }
    }
}

impl Accumulator for FloatSum {
    fn reset(&mut self, groups: usize) {
        self.groups = groups;
        self.totals.resize_with(groups.max(self.totals.len()), Total::default);
        for total in &mut self.totals[..groups] {
            (total.counts, total.negative_zeros) = ([0; 4], 0);
            total.sum.digits.clear();
        }
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        self.totals.truncate(self.groups);
        self.totals.resize_with(groups, Total::default);
        self.groups = groups;
        Ok(())
    }

    fn memory(&self) -> usize {
        // Values of like size take up to four digits.
        self.groups * (size_of::<Total>() + 4 * size_of::<i128>())
    }

    fn add(&mut self, rows: Rows, values: &ArrayRef) -> Result<()> {
        let values = cast(values, &DataType::Float64)?;
        let values = values.as_primitive::<Float64Type>();
        rows.each_value(values, |row, group, weight| {
            self.totals[group].add(values.value(row), weight)
        });
        Ok(())
    }

    fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        let total = &mut self.totals[group];
        total.sum.normalize();
        let shape = [total.sum.lowest as i64, total.sum.digits.len() as i64];
        let digits = total.sum.digits.iter().map(|&digit| digit as i64);
        total.counts.into_iter().for_each(|count| varint::put(out, count));
        if total.negative_zeros != 0 {
            varint::put(out, NEGATIVE_ZEROS);
            varint::put(out, total.negative_zeros);
        }
        shape.into_iter().chain(digits).for_each(|n| varint::put(out, n));
    }

    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()> {
        let total = &mut self.totals[group];
        for count in &mut total.counts {
            *count += varint::take(saved)?;
        }
        let mut lowest = varint::take(saved)?;
        if lowest == NEGATIVE_ZEROS {
            total.negative_zeros += varint::take(saved)?;
            lowest = varint::take(saved)?;
        }
        let digits = varint::take(saved)?;
        if lowest < 0 || lowest.saturating_add(digits) > MAX_DIGITS {
            return Err(Error::corrupt("a floating-point sum is out of range"));
        }
        for position in lowest..lowest + digits {
            *total.sum.digit(position as usize) += i128::from(varint::take(saved)?);
        }
        Ok(())
    }

    fn results(&mut self, overflowed: &mut Vec<usize>) -> Result<ArrayRef> {
        let is_real = self.result == DataType::Float32;
        let values = self.totals[..self.groups].iter_mut().enumerate().map(|(group, total)| {
            let count = Some(total.counts[0]).filter(|&count| count > 0)?;
            if !self.mean && total.negative_zeros == count {
                return Some(-0.0);
            }
            total.special().or_else(|| {
                let value = total.rounded() / if self.mean { count as f64 } else { 1.0 };
                let fits = if is_real { (value as f32).is_finite() } else { value.is_finite() };
                overflowed.extend((!fits).then_some(group));
                fits.then_some(value)
            })
        });
        let values: ArrayRef = Arc::new(values.collect::<Float64Array>());
        Ok(cast(&values, &self.result)?)
    }
}

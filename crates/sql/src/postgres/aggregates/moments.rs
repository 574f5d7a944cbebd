//! The count, sum and sum of squares of numbers, all exact.
//!
//! So they do not depend on the order of the numbers, a retraction undoes its insertion, and the
//! subtraction that gives a variance loses nothing, however far from zero the numbers lie. The unit
//! is the last digit of an integer or numeric, and 2^-1074 for a float.
//!
//! The saved form is on disk, all little-endian: the number of values, and of those that are not
//! finite, in 8 bytes each; then for each sum the position of its lowest digit and the number of
//! digits in 4 bytes each, and the digits in 4 bytes each.

use arrow::array::{Array, ArrayRef};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use freshet_types::{Error, Result};

use super::exact_sum::ExactSum;
use crate::postgres::cast::unscaled;
use crate::postgres::kernel::values;

/// Enough for the squares of 2^64 copies of the greatest double.
const MAX_DIGITS: u32 = 140;

/// What the variance of a group follows from.
#[derive(Debug, Default)]
pub struct Moments {
    pub(super) count: i64,
    pub(super) not_finite: i64,
    /// Of the values, and of their squares.
    pub(super) sums: [ExactSum; 2],
}

/// A whole number and how many bits it is shifted to the left; none for NaN and the infinities.
#[derive(Clone, Copy)]
pub struct Number(Option<(i128, u32)>);

impl Moments {
    /// Calls `visit` with the row and number of each value of `column` that is not NULL.
    pub fn each(column: &ArrayRef, mut visit: impl FnMut(usize, Number)) -> Result<()> {
        let rows = (0..column.len()).filter(|&row| column.is_valid(row));
        if !column.data_type().is_floating() {
            let numbers = unscaled(column)?;
            rows.for_each(|row| visit(row, Number(Some((numbers[row], 0)))));
            return Ok(());
        }
        let numbers = values::<f64>(&cast(column, &DataType::Float64)?);
        for row in rows {
            let (magnitude, shift) = ExactSum::parts_of(numbers[row]);
            let whole = i128::from(magnitude) * if numbers[row] < 0.0 { -1 } else { 1 };
            visit(row, Number(numbers[row].is_finite().then_some((whole, shift))));
        }
        Ok(())
    }

    /// Adds `weight` copies of a number.
    #[inline]
    pub fn add(&mut self, Number(number): Number, weight: i64) {
        self.count += weight;
        let Some((whole, shift)) = number else {
            self.not_finite += weight;
            return;
        };
        let ([sum, squares], magnitude) = (&mut self.sums, whole.unsigned_abs());
        sum.add(magnitude, shift, if whole < 0 { -weight } else { weight });
        let (high, low) = (magnitude >> 64, u128::from(magnitude as u64));
        for (part, bits) in [(low * low, 0), (high * low, 65), (high * high, 128)] {
            squares.add(part, 2 * shift + bits, weight);
        }
    }

    /// Forgets all numbers, but keeps its memory.
    pub fn clear(&mut self) {
        (self.count, self.not_finite) = (0, 0);
        self.sums.iter_mut().for_each(|sum| sum.digits.clear());
    }

    /// Appends the saved form, which is empty for no numbers.
    pub fn save(&mut self, out: &mut Vec<u8>) {
        self.sums.iter_mut().for_each(ExactSum::normalize);
        // The change in a pane may take away as many numbers as it adds.
        if [self.count, self.not_finite] == [0; 2]
            && self.sums.iter().all(|it| it.digits.is_empty())
        {
            return;
        }
        out.extend([self.count, self.not_finite].into_iter().flat_map(i64::to_le_bytes));
        for ExactSum { lowest, digits } in &self.sums {
            out.extend(
                [*lowest, digits.len()].into_iter().flat_map(|it| (it as u32).to_le_bytes()),
            );
            out.extend(digits.iter().flat_map(|&digit| (digit as i32).to_le_bytes()));
        }
    }

    /// Adds the numbers of a saved form.
    pub fn absorb(&mut self, mut saved: &[u8]) -> Result<()> {
        if saved.is_empty() {
            return Ok(());
        }
        self.count += i64::from_le_bytes(take(&mut saved)?);
        self.not_finite += i64::from_le_bytes(take(&mut saved)?);
        for sum in &mut self.sums {
            let [lowest, digits] = [take(&mut saved)?, take(&mut saved)?].map(u32::from_le_bytes);
            if lowest.saturating_add(digits) > MAX_DIGITS {
                return Err(Error::corrupt("a sum of squares is out of range"));
            }
            for position in lowest..lowest + digits {
                *sum.digit(position as usize) += i128::from(i32::from_le_bytes(take(&mut saved)?));
            }
        }
        Ok(())
    }

    pub(super) fn saved(&mut self) -> Option<Vec<u8>> {
        let mut saved = Vec::new();
        self.save(&mut saved);
        (!saved.is_empty()).then_some(saved)
    }

    pub(super) fn memory(&self) -> usize {
        let digits: usize = self.sums.iter().map(|sum| sum.digits.capacity()).sum();
        size_of::<Self>() + digits * size_of::<i128>()
    }
}

fn take<const N: usize>(saved: &mut &[u8]) -> Result<[u8; N]> {
    let (bytes, rest) =
        saved.split_first_chunk().ok_or_else(|| Error::corrupt("a sum ends early"))?;
    *saved = rest;
    Ok(*bytes)
}

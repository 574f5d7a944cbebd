//! `sum` and `avg` of integers and numerics. Saves the number of values and their exact total.
//!
//! The total has 256 bits, which no number of rows can overflow, so only a result can be too large.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Decimal128Array, Int64Array};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Decimal128Type, DecimalType, Int16Type, Int32Type, Int64Type,
    i256,
};
use freshet_store::varint;
use freshet_types::{Error, Result};

use super::accumulator::{Accumulator, Rows, zero};

pub(super) struct Sum {
    mean: bool,
    /// Takes a total from the argument's scale to the result's.
    rescale: i256,
    result: DataType,
    counts: Vec<i64>,
    totals: Vec<i256>,
}

impl Sum {
    pub fn new(mean: bool, argument: &DataType, result: &DataType) -> Sum {
        let scale = |data_type: &DataType| match data_type {
            DataType::Decimal128(_, scale) => i32::from(*scale),
            _ => 0,
        };
        let rescale = i256::from(10).wrapping_pow((scale(result) - scale(argument)).unsigned_abs());
        Sum { mean, rescale, result: result.clone(), counts: Vec::new(), totals: Vec::new() }
    }

    fn add_typed<T: ArrowPrimitiveType<Native: Into<i128>>>(&mut self, rows: Rows, all: &ArrayRef) {
        let values = all.as_primitive::<T>().values();
        rows.each_value(all, |row, group, weight| {
            let value = i256::from_i128(values[row].into());
            let value = if weight == 1 { value } else { value.wrapping_mul(weight.into()) };
            self.counts[group] += weight;
            self.totals[group] = self.totals[group].wrapping_add(value);
        });
    }

    /// The result of a group that has values, unless it has more than 128 bits.
    fn value(&self, group: usize) -> Option<i128> {
        if !self.mean {
            return self.totals[group].to_i128();
        }
        divide(self.totals[group].checked_mul(self.rescale)?, self.counts[group]).to_i128()
    }
}

impl Accumulator for Sum {
    fn reset(&mut self, groups: usize) {
        zero(&mut self.counts, groups);
        zero(&mut self.totals, groups);
    }

    fn add(&mut self, rows: Rows, values: &ArrayRef) -> Result<()> {
        match values.data_type() {
            DataType::Int16 => self.add_typed::<Int16Type>(rows, values),
            DataType::Int32 => self.add_typed::<Int32Type>(rows, values),
            DataType::Int64 => self.add_typed::<Int64Type>(rows, values),
            DataType::Decimal128(..) => self.add_typed::<Decimal128Type>(rows, values),
            other => return Err(Error::internal(format!("an exact sum of {other}"))),
        }
        Ok(())
    }

    fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        varint::put(out, self.counts[group]);
        put_wide(out, self.totals[group]);
    }

    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()> {
        self.counts[group] += varint::take(saved)?;
        self.totals[group] = self.totals[group].wrapping_add(take_wide(saved)?);
        Ok(())
    }

    fn results(&mut self, overflowed: &mut Vec<usize>) -> Result<ArrayRef> {
        let fits = |value: &i128| match self.result {
            DataType::Decimal128(digits, _) => {
                Decimal128Type::is_valid_decimal_precision(*value, digits)
            }
            _ => i64::try_from(*value).is_ok(),
        };
        let values = (0..self.counts.len()).map(|group| {
            if self.counts[group] <= 0 {
                return None;
            }
            let value = self.value(group).filter(fits);
            overflowed.extend(value.is_none().then_some(group));
            value
        });
        Ok(match self.result {
            DataType::Decimal128(..) => {
                Arc::new(values.collect::<Decimal128Array>().with_data_type(self.result.clone()))
            }
            _ => Arc::new(values.map(|value| Some(value? as i64)).collect::<Int64Array>()),
        })
    }
}

/// `total / count`, rounded half away from zero. The count is positive.
pub(super) fn divide(total: i256, count: i64) -> i256 {
    let half = i256::from(count / 2);
    let nudged =
        if total.is_negative() { total.wrapping_sub(half) } else { total.wrapping_add(half) };
    nudged.wrapping_div(count.into())
}

/// Appends `value` as the fewest little-endian two's complement bytes that hold it.
pub(super) fn put_wide(out: &mut Vec<u8>, value: i256) {
    let bytes = value.to_le_bytes();
    let magnitude = if value.is_negative() { !value } else { value };
    varint::put_bytes(out, &bytes[..(256 - magnitude.leading_zeros() as usize) / 8 + 1]);
}

pub(super) fn take_wide(saved: &mut &[u8]) -> Result<i256> {
    let stored = varint::take_bytes(saved)?;
    let mut bytes = [if stored.last().is_some_and(|&top| top >= 0x80) { 0xff } else { 0 }; 32];
    let low = bytes.get_mut(..stored.len()).ok_or_else(|| Error::corrupt("a sum is too long"))?;
    low.copy_from_slice(stored);
    Ok(i256::from_le_bytes(bytes))
}

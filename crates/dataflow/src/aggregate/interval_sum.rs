//! `sum` and `avg` of intervals. Saves the number of values, then total months, days and
//! microseconds.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, IntervalMonthDayNanoArray};
use arrow::datatypes::{IntervalMonthDayNano, IntervalMonthDayNanoType, i256};
use freshet_sql::postgres::mean_interval;
use freshet_store::varint;
use freshet_types::{Error, Result};

use super::accumulator::{Accumulator, Rows, zero};
use super::sum::{put_wide, take_wide};

pub(super) struct IntervalSum {
    mean: bool,
    counts: Vec<i64>,
    totals: Vec<[i128; 3]>,
}

impl IntervalSum {
    pub fn new(mean: bool) -> IntervalSum {
        IntervalSum { mean, counts: Vec::new(), totals: Vec::new() }
    }

    fn value(&self, group: usize) -> Option<IntervalMonthDayNano> {
        if self.mean {
            return mean_interval(self.totals[group], self.counts[group]).ok();
        }
        let [months, days, micros] = self.totals[group];
        Some(IntervalMonthDayNano::new(
            months.try_into().ok()?,
            days.try_into().ok()?,
            micros.checked_mul(1000)?.try_into().ok()?,
        ))
    }
}

impl Accumulator for IntervalSum {
    fn reset(&mut self, groups: usize) {
        zero(&mut self.counts, groups);
        zero(&mut self.totals, groups);
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        self.counts.resize(groups, 0);
        self.totals.resize(groups, [0; 3]);
        Ok(())
    }

    fn memory(&self) -> usize {
        size_of_val(&self.counts[..]) + size_of_val(&self.totals[..])
    }

    fn add(&mut self, rows: Rows, values: &ArrayRef) -> Result<()> {
        let intervals = values.as_primitive_opt::<IntervalMonthDayNanoType>();
        let intervals = intervals.ok_or_else(|| Error::internal("a sum of other intervals"))?;
        rows.each_value(values, |row, group, weight| {
            let value = intervals.value(row);
            let parts = [value.months.into(), value.days.into(), value.nanoseconds / 1000];
            self.counts[group] += weight;
            for (total, part) in self.totals[group].iter_mut().zip(parts) {
                *total += i128::from(part) * i128::from(weight);
            }
        });
        Ok(())
    }

    fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        varint::put(out, self.counts[group]);
        self.totals[group].iter().for_each(|&total| put_wide(out, i256::from_i128(total)));
    }

    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()> {
        self.counts[group] += varint::take(saved)?;
        for total in &mut self.totals[group] {
            *total += take_wide(saved)?.as_i128();
        }
        Ok(())
    }

    fn results(&mut self, overflowed: &mut Vec<usize>) -> Result<ArrayRef> {
        let values = (0..self.counts.len()).map(|group| {
            let value = (self.counts[group] > 0).then(|| self.value(group))?;
            overflowed.extend(value.is_none().then_some(group));
            value
        });
        Ok(Arc::new(values.collect::<IntervalMonthDayNanoArray>()))
    }
}

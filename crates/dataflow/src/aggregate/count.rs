//! `count(x)`. Saves the number of values.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use freshet_store::varint;
use freshet_types::Result;

use super::accumulator::{Accumulator, Rows, zero};

#[derive(Default)]
pub(super) struct Count(Vec<i64>);

impl Accumulator for Count {
    fn reset(&mut self, groups: usize) {
        zero(&mut self.0, groups);
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        self.0.resize(groups, 0);
        Ok(())
    }

    fn memory(&self) -> usize {
        size_of_val(&self.0[..])
    }

    fn add(&mut self, rows: Rows, values: &ArrayRef) -> Result<()> {
        rows.each_value(values, |_, group, weight| self.0[group] += weight);
        Ok(())
    }

    fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        varint::put(out, self.0[group]);
    }

    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()> {
        self.0[group] += varint::take(saved)?;
        Ok(())
    }

    fn results(&mut self, _: &mut Vec<usize>) -> Result<ArrayRef> {
        Ok(column(&self.0))
    }
}

pub(super) fn column(counts: &[i64]) -> ArrayRef {
    Arc::new(Int64Array::from(counts.to_vec()))
}

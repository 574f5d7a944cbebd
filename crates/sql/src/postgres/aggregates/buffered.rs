//! The accumulator for what no running sum can give: `DISTINCT`, and floats and extremes in a
//! moving frame. It keeps the values, and works the result out when asked.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, new_empty_array};
use arrow::compute::{concat, filter};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Accumulator;
use freshet_types::key;

use super::total::Total;
use crate::planner::to_datafusion;

/// How many values may pile up, beyond twice those kept last time, before the needless are dropped.
const SLACK: usize = 4096;

#[derive(Debug)]
pub struct Buffered {
    total: Total,
    is_distinct: bool,
    /// Rows leave a moving frame oldest first, so it must keep them all.
    is_moving: bool,
    pieces: Vec<ArrayRef>,
    rows: usize,
    rows_kept: usize,
}

impl Buffered {
    pub fn new(total: Total, is_distinct: bool, is_moving: bool) -> Self {
        Self { total, is_distinct, is_moving, pieces: Vec::new(), rows: 0, rows_kept: 0 }
    }

    fn all(&self) -> Result<ArrayRef> {
        let pieces: Vec<_> = self.pieces.iter().map(AsRef::as_ref).collect();
        Ok(if pieces.is_empty() {
            new_empty_array(&self.total.input.arrow())
        } else {
            concat(&pieces)?
        })
    }

    fn keep(&mut self, column: ArrayRef) {
        (self.rows, self.rows_kept) = (column.len(), column.len());
        self.pieces = vec![column];
    }

    /// The values that the result depends on.
    fn needed(&self) -> Result<ArrayRef> {
        let all = self.all()?;
        if self.is_distinct { distinct(&all).map_err(to_datafusion) } else { Ok(all) }
    }
}

/// The first of each set of equal values.
pub(super) fn distinct(values: &ArrayRef) -> freshet_types::Result<ArrayRef> {
    let keys = key::encode(std::slice::from_ref(values), values.len())?;
    let mut seen = HashSet::new();
    let firsts: BooleanArray = keys.iter().map(|key| Some(seen.insert(key))).collect();
    Ok(filter(values, &firsts)?)
}

impl Accumulator for Buffered {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.pieces.push(Arc::clone(&columns[0]));
        self.rows += columns[0].len();
        if !self.is_moving && self.rows > 2 * self.rows_kept + SLACK {
            self.keep(self.needed()?);
        }
        Ok(())
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let (all, gone) = (self.all()?, columns[0].len().min(self.rows));
        self.keep(all.slice(gone, all.len() - gone));
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        self.is_moving
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        states[0]
            .as_list::<i32>()
            .iter()
            .flatten()
            .try_for_each(|column| self.update_batch(&[column]))
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![SingleRowListArrayBuilder::new(self.needed()?).build_list_scalar()])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let needed = self.needed()?;
        if !self.is_moving {
            self.keep(Arc::clone(&needed));
        }

        let mut sums = self.total.sums(1);
        sums.change(&needed, true)?;
        sums.peek()
    }

    fn size(&self) -> usize {
        let width = self.total.input.arrow().primitive_width().unwrap_or(0);
        size_of::<Self>() + self.rows * width + self.pieces.capacity() * size_of::<ArrayRef>()
    }
}

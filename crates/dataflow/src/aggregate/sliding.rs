//! Counts, sums and moments over the frames of successive rows, by the accumulators of `GROUP BY`.
//!
//! Each row is a group. It is given the values that enter the frame there, the retractions of those
//! that leave, and then the total of the row before. So the work does not depend on the size of the
//! frames, and since totals are exact, no result depends on where the sum began.

use std::ops::Range;

use arrow::array::{ArrayRef, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::DataType;
use freshet_sql::stream::AggregateFunction;
use freshet_types::{Packed, Result};

use super::accumulator::{Accumulator, Rows, create};

pub(crate) struct SlidingTotal(Box<dyn Accumulator>);

impl SlidingTotal {
    pub fn new(
        function: AggregateFunction,
        argument: &DataType,
        result: &DataType,
    ) -> Result<Self> {
        create(&function, false, argument, result).map(SlidingTotal)
    }

    /// Totals `values` over the frame of each row, and returns those totals as saved bytes. Rows
    /// come in `runs`, within which frames only move forward. Each run has a saved total to start
    /// from, or no bytes.
    pub fn slide<'a>(
        &mut self,
        values: &ArrayRef,
        frames: &[Range<usize>],
        runs: impl Iterator<Item = (Range<usize>, &'a [u8])> + Clone,
    ) -> Result<Packed> {
        let (mut picks, mut groups, mut weights) = (Vec::new(), Vec::new(), Vec::new());
        for (run, _) in runs.clone() {
            let mut last = run.start..run.start;
            for row in run {
                let frame = frames[row].clone();
                for (moved, weight) in [(last.end..frame.end, 1), (last.start..frame.start, -1)] {
                    picks.extend(moved.map(|value| value as u32));
                    groups.resize(picks.len(), row as u32);
                    weights.resize(picks.len(), weight);
                }
                last = frame;
            }
        }
        self.0.reset(frames.len());
        let moved = take(values, &UInt32Array::from(picks), None)?;
        self.0.add(Rows { groups: &groups, weights: Some(&weights) }, &moved)?;

        let mut saved = Packed::new();
        for (run, start) in runs {
            for row in run.clone() {
                let mut before = if row == run.start { start } else { saved.get(row - 1) };
                if !before.is_empty() {
                    self.0.absorb(row, &mut before)?;
                }
                saved.push_with(|out| self.0.save(row, out));
            }
        }
        Ok(saved)
    }

    /// The results of the last `slide`. A row whose result does not fit is noted in `overflowed`.
    pub fn results(&mut self, overflowed: &mut Vec<usize>) -> Result<ArrayRef> {
        self.0.results(overflowed)
    }
}

//! Aggregating hopping windows without repeating rows.
//!
//! The rows that lie in the same windows form a pane. Each row is aggregated once, into its pane,
//! and each pane's partial result is then merged into its windows. Panes last for one batch; only
//! windows are stored.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, UInt32Array};
use arrow::datatypes::Int64Type;
use freshet_sql::WindowShape;
use freshet_types::{Changes, Packed, Result};

use super::GroupBy;
use super::groups::Groups;
use crate::operator::{Context, Emit, PIECE_ROWS};

impl GroupBy {
    /// The last two columns of `changes` number the first and last open window of each row.
    pub(super) fn aggregate_panes(
        &mut self,
        shape: &WindowShape,
        changes: &Changes,
        cx: &Context,
        emit: Emit,
    ) -> Result<()> {
        let columns = changes.rows().columns();
        let range = &columns[columns.len() - 2..];
        let panes =
            Groups::new(&[&self.key_columns(changes), range].concat(), changes.len(), None)?;
        self.accumulators.reset(panes.first_rows.len());
        self.accumulators.add(&panes.of_row, changes)?;
        let mut partials = Packed::new();
        for pane in 0..panes.first_rows.len() {
            partials.push_with(|out| self.accumulators.save(pane, out));
        }

        let [first, last] = [0, 1].map(|end| range[end].as_primitive::<Int64Type>().values());
        let mut pairs: Vec<(usize, i64)> = Vec::new();
        for (pane, &row) in panes.first_rows.iter().enumerate() {
            pairs.extend((first[row as usize]..=last[row as usize]).map(|window| (pane, window)));
            if pairs.len() < 2 * PIECE_ROWS && pane + 1 < partials.len() {
                continue;
            }
            let rows = UInt32Array::from_iter_values(pairs.iter().map(|p| panes.first_rows[p.0]));
            let bounds = |bound: fn(&WindowShape, i64) -> i64| -> ArrayRef {
                Arc::new(Int64Array::from_iter_values(pairs.iter().map(|p| bound(shape, p.1))))
            };
            let bounds = [bounds(WindowShape::start), bounds(WindowShape::end)];
            let windows = self.group_windows(changes, rows, bounds)?;
            self.update(&windows, cx, emit, |this| {
                pairs.iter().zip(&windows.of_row).try_for_each(|(&(pane, _), &group)| {
                    this.accumulators.absorb(group as usize, partials.get(pane))
                })
            })?;
            pairs.clear();
        }
        Ok(())
    }
}

//! The rows of a keyed view that the commit under way has changed.
//!
//! Nothing reads them before they are stored, so they need no hash table. Each piece of the view's
//! output is sorted on its own, and writing the commit merges the pieces.

use freshet_types::Result;

use crate::runs::{Runs, merge};
use crate::{Batch, RowEdits, Space};

/// Runs are merged early once they have this many bytes more than twice what the last merge left,
/// so that a transaction of any length takes memory by the keys that it changes.
const SLACK_BYTES: usize = 64 << 20;

/// The changes since the last flush, as sorted runs.
pub struct PendingResults {
    space: Space,
    runs: Runs,
    bytes: usize,
    merged_bytes: usize,
}

impl PendingResults {
    /// No changes yet to the rows in `space`.
    pub fn new(space: Space) -> PendingResults {
        PendingResults { space, runs: Runs::default(), bytes: 0, merged_bytes: 0 }
    }

    /// Adds edits that come from [`RowEdits::latest`].
    pub fn add(&mut self, run: RowEdits) -> Result<()> {
        self.push(run);
        if self.bytes > 2 * self.merged_bytes + SLACK_BYTES {
            let mut merged = RowEdits::default();
            merge(&self.runs.runs(), |_, key, row| {
                merged.push(key, row);
                Ok(())
            })?;
            *self = PendingResults { merged_bytes: merged.bytes(), ..Self::new(self.space) };
            self.push(merged);
        }
        Ok(())
    }

    /// Roughly the memory that the changes take.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Moves the changes into `batch`.
    pub fn flush(&mut self, batch: &mut Batch) {
        batch.keyed.append(&mut self.runs);
        *self = PendingResults::new(self.space);
    }

    fn push(&mut self, run: RowEdits) {
        self.bytes += run.bytes();
        self.runs.push_run(self.space, run);
    }
}

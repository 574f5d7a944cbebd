//! The rows of a keyed view that the commit under way has changed.
//!
//! Nothing reads them before they are stored, so they need no hash table. Each piece of the view's
//! output is sorted on its own, and writing the commit merges the pieces.

use freshet_types::{Result, Workers};

use crate::runs::{Run, Runs, even_cuts, merge, sample_keys};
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
    pub fn add(&mut self, run: RowEdits, workers: &Workers) -> Result<()> {
        self.push(run);
        if self.bytes > 2 * self.merged_bytes + SLACK_BYTES {
            let merged = self.merged(workers)?;
            *self = Self::new(self.space);
            merged.into_iter().for_each(|run| self.push(run));
            self.merged_bytes = self.bytes;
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

    /// The latest edit of each key, as one run for each worker's range of keys.
    fn merged(&self, workers: &Workers) -> Result<Vec<RowEdits>> {
        let runs = self.runs.runs();
        let samples = sample_keys(&runs);
        let mut bounds = vec![(self.space, &[][..])];
        bounds.extend(even_cuts(&samples, workers.count()).map(|key| (self.space, key)));
        bounds.push((Space::END, &[]));
        let merged = workers.map(bounds.windows(2).map(|it| it[0]..it[1]).collect(), |keys| {
            let runs: Vec<Run> = runs.iter().filter_map(|run| run.within(&keys)).collect();
            let mut merged = RowEdits::default();
            merge(&runs, |_, key, row| {
                merged.push(key, row);
                Ok(())
            })
            .map(|()| merged)
        });
        merged.into_iter().collect()
    }

    fn push(&mut self, run: RowEdits) {
        self.bytes += run.bytes();
        self.runs.push_run(self.space, run);
    }
}

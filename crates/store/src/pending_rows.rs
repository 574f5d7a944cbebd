//! The rows of a table that the commit under way has changed.
//!
//! However often a key changes within a commit, it is written once.

use crate::{Batch, ByteMap, RowEdits, Space};

/// The latest row, or deletion, for each changed key.
pub struct PendingRows {
    space: Space,
    /// The first changes, for as long as their keys ascended. A load needs neither hash nor sort.
    run: RowEdits,
    /// The later ones, which prevail.
    rows: ByteMap,
}

impl PendingRows {
    /// No changes yet to the rows in `space`.
    pub fn new(space: Space) -> PendingRows {
        PendingRows { space, run: RowEdits::default(), rows: ByteMap::default() }
    }

    /// Where the rows are stored.
    pub fn space(&self) -> Space {
        self.space
    }

    /// The row that `key` will have, or `None` if this commit has not touched it.
    pub fn get(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        let later = self.rows.find(key).map(|entry| self.rows.value(entry));
        later.or_else(|| self.run.find(key).map(|index| self.run.row(index)))
    }

    /// Sets or deletes the row of `key`.
    #[inline]
    pub fn set(&mut self, key: &[u8], row: Option<&[u8]>) {
        if self.rows.is_empty() && self.run.keys().iter().next_back() < Some(key) {
            return self.run.push(key, row);
        }
        let entry = self.rows.intern(key);
        self.rows.set(entry, row);
    }

    /// Roughly the memory that the changes take.
    pub fn bytes(&self) -> usize {
        self.run.bytes() + self.rows.memory()
    }

    /// Moves the changes into `batch`.
    pub fn flush(&mut self, batch: &mut Batch) {
        batch.keyed.push_run(self.space, std::mem::take(&mut self.run));
        let rows = std::mem::take(&mut self.rows);
        let (key, row) =
            (|entry: usize| rows.key(entry as u32), |entry: usize| rows.value(entry as u32));
        batch.keyed.push_run(self.space, RowEdits::latest(rows.len(), key, row));
    }
}

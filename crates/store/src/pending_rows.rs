//! The rows of a table or keyed view that the commit under way has changed.
//!
//! However often a key changes within a commit, it is written once.

use crate::{Batch, ByteMap, Space};

/// The latest row, or deletion, for each changed key.
pub struct PendingRows {
    space: Space,
    rows: ByteMap,
}

impl PendingRows {
    /// No changes yet to the rows in `space`.
    pub fn new(space: Space) -> PendingRows {
        PendingRows { space, rows: ByteMap::default() }
    }

    /// Where the rows are stored.
    pub fn space(&self) -> Space {
        self.space
    }

    /// The row that `key` will have, or `None` if this commit has not touched it.
    pub fn get(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        self.rows.find(key).map(|entry| self.rows.value(entry))
    }

    /// Sets or deletes the row of `key`.
    #[inline]
    pub fn set(&mut self, key: &[u8], row: Option<&[u8]>) {
        let entry = self.rows.intern(key);
        self.rows.set(entry, row);
    }

    /// Moves the changes into `batch`.
    pub fn flush(&mut self, batch: &mut Batch) {
        let rows = std::mem::take(&mut self.rows);
        let mut entries: Vec<u32> = (0..rows.len() as u32).collect();
        // The memtable takes keys much faster in order.
        rows.sort(&mut entries);
        for entry in entries {
            batch.set(self.space, rows.key(entry), rows.value(entry));
        }
    }
}

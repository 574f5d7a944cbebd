//! The changes that the commit under way makes to a view without a key, or to an index.
//!
//! Such a view is stored as its distinct rows, each the key of the number of its copies. In an
//! index, the row stands between the key of the indexed columns and the length of that key.

use freshet_types::{Error, Packed, Result};

use crate::{Batch, ByteMap, Size, Snapshot, Space, varint};

/// The net weight of each changed row.
pub struct PendingCounts {
    space: Space,
    rows: ByteMap,
    weights: Vec<i64>,
    entry: Vec<u8>,
}

impl PendingCounts {
    /// No changes yet to the rows in `space`.
    pub fn new(space: Space) -> PendingCounts {
        PendingCounts { space, rows: ByteMap::default(), weights: Vec::new(), entry: Vec::new() }
    }

    /// Adds `weight` copies of `row`.
    #[inline]
    pub fn add(&mut self, row: &[u8], weight: i64) {
        match self.weights.get_mut(self.rows.intern(row) as usize) {
            Some(sum) => *sum += weight,
            None => self.weights.push(weight),
        }
    }

    /// Adds `weight` copies of `row` to an index, under `key`.
    #[inline]
    pub fn add_indexed(&mut self, key: &[u8], row: &[u8], weight: i64) {
        let mut entry = std::mem::take(&mut self.entry);
        entry.clear();
        for part in [key, row, &(key.len() as u32).to_be_bytes()] {
            entry.extend_from_slice(part);
        }
        self.add(&entry, weight);
        self.entry = entry;
    }

    /// The row within the stored key of an index.
    #[inline]
    pub fn indexed_row(entry: &[u8]) -> Result<&[u8]> {
        let parts = entry.split_last_chunk();
        let row = parts.and_then(|(rest, key)| rest.get(u32::from_be_bytes(*key) as usize..));
        row.ok_or_else(|| Error::corrupt("bad index entry"))
    }

    /// Roughly the memory that the changes take.
    pub fn bytes(&self) -> usize {
        self.rows.memory() + size_of_val(&self.weights[..])
    }

    /// Puts the new counts into `batch`, and returns the change in size.
    pub fn flush(&mut self, snapshot: &Snapshot, batch: &mut Batch) -> Result<Size> {
        let (rows, weights) = (std::mem::take(&mut self.rows), std::mem::take(&mut self.weights));
        let mut entries: Vec<_> =
            (0..rows.len() as u32).filter(|&entry| weights[entry as usize] != 0).collect();
        rows.sort(&mut entries);
        let keys: Packed = entries.iter().map(|&entry| rows.key(entry)).collect();
        let mut counts = vec![Ok(0); keys.len()];
        snapshot
            .get_many(self.space, &keys, |at, mut count| counts[at] = varint::take(&mut count))?;

        let (mut change, mut value) = (Size::default(), Vec::new());
        for ((entry, row), before) in entries.into_iter().zip(keys.iter()).zip(counts) {
            let before = before?;
            let after = before + weights[entry as usize];
            if after < 0 {
                return Err(Error::internal("a view retracted a row that it does not hold"));
            }
            value.clear();
            varint::put(&mut value, after);
            batch.set(self.space, row, (after > 0).then_some(&value));
            change.rows += after - before;
            change.bytes += (after.signum() - before.signum()) * row.len() as i64;
        }
        Ok(change)
    }
}

//! The changes that the commit under way makes to a view without a key, or to an index.
//!
//! Such a view is stored as its distinct rows, each the key of the number of its copies. In an
//! index, the row stands between the key of the indexed columns and the length of that key.
//!
//! A count must be read before it is changed, which costs several times as much as writing it. So
//! an index does without where it can: if rows are only appended, each has its number at the end of
//! its key, and if they are distinct, a row's weight tells whether it was there.

use freshet_types::{Error, Packed, Result};

use crate::{Batch, ByteMap, Size, Snapshot, Space, varint};

/// The net weight of each changed row.
pub struct PendingCounts {
    space: Space,
    rows: ByteMap,
    weights: Vec<i64>,
    entry: Vec<u8>,
    /// Whether no entry is added to while it is stored.
    is_distinct: bool,
    /// The number of the next row, if rows have one.
    next_number: Option<u64>,
}

impl PendingCounts {
    /// No changes yet to the rows in `space`.
    pub fn new(space: Space) -> PendingCounts {
        let (rows, weights, entry) = Default::default();
        PendingCounts { space, rows, weights, entry, is_distinct: false, next_number: None }
    }

    /// The same, for rows of which there is never more than one copy.
    pub fn distinct(space: Space) -> PendingCounts {
        PendingCounts { is_distinct: true, ..PendingCounts::new(space) }
    }

    /// The same, for an index that is only appended to, and has so many `rows`.
    pub fn appended(space: Space, rows: u64) -> PendingCounts {
        PendingCounts { next_number: Some(rows), ..PendingCounts::distinct(space) }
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
        entry.extend_from_slice(key);
        if let Some(number) = &mut self.next_number {
            entry.extend_from_slice(&number.to_be_bytes());
            *number += weight.unsigned_abs();
        }
        let key_length = entry.len() as u32;
        entry.extend_from_slice(row);
        entry.extend_from_slice(&key_length.to_be_bytes());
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
        let is_removed = |&entry: &u32| self.is_distinct && weights[entry as usize] < 0;
        let mut counts: Vec<_> = entries.iter().map(|it| Ok(i64::from(is_removed(it)))).collect();
        if !self.is_distinct {
            let found = |at: usize, mut count: &[u8]| counts[at] = varint::take(&mut count);
            snapshot.get_many(self.space, &keys, found)?;
        }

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

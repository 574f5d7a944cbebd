//! The writes of one commit.

use std::ops::Range;

use freshet_types::{RelationId, Result};
use rocksdb::WriteBatch;

use crate::runs::{Runs, merge};
use crate::{KeyRange, RowEdits, Space, Store};

/// Writes that take effect together or not at all. Parts of it can be made on several threads, and
/// then [joined](Batch::append).
///
/// Keys that come in ascending order cost least.
#[derive(Default)]
pub struct Batch {
    pub(crate) keyed: Runs,
    /// Deleted before `keyed` is applied.
    pub(crate) ranges: Vec<Range<Vec<u8>>>,
    pub(crate) chunks: Runs,
    dropped: Vec<RelationId>,
    /// Whether it deletes or replaces chunks, so that none of it may be written ahead.
    is_whole: bool,
}

impl Batch {
    /// Sets `key` to `value`, or deletes it.
    pub fn set(&mut self, space: Space, key: &[u8], value: Option<&[u8]>) {
        self.set_parts(space, &[], key, value);
    }

    #[inline]
    pub(crate) fn set_parts(
        &mut self,
        space: Space,
        head: &[u8],
        key: &[u8],
        value: Option<&[u8]>,
    ) {
        self.keyed.push(space, head, key, value);
    }

    /// Deletes the stored keys in `range`. What this batch sets stays, whether before or after.
    pub fn delete_range(&mut self, space: Space, range: &KeyRange) {
        let (start, end) = space.bounds(range);
        self.ranges.extend((start < end).then_some(start..end));
    }

    /// Deletes all that `relation` has stored, or has put into this batch.
    pub fn delete_relation(&mut self, relation: RelationId) {
        self.keyed.retain(|space| space.relation() != relation);
        self.chunks.retain(|space| space.relation() != relation);
        self.dropped.push(relation);
        self.is_whole = true;
    }

    /// Sets or deletes bytes of a chunk. A batch that deletes none, and is not kept whole, must set
    /// only such as nothing lists yet, since they may be written ahead of the rest.
    pub(crate) fn set_chunk_part(&mut self, space: Space, key: &[u8], bytes: Option<&[u8]>) {
        // A buffer for each, which never has to grow.
        let mut edit = RowEdits::default();
        edit.push(key, bytes);
        self.chunks.push_run(space, edit);
        self.is_whole |= bytes.is_none();
    }

    /// Has the bytes of its chunks written in one step with the rest.
    pub(crate) fn keep_whole(&mut self) {
        self.is_whole = true;
    }

    /// Adds the writes of `later`.
    pub fn append(&mut self, mut later: Batch) {
        self.keyed.append(&mut later.keyed);
        self.ranges.append(&mut later.ranges);
        self.chunks.append(&mut later.chunks);
        self.dropped.append(&mut later.dropped);
        self.is_whole |= later.is_whole;
    }

    /// The size of the writes so far.
    pub fn bytes(&self) -> usize {
        self.keyed.bytes() + self.chunks.bytes()
    }

    /// Whether nothing has been written.
    pub fn is_empty(&self) -> bool {
        self.keyed.is_empty()
            && self.ranges.is_empty()
            && self.chunks.is_empty()
            && self.dropped.is_empty()
    }

    /// The relations in which it deletes keys without naming them.
    pub(crate) fn cleared(&self) -> impl Iterator<Item = RelationId> {
        let ids = self.ranges.iter().filter_map(|range| range.start.first_chunk());
        ids.map(|id| RelationId(u32::from_be_bytes(*id))).chain(self.dropped.iter().copied())
    }

    /// Whether the bytes of its chunks may be written first, and on their own.
    pub(crate) fn can_split(&self) -> bool {
        !self.is_whole
    }

    /// The batch as one record of the log, with each key once and in order, which is how a
    /// memtable takes keys fastest.
    pub(crate) fn into_record(self, store: &Store) -> Result<WriteBatch> {
        let mut record = WriteBatch::with_capacity_bytes(self.bytes());
        for relation in &self.dropped {
            let [start, end] = Space::relation_bounds(*relation);
            record.delete_range(start, end);
            record.delete_range_cf(store.chunks(), start, end);
        }
        self.ranges.iter().for_each(|range| record.delete_range(&range.start, &range.end));
        let mut full = Vec::new();
        for (family, edits) in [(store.keyed(), &self.keyed), (store.chunks(), &self.chunks)] {
            merge(&edits.runs(), |space, key, value| {
                let key = space.key_in(key, &mut full);
                match value {
                    Some(value) => record.put_cf(family, key, value),
                    None => record.delete_cf(family, key),
                }
                Ok(())
            })?;
        }
        Ok(record)
    }
}

//! The writes of one commit.

use freshet_types::RelationId;
use rocksdb::WriteBatch;

use crate::{KeyRange, Space, Store};

/// Writes that take effect together or not at all.
pub struct Batch {
    store: Store,
    writes: WriteBatch,
    key: Vec<u8>,
}

impl Batch {
    pub(crate) fn new(store: Store) -> Batch {
        Batch { store, writes: WriteBatch::default(), key: Vec::new() }
    }

    /// Sets `key` to `value`, or deletes it.
    pub fn set(&mut self, space: Space, key: &[u8], value: Option<&[u8]>) {
        self.set_parts(space, &[], key, value);
    }

    pub(crate) fn set_parts(
        &mut self,
        space: Space,
        head: &[u8],
        key: &[u8],
        value: Option<&[u8]>,
    ) {
        self.key.clear();
        for part in [space.prefix(), head, key] {
            self.key.extend_from_slice(part);
        }
        match value {
            Some(value) => self.writes.put(&self.key, value),
            None => self.writes.delete(&self.key),
        }
    }

    /// Deletes the keys in `range`.
    pub fn delete_range(&mut self, space: Space, range: &KeyRange) {
        let (start, end) = space.bounds(range);
        self.writes.delete_range(start, end);
    }

    /// Deletes all that `relation` has stored.
    pub fn delete_relation(&mut self, relation: RelationId) {
        let (start, end) = (relation.0.to_be_bytes(), relation.0.saturating_add(1).to_be_bytes());
        self.writes.delete_range(start, end);
        self.writes.delete_range_cf(self.store.chunks(), start, end);
    }

    pub(crate) fn set_chunk(&mut self, space: Space, number: u64, bytes: Option<&[u8]>) {
        let key = space.key(&number.to_be_bytes());
        match bytes {
            Some(bytes) => self.writes.put_cf(self.store.chunks(), key, bytes),
            None => self.writes.delete_cf(self.store.chunks(), key),
        }
    }

    /// The size of the writes so far.
    pub fn bytes(&self) -> usize {
        self.writes.size_in_bytes()
    }

    /// Whether nothing has been written.
    pub fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    pub(crate) fn into_inner(self) -> WriteBatch {
        self.writes
    }
}

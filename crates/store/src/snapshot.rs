//! Reading the store as it was at one instant.

use std::sync::Arc;

use freshet_types::{Error, Packed, RelationId, Result};
use rocksdb::{ColumnFamily, ReadOptions, Snapshot as Borrowed};

use crate::store::fault;
use crate::{KeyRange, Space, Store};

self_cell::self_cell!(
    /// RocksDB's snapshots borrow the database; this one keeps it open instead.
    struct Owned {
        owner: Store,
        #[covariant]
        dependent: Borrowed,
    }
);

/// Which way a scan goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the least key.
    Ascending,
    /// From the greatest key.
    Descending,
}

/// An unchanging view of the store. Reads block.
#[derive(Clone)]
pub struct Snapshot(Arc<Owned>);

impl Snapshot {
    pub(crate) fn new(store: Store) -> Snapshot {
        Snapshot(Arc::new(Owned::new(store, |store| store.db().snapshot())))
    }

    /// The value of one key.
    pub fn get(&self, space: Space, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.store().db().get_opt(space.key(key), &self.options()).map_err(fault)
    }

    /// Reads many keys at once, and calls `found` with the index and value of each that exists.
    pub fn get_many(
        &self,
        space: Space,
        keys: &Packed,
        mut found: impl FnMut(usize, &[u8]),
    ) -> Result<()> {
        // Each result pins a block of the cache until it is dropped.
        const KEYS_AT_ONCE: usize = 1024;
        let (store, options) = (self.store(), self.options());
        let mut full = Packed::new();
        for first in (0..keys.len()).step_by(KEYS_AT_ONCE) {
            full.clear();
            for index in first..keys.len().min(first + KEYS_AT_ONCE) {
                full.push_with(|bytes| {
                    bytes.extend_from_slice(space.prefix());
                    bytes.extend_from_slice(keys.get(index));
                });
            }
            let values =
                store.db().batched_multi_get_cf_opt(store.keyed(), full.iter(), false, &options);
            for (offset, value) in values.into_iter().enumerate() {
                if let Some(value) = value.map_err(fault)? {
                    found(first + offset, &value);
                }
            }
        }
        Ok(())
    }

    /// Calls `visit` with each key and value in `range`, for as long as it returns true.
    pub fn scan(
        &self,
        space: Space,
        range: &KeyRange,
        direction: Direction,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<bool>,
    ) -> Result<()> {
        self.walk(self.store().keyed(), space.bounds(range), direction, |key, value| {
            visit(&key[Space::BYTES..], value)
        })
    }

    /// The least relation, from `first` on, that has anything stored.
    pub fn next_relation(&self, first: RelationId) -> Result<Option<RelationId>> {
        let mut ids = Vec::new();
        for family in [self.store().keyed(), self.store().chunks()] {
            let bounds = (first.0.to_be_bytes().to_vec(), u32::MAX.to_be_bytes().to_vec());
            self.walk(family, bounds, Direction::Ascending, |key, _| {
                ids.extend(key.first_chunk().map(|id| RelationId(u32::from_be_bytes(*id))));
                Ok(false)
            })?;
        }
        Ok(ids.into_iter().min())
    }

    pub(crate) fn chunk(&self, space: Space, number: u64) -> Result<Vec<u8>> {
        let (store, key) = (self.store(), space.key(&number.to_be_bytes()));
        let bytes = store.db().get_cf_opt(store.chunks(), key, &self.options()).map_err(fault)?;
        bytes.ok_or_else(|| Error::corrupt(format!("chunk {number} is listed but missing")))
    }

    /// The numbers of the chunks, from `first` on, whose bytes are stored.
    pub(crate) fn chunk_numbers(&self, space: Space, first: u64) -> Result<Vec<u64>> {
        let range = KeyRange { start: first.to_be_bytes().to_vec(), end: None };
        let mut numbers = Vec::new();
        self.walk(self.store().chunks(), space.bounds(&range), Direction::Ascending, |key, _| {
            numbers.extend(key.last_chunk().map(|number| u64::from_be_bytes(*number)));
            Ok(true)
        })?;
        Ok(numbers)
    }

    fn walk(
        &self,
        family: &ColumnFamily,
        (start, end): (Vec<u8>, Vec<u8>),
        direction: Direction,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<bool>,
    ) -> Result<()> {
        if start >= end {
            return Ok(());
        }
        let mut options = self.options();
        options.set_iterate_range(start..end);
        let mut cursor = self.store().db().raw_iterator_cf_opt(family, options);
        match direction {
            Direction::Ascending => cursor.seek_to_first(),
            Direction::Descending => cursor.seek_to_last(),
        }
        while let Some((key, value)) = cursor.item() {
            if !visit(key, value)? {
                break;
            }
            match direction {
                Direction::Ascending => cursor.next(),
                Direction::Descending => cursor.prev(),
            }
        }
        cursor.status().map_err(fault)
    }

    fn store(&self) -> &Store {
        self.0.borrow_owner()
    }

    fn options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.set_snapshot(self.0.borrow_dependent());
        options
    }
}

//! Reading the store as it was at one instant.

use std::sync::{Arc, OnceLock};

use freshet_types::{Error, Packed, RelationId, Result};
use rocksdb::{ColumnFamily, DBPinnableSlice, ReadOptions, Snapshot as Borrowed};

use crate::order::ordered;
use crate::recover::db_error;
use crate::{KeyRange, Space, Store};

/// Each result of a multi-get pins a block of the cache until it is dropped.
const KEYS_AT_ONCE: usize = 1024;
/// For this many keys it pays to ask first whether anything is stored among them.
const MANY_KEYS: usize = 256;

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

/// An unchanging view of the store. Reads block, also for the commit that it shows to be ingested.
#[derive(Clone)]
pub struct Snapshot(Arc<OnceLock<Result<Owned>>>);

/// The duty to say what a snapshot shows. If it is dropped first, reading that snapshot fails.
pub(crate) struct Promise(Snapshot);

impl Promise {
    /// Has the snapshot show `store` as it is now.
    pub fn keep(&self, store: Result<Store>) {
        self.0.0.get_or_init(|| Ok(Owned::new(store?, |store| store.db().snapshot())));
    }
}

impl Drop for Promise {
    fn drop(&mut self) {
        self.0.0.get_or_init(|| Err(Error::internal("a write failed unexpectedly")));
    }
}

impl Snapshot {
    pub(crate) fn new(store: Store) -> Snapshot {
        let (snapshot, promise) = Snapshot::promised();
        promise.keep(Ok(store));
        snapshot
    }

    pub(crate) fn promised() -> (Snapshot, Promise) {
        let snapshot = Snapshot(Arc::default());
        (snapshot.clone(), Promise(snapshot))
    }

    /// Its place among all snapshots of the store.
    pub fn sequence(&self) -> Result<u64> {
        Ok(self.owned()?.borrow_dependent().sequence_number())
    }

    /// The value of one key.
    pub fn get(&self, space: Space, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.store()?.db().get_opt(space.key(key), &self.options()?).map_err(db_error)
    }

    /// The row of `relation` under `key`, for a reader who is likely to be back for it.
    pub fn row(&self, relation: RelationId, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let store = self.store()?;
        let read = |key: &[u8]| store.db().get_opt(key, &self.options()?).map_err(db_error);
        store.0.recent.row(relation, key, self.sequence()?, read)
    }

    /// Reads many keys at once, and calls `found` with the index and value of each that exists, in
    /// no particular order.
    pub fn get_many(
        &self,
        space: Space,
        keys: &Packed,
        mut found: impl FnMut(usize, &[u8]),
    ) -> Result<()> {
        // In order, the keys that share a block come together, and it is read once.
        let order = ordered(keys.len(), |index| keys.get(index));
        let key = |index: &u32| keys.get(*index as usize);
        let (Some(first), Some(last)) = (order.first(), order.last()) else { return Ok(()) };
        if keys.len() >= MANY_KEYS && self.is_vacant(space, key(first), key(last))? {
            return Ok(());
        }
        let (store, options, mut full) = (self.store()?, self.options()?, Packed::new());
        for indices in order.chunks(KEYS_AT_ONCE) {
            full.clear();
            for index in indices {
                full.push_with(|bytes| {
                    bytes.extend_from_slice(space.prefix());
                    bytes.extend_from_slice(key(index));
                });
            }
            let values =
                store.db().batched_multi_get_cf_opt(store.keyed(), full.iter(), true, &options);
            for (&index, value) in indices.iter().zip(values) {
                if let Some(value) = value.map_err(db_error)? {
                    found(index as usize, &value);
                }
            }
        }
        Ok(())
    }

    /// Whether one short seek shows that nothing is stored from `first` to `last`, as in a load.
    fn is_vacant(&self, space: Space, first: &[u8], last: &[u8]) -> Result<bool> {
        let (store, mut options) = (self.store()?, self.options()?);
        options.set_iterate_upper_bound([space.prefix(), last, &[0]].concat());
        options.set_max_skippable_internal_keys(MANY_KEYS as u64);
        let mut cursor = store.db().raw_iterator_cf_opt(store.keyed(), options);
        cursor.seek(space.key(first));
        Ok(!cursor.valid() && cursor.status().is_ok())
    }

    /// Calls `visit` with each key and value in `range`, for as long as it returns true.
    pub fn scan(
        &self,
        space: Space,
        range: &KeyRange,
        direction: Direction,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<bool>,
    ) -> Result<()> {
        self.walk(self.store()?.keyed(), space.bounds(range), direction, |key, value| {
            visit(&key[Space::BYTES..], value)
        })
    }

    /// The least relation, from `first` on, that has anything stored.
    pub fn next_relation(&self, first: RelationId) -> Result<Option<RelationId>> {
        let mut ids = Vec::new();
        for family in [self.store()?.keyed(), self.store()?.chunks()] {
            let bounds = (first.0.to_be_bytes().to_vec(), u32::MAX.to_be_bytes().to_vec());
            self.walk(family, bounds, Direction::Ascending, |key, _| {
                ids.extend(key.first_chunk().map(|id| RelationId(u32::from_be_bytes(*id))));
                Ok(false)
            })?;
        }
        Ok(ids.into_iter().min())
    }

    /// Bytes of a chunk. They go past the block cache, which one scan would empty of all else.
    pub(crate) fn chunk_part(
        &self,
        space: Space,
        key: &[u8],
    ) -> Result<Option<DBPinnableSlice<'_>>> {
        let (store, mut options) = (self.store()?, self.options()?);
        options.fill_cache(false);
        store.db().get_pinned_cf_opt(store.chunks(), space.key(key), &options).map_err(db_error)
    }

    /// The keys under which bytes are stored of the chunks from number `first` on.
    pub(crate) fn chunk_keys(&self, space: Space, first: u64) -> Result<Vec<Vec<u8>>> {
        let range = KeyRange::from_number(first);
        let mut keys = Vec::new();
        self.walk(self.store()?.chunks(), space.bounds(&range), Direction::Ascending, |key, _| {
            keys.push(key[Space::BYTES..].to_vec());
            Ok(true)
        })?;
        Ok(keys)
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
        let mut options = self.options()?;
        options.set_iterate_range(start..end);
        let mut cursor = self.store()?.db().raw_iterator_cf_opt(family, options);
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
        cursor.status().map_err(db_error)
    }

    fn owned(&self) -> Result<&Owned> {
        self.0.wait().as_ref().map_err(Error::clone)
    }

    /// The store that it is of. Fails if the commit that it was to show has.
    pub fn store(&self) -> Result<&Store> {
        Ok(self.owned()?.borrow_owner())
    }

    fn options(&self) -> Result<ReadOptions> {
        let mut options = ReadOptions::default();
        options.set_snapshot(self.owned()?.borrow_dependent());
        Ok(options)
    }
}

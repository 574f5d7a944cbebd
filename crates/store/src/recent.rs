//! The rows that were lately read by key. Even from its own cache, RocksDB takes a third of the
//! time that the server spends on such a statement.
//!
//! A row is kept with the sequence number of the snapshot that it was read from. Each write leaves a
//! *stamp*, the sequence number after it, under the hash of each key or else under its relation. A
//! row serves another snapshot, older or newer, if its stamps are no later than either: nothing was
//! written to it in between. So writers take no lock and remove nothing.

use std::hash::BuildHasher;
use std::iter::repeat_with;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use foldhash::fast::RandomState;
use freshet_types::{RelationId, Result};
use parking_lot::Mutex;

use crate::{Batch, ByteMap, Space};

const SHARDS: usize = 16;
const KEY_STAMPS: usize = 1 << 15;
const RELATION_STAMPS: usize = 1 << 8;
/// A longer run of edits stamps its whole relation, so that writing in bulk costs nothing more.
const FEW_KEYS: usize = 256;
/// The most that one row and its key may have.
const MAX_ROW_BYTES: usize = 2 << 10;
/// The stamp of a write that is under way, and that a snapshot may or may not show.
const WRITING: u64 = u64::MAX;

/// Some rows of tables and views, in one opening of RocksDB.
pub(crate) struct Recent {
    /// By full key: a sequence number in 8 bytes, and the row. One that is full starts over.
    shards: [Mutex<ByteMap>; SHARDS],
    shard_bytes: usize,
    /// Those of keys, and then those of relations.
    stamps: Box<[AtomicU64]>,
    hasher: RandomState,
}

/// The stamps that one write must leave, by position.
pub(crate) struct Stamps(Vec<usize>);

impl Recent {
    /// Keeps about `bytes` of rows.
    pub fn new(bytes: usize) -> Recent {
        Recent {
            shards: Default::default(),
            shard_bytes: bytes / SHARDS,
            stamps: repeat_with(AtomicU64::default).take(KEY_STAMPS + RELATION_STAMPS).collect(),
            hasher: RandomState::default(),
        }
    }

    /// The row of `relation` under `key` in the snapshot of `sequence`, where `read` finds it by its
    /// full key.
    pub fn row(
        &self,
        relation: RelationId,
        key: &[u8],
        sequence: u64,
        read: impl FnOnce(&[u8]) -> Result<Option<Vec<u8>>>,
    ) -> Result<Option<Vec<u8>>> {
        let (hash, key) = (self.hash(relation, key), Space::rows(relation).key(key));
        let shard = &self.shards[hash / KEY_STAMPS % SHARDS];
        // Only a stamp that is read after the row covers the snapshot that the row is from.
        let stamp = |at: usize| self.stamps[at].load(Acquire);
        let written = || stamp(hash % KEY_STAMPS).max(stamp(stamp_of(relation)));
        let rows = shard.lock();
        if let Some((read_at, row)) =
            rows.find(&key).and_then(|entry| rows.value(entry)?.split_first_chunk())
            && written() <= sequence.min(u64::from_le_bytes(*read_at))
        {
            return Ok(Some(row.to_vec()));
        }
        drop(rows);

        let row = read(&key)?;
        let is_lasting =
            |row: &[u8]| key.len() + row.len() <= MAX_ROW_BYTES && written() <= sequence;
        if let Some(row) = row.as_deref().filter(|row| is_lasting(row)) {
            let (value, mut rows) = ([&sequence.to_le_bytes()[..], row].concat(), shard.lock());
            let entry = rows.intern(&key);
            rows.set(entry, Some(&value));
            if rows.memory() > self.shard_bytes {
                *rows = ByteMap::default();
            }
        }
        Ok(row)
    }

    /// Those that writing `batch` must leave.
    pub fn stamps(&self, batch: &Batch) -> Stamps {
        let mut stamps: Vec<_> = batch.cleared().map(stamp_of).collect();
        for run in batch.keyed.runs() {
            let relation = run.space.relation();
            match run.len() {
                _ if run.space != Space::rows(relation) => {}
                count @ ..=FEW_KEYS => {
                    stamps
                        .extend((0..count).map(|at| self.hash(relation, run.key(at)) % KEY_STAMPS));
                }
                _ => stamps.push(stamp_of(relation)),
            }
        }
        Stamps(stamps)
    }

    /// Calls `write`, which gives the sequence number after it. If that fails, the rows that it may
    /// have changed are not served again.
    pub fn write(&self, Stamps(stamps): Stamps, write: impl FnOnce() -> Result<u64>) -> Result<()> {
        let stamp = |with| stamps.iter().for_each(|&at| self.stamps[at].store(with, Release));
        stamp(WRITING);
        write().map(stamp)
    }

    /// The memory that the rows take.
    pub fn memory(&self) -> usize {
        self.shards.iter().map(|rows| rows.lock().memory()).sum()
    }

    /// Frees that.
    pub fn clear(&self) {
        self.shards.iter().for_each(|rows| *rows.lock() = ByteMap::default());
    }

    fn hash(&self, relation: RelationId, key: &[u8]) -> usize {
        self.hasher.hash_one((relation.0, key)) as usize
    }
}

fn stamp_of(relation: RelationId) -> usize {
    KEY_STAMPS + relation.0 as usize % RELATION_STAMPS
}

//! The size of each section of a state, which all of its shards add to.
//!
//! Each shard reports its changes as it is flushed. The last one of a commit writes the sums, so
//! shards may be flushed in any order, on any threads.

use std::collections::{BTreeMap, BTreeSet};

use freshet_types::{Error, Result};

use super::{DIRECTORY, ENTRY, head};
use crate::{Batch, Direction, KeyRange, Snapshot, Space, varint};

pub(super) struct Directory {
    space: Space,
    sizes: BTreeMap<i64, u64>,
    bytes: u64,
    /// Sections whose size is yet to be written.
    resized: BTreeSet<i64>,
    /// Dropped sections whose entries are yet to be deleted, as one range each.
    doomed: BTreeSet<i64>,
    shards: usize,
    flushed: usize,
}

impl Directory {
    pub fn read(snapshot: &Snapshot, space: Space, shards: usize) -> Result<Directory> {
        let (mut sizes, records) = (BTreeMap::new(), KeyRange::prefix(&[DIRECTORY]));
        snapshot.scan(space, &records, Direction::Ascending, |key, mut value| {
            let number = key.last_chunk().ok_or_else(|| Error::corrupt("bad state directory"))?;
            sizes.insert(i64::from_be_bytes(*number) ^ i64::MIN, varint::take(&mut value)? as u64);
            Ok(true)
        })?;
        let (bytes, resized, doomed) = (sizes.values().sum(), BTreeSet::new(), BTreeSet::new());
        Ok(Directory { space, sizes, bytes, resized, doomed, shards, flushed: 0 })
    }

    /// Each section that holds anything, with its size.
    pub fn sizes(&self) -> impl Iterator<Item = (i64, u64)> {
        self.sizes.iter().map(|(&section, &bytes)| (section, bytes))
    }

    pub fn resize(&mut self, section: i64, change: i64) {
        let size = self.sizes.entry(section).or_default();
        *size = size.wrapping_add_signed(change);
        self.bytes = self.bytes.wrapping_add_signed(change);
        self.resized.insert(section);
    }

    /// Forgets a section. With `by_range`, also deletes its entries.
    pub fn remove(&mut self, section: i64, by_range: bool) {
        self.bytes = self.bytes.wrapping_sub(self.sizes.remove(&section).unwrap_or(0));
        self.resized.insert(section);
        self.doomed.extend(by_range.then_some(section));
    }

    /// Ends the report of one shard. If it is the last, writes what changed and returns the size of
    /// the whole state.
    pub fn flush(&mut self, batch: &mut Batch) -> Option<u64> {
        self.flushed = (self.flushed + 1) % self.shards;
        if self.flushed > 0 {
            return None;
        }
        for section in std::mem::take(&mut self.resized) {
            let size = self.sizes.get(&section).copied().unwrap_or(0);
            if size == 0 {
                self.sizes.remove(&section);
            }
            let (bytes, length) = varint::bytes(size as i64);
            batch.set(self.space, &head(DIRECTORY, section), (size > 0).then(|| &bytes[..length]));
        }
        for section in std::mem::take(&mut self.doomed) {
            batch.delete_range(self.space, &KeyRange::prefix(&head(ENTRY, section)));
        }
        Some(self.bytes)
    }
}

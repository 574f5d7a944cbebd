//! An operator's state: byte strings in RocksDB, behind a cache that can be shrunk at will.
//!
//! An operator first [loads](KeyedState::load) the distinct keys of a batch, which fetches the
//! misses in one multi-get, and then computes with no I/O. What it changes stays in the cache
//! until the commit [flushes](KeyedState::flush) it, so a hot key is written once per commit.
//!
//! State is divided into numbered sections, which lead the stored key. A windowed operator gives
//! each window its own, so that a closed window is one range; the others use section 0. A small
//! directory records each section's size. It tells which windows are open, and which sections are
//! worth reading whole, after which a key that is not in the cache is known not to exist.
//!
//! Several workers each have a shard of a state: a cache of their own, over keys that no other uses.

mod directory;
mod order;
mod ranges;
mod read;
mod section;
mod sections;
mod shard;

use std::ops::RangeInclusive;
use std::sync::Arc;

use freshet_types::Result;
use parking_lot::Mutex;

use self::directory::Directory;
use self::ranges::complete;
use self::section::Section;
use self::sections::Sections;
pub use self::shard::Shard;
use crate::{Batch, Direction, KeyRange, Snapshot, Space, varint};

/// Leads the keys of the directory.
const DIRECTORY: u8 = 0;
/// Leads the keys of the entries.
const ENTRY: u8 = 1;

/// Where a loaded key is in the cache. Good until the next flush, or until its section is dropped.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    place: u32,
    entry: u32,
}

/// A map from a section and a key to a value.
pub struct KeyedState {
    space: Space,
    directory: Arc<Mutex<Directory>>,
    shard: Shard,
    preload_bytes: u64,
    sections: Sections,
    /// Sections used since the last flush.
    touched: Vec<i64>,
    dropped: Vec<(i64, Section)>,
    stored_bytes: u64,
    memory: usize,
}

impl KeyedState {
    /// Opens the state in `space` as `count` shards. No two may use the same key, all must drop the
    /// same sections, and a commit that flushes one must flush all.
    ///
    /// A section of up to `preload_bytes` is read whole once it has been used enough to repay that.
    pub fn open_shards(
        snapshot: &Snapshot,
        space: Space,
        preload_bytes: u64,
        count: usize,
    ) -> Result<Vec<KeyedState>> {
        let directory = Directory::read(snapshot, space, count)?;
        let sizes: Vec<_> = directory.sizes().collect();
        let directory = Arc::new(Mutex::new(directory));
        let shard = |index| KeyedState {
            space,
            directory: directory.clone(),
            shard: Shard { index, count, offset: None },
            preload_bytes,
            sections: sizes.iter().map(|&(number, size)| (number, Section::stored(size))).collect(),
            touched: Vec::new(),
            dropped: Vec::new(),
            stored_bytes: if index == 0 { sizes.iter().map(|(_, size)| size).sum() } else { 0 },
            memory: 0,
        };
        Ok((0..count).map(shard).collect())
    }

    /// Says that each key belongs to the [`Shard::of`] its bytes from `offset` on. Only then does
    /// [`for_each`](Self::for_each) leave out the keys of other shards.
    pub fn sharded_from(mut self, offset: usize) -> KeyedState {
        self.shard.offset = Some(offset);
        self
    }

    /// The value of a loaded key.
    #[inline]
    pub fn get(&self, slot: Slot) -> Option<&[u8]> {
        self.sections[slot.place].entries().value(slot.entry)
    }

    /// Sets or deletes a loaded key.
    #[inline]
    pub fn set(&mut self, slot: Slot, value: Option<&[u8]>) {
        self.sections[slot.place].set(slot.entry, value);
    }

    /// Sets a key that is known to have no value, in the section of `beside`. It need not be loaded.
    pub fn create(&mut self, beside: Slot, key: &[u8], value: &[u8]) {
        let section = &mut self.sections[beside.place];
        let (entry, _) = section.admit(key);
        section.set(entry, Some(value));
    }

    /// Adds `change` to the count that a loaded key holds, and returns the count before. A count of
    /// zero is no value.
    #[inline]
    pub fn add(&mut self, slot: Slot, change: i64) -> Result<i64> {
        let before = self.get(slot).map_or(Ok(0), |mut count| varint::take(&mut count))?;
        let (bytes, length) = varint::bytes(before + change);
        self.set(slot, (before + change != 0).then_some(&bytes[..length]));
        Ok(before)
    }

    /// Those of the sections `within` that may hold anything, in order.
    pub fn sections(&self, within: RangeInclusive<i64>) -> impl Iterator<Item = i64> {
        self.sections.numbers(within)
    }

    /// Drops every section before `number`.
    pub fn drop_sections_before(&mut self, number: i64) {
        while let Some(first) = self.first_section().filter(|&first| first < number) {
            self.drop_section(first);
        }
    }

    /// The least section, if there is any.
    pub fn first_section(&self) -> Option<i64> {
        self.sections.numbers(i64::MIN..=i64::MAX).next()
    }

    /// Calls `visit` with each key and value of a section, in key order. One that is too large to be
    /// read whole goes past the cache.
    pub fn for_each(
        &mut self,
        snapshot: &Snapshot,
        number: i64,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        let place = self.section(snapshot, number, usize::MAX)?;
        if self.sections[place].is_complete() {
            return self.sections[place].for_each(visit);
        }
        let mut outcome = Ok(());
        self.range(snapshot, number, &KeyRange::default(), Direction::Ascending, |key, value| {
            if self.shard.may_hold(key) {
                outcome = visit(key, value);
            }
            outcome.is_ok()
        })?;
        outcome
    }

    /// Deletes a section, which must never be used again.
    pub fn drop_section(&mut self, number: i64) {
        if let Some(mut section) = self.sections.remove(number) {
            self.memory -= section.accounted_memory();
            if section.is_stored() {
                section.prepare_drop();
                self.dropped.push((number, section));
            }
        }
    }

    /// Moves the changes since the last flush into `batch`. If that batch is not written, the
    /// cache is ahead of the disk and this value must be thrown away.
    pub fn flush(&mut self, batch: &mut Batch) {
        let mut directory = self.directory.lock();
        for (number, section) in self.dropped.drain(..) {
            directory.remove(number, !section.is_complete());
            section.delete_cached(batch, self.space, &head(ENTRY, number));
        }
        for &number in &self.touched {
            let growth = |it: &Section| it.bytes() as i64 - it.flushed_bytes() as i64;
            if let Some(growth) = self.sections.get(number).map(growth).filter(|&it| it != 0) {
                directory.resize(number, growth);
            }
        }
        self.stored_bytes = directory.flush(batch).unwrap_or(0);
        drop(directory);
        for number in self.touched.drain(..) {
            let Some(place) = self.sections.place(number) else { continue };
            let section = &mut self.sections[place];
            self.memory -= section.accounted_memory();
            section.flush(batch, self.space, &head(ENTRY, number));
            self.memory += section.accounted_memory();
        }
    }

    /// Evicts the least used keys; four times in a row, all. Only for after a flush was written.
    pub fn evict(&mut self) {
        debug_assert!(self.touched.is_empty());
        self.memory = 0;
        let stored = std::mem::take(&mut self.sections).into_all().filter(|(_, it)| it.is_stored());
        for (number, mut section) in stored {
            section.evict();
            self.memory += section.accounted_memory();
            self.sections.insert(number, section);
        }
    }

    /// The memory that the cache held at the last flush or eviction.
    pub fn memory(&self) -> usize {
        self.memory
    }

    /// What the cache has grown by since the last flush, and what the next will put in its batch.
    pub fn dirty_bytes(&self) -> usize {
        let touched = self.touched.iter().filter_map(|&number| self.sections.get(number));
        touched.map(Section::pending_bytes).sum()
    }

    /// The size of all keys and values at the last flush. One shard tells it for all.
    pub fn stored_bytes(&self) -> u64 {
        self.stored_bytes
    }

    /// The place of a section in which about so many `keys` are about to be used.
    fn section(&mut self, snapshot: &Snapshot, number: i64, keys: usize) -> Result<u32> {
        let known = self.sections.place(number);
        let place = known.unwrap_or_else(|| self.sections.insert(number, Section::empty()));
        let section = &mut self.sections[place];
        if section.touch() {
            self.touched.push(number);
        }
        let fits = section.bytes() * self.shard.copies() <= self.preload_bytes;
        if fits && section.is_worth_reading(keys as u64) {
            complete(snapshot, self.space, self.shard, number, section)?;
        }
        Ok(place)
    }
}

/// What comes before the key of an entry, or the whole key of a directory record.
fn head(kind: u8, section: i64) -> [u8; 9] {
    let mut head = [kind; 9];
    head[1..].copy_from_slice(&(section ^ i64::MIN).to_be_bytes());
    head
}

//! The cached part of one section of an operator's state.

use std::ops::Range;

use freshet_types::Result;

use super::ranges::Ranges;
use crate::{Batch, ByteMap, RowEdits, Space};

/// Range deletions slow down every read until they are compacted away, so a dropped section with
/// no more than this many keys is deleted key by key.
const POINT_DELETES: usize = 256;

/// A flag of an entry: RocksDB has a value for the key.
const STORED: u8 = 1;
/// The value has changed since the last flush.
const DIRTY: u8 = 2;
/// One use of the key after its first. Each lets it outlast one eviction.
const USE: u8 = 4;
/// The bits that count them, up to three.
const USES: u8 = 3 * USE;

/// What an edit takes in a batch beside its key and value: a head, two offsets and a flag.
const EDIT_BYTES: usize = 9 + 2 * size_of::<usize>() + 1;
/// Reading this many bytes of a section in order takes about as long as looking up one key.
const BYTES_PER_LOOKUP: u64 = 256;
/// A section that costs no more than this many lookups to read whole is read at its first use.
const FREE_LOOKUPS: u64 = 1024;

/// A key in the cache without a value is known to have none.
#[derive(Default)]
pub(super) struct Section {
    entries: ByteMap,
    flags: Vec<u8>,
    dirty: Vec<u32>,
    /// What they will take in a batch.
    dirty_bytes: usize,
    pub ranges: Ranges,
    /// Every key that has a value is in the cache.
    complete: bool,
    /// How many keys have been used since the cache last lost some, until it is read whole.
    lookups: Option<u64>,
    touched: bool,
    /// The size of all keys and values, cached or not.
    bytes: u64,
    flushed_bytes: u64,
    accounted_memory: usize,
}

impl Section {
    pub(super) fn empty() -> Section {
        Section { complete: true, ..Section::default() }
    }

    pub(super) fn stored(bytes: u64) -> Section {
        Section { lookups: Some(0), bytes, flushed_bytes: bytes, ..Section::default() }
    }

    #[inline]
    pub(super) fn entries(&self) -> &ByteMap {
        &self.entries
    }

    pub(super) fn dirty(&self) -> &[u32] {
        &self.dirty
    }

    /// What the cache has grown by since the last flush, and what flushing will take.
    pub(super) fn pending_bytes(&self) -> usize {
        let grown =
            (self.entries.memory() + self.flags.capacity()).saturating_sub(self.accounted_memory);
        grown + size_of_val(&self.dirty[..]) + self.dirty_bytes
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(super) fn flushed_bytes(&self) -> u64 {
        self.flushed_bytes
    }

    pub(super) fn accounted_memory(&self) -> usize {
        self.accounted_memory
    }

    pub(super) fn is_stored(&self) -> bool {
        self.flushed_bytes > 0
    }

    pub(super) fn is_complete(&self) -> bool {
        self.complete
    }

    pub(super) fn set_complete(&mut self) {
        self.complete = true;
    }

    /// True on the first call since the last flush.
    pub(super) fn touch(&mut self) -> bool {
        !std::mem::replace(&mut self.touched, true)
    }

    /// Counts `keys` that may have to be looked up. True, once, when the lookups so far have cost
    /// as much as reading the section whole would. So a lone write never waits for a large one.
    pub(super) fn is_worth_reading(&mut self, keys: u64) -> bool {
        let Some(lookups) = &mut self.lookups else { return false };
        *lookups = lookups.saturating_add(keys);
        let is_due = *lookups >= (self.bytes / BYTES_PER_LOOKUP).saturating_sub(FREE_LOOKUPS);
        self.lookups.take_if(|_| is_due).is_some()
    }

    /// The entry of `key`, and whether it is new to the cache.
    pub(super) fn admit(&mut self, key: &[u8]) -> (u32, bool) {
        let entry = self.entries.intern(key);
        (entry, mark_used(&mut self.flags, entry))
    }

    /// Gives `each` the entry of each key. Returns the entries that RocksDB must be asked for.
    #[inline]
    pub(super) fn admit_all<'a>(
        &mut self,
        keys: impl Iterator<Item = &'a [u8]>,
        mut each: impl FnMut(u32),
    ) -> Range<u32> {
        let known = self.flags.len() as u32;
        self.entries.intern_all(keys, |entry| {
            mark_used(&mut self.flags, entry);
            each(entry);
        });
        known..if self.complete { known } else { self.flags.len() as u32 }
    }

    /// Records what RocksDB holds for an entry.
    pub(super) fn fill(&mut self, entry: u32, value: &[u8]) {
        self.entries.set(entry, Some(value));
        self.flags[entry as usize] |= STORED;
    }

    /// Records what RocksDB holds for a key, unless the cache knows better.
    pub(super) fn remember(&mut self, key: &[u8], value: &[u8]) {
        if let (entry, true) = self.admit(key) {
            self.fill(entry, value);
        }
    }

    /// The value of an entry, which reading it this way keeps in the cache.
    #[inline]
    pub(super) fn used(&mut self, entry: u32) -> Option<&[u8]> {
        mark_used(&mut self.flags, entry);
        self.entries.value(entry)
    }

    #[inline]
    pub(super) fn set(&mut self, entry: u32, value: Option<&[u8]>) {
        let (key, old) = (self.entries.key(entry), self.entries.value(entry));
        if old == value {
            return;
        }
        let (key, [old, new]) = (key.len(), [old, value].map(|value| value.map(<[u8]>::len)));
        // One more than the lengths, so that only a section without entries has no bytes.
        let size = |value: Option<usize>| value.map_or(0, |value| 1 + key + value) as u64;
        self.bytes = self.bytes + size(new) - size(old);
        if old.is_some() != new.is_some() {
            self.ranges.note(entry);
        }
        self.entries.set(entry, value);
        let flags = &mut self.flags[entry as usize];
        self.dirty_bytes += new.unwrap_or(0);
        if *flags & DIRTY == 0 {
            *flags |= DIRTY;
            self.dirty.push(entry);
            self.dirty_bytes += key + EDIT_BYTES;
        } else {
            self.dirty_bytes -= old.unwrap_or(0);
        }
    }

    pub(super) fn for_each(&self, mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>) -> Result<()> {
        let mut entries: Vec<u32> = (0..self.entries.len() as u32).collect();
        self.entries.sort(&mut entries);
        for entry in entries {
            if let Some(value) = self.entries.value(entry) {
                visit(self.entries.key(entry), value)?;
            }
        }
        Ok(())
    }

    pub(super) fn flush(&mut self, batch: &mut Batch, space: Space, head: &[u8]) {
        let mut dirty = std::mem::take(&mut self.dirty);
        let entries = &self.entries;
        dirty.retain(|&entry| {
            let (flags, exists) = (&mut self.flags[entry as usize], entries.value(entry).is_some());
            let existed = *flags & STORED != 0;
            *flags = *flags & USES | if exists { STORED } else { 0 };
            existed || exists
        });
        entries.sort(&mut dirty);
        let edit = |entry| (entries.key(entry), entries.value(entry));
        batch.keyed.push_run(space, RowEdits::gather(head, &dirty, edit));
        self.ranges.flushed();
        (self.touched, self.dirty_bytes) = (false, 0);
        self.flushed_bytes = self.bytes;
        self.account();
    }

    /// Frees the cache of a dropped section, unless `delete_cached` will need its keys.
    pub(super) fn prepare_drop(&mut self) {
        if !self.complete || self.entries.len() > POINT_DELETES {
            *self = Section::stored(self.flushed_bytes);
        }
    }

    pub(super) fn delete_cached(self, batch: &mut Batch, space: Space, head: &[u8]) {
        for (key, _) in self.entries.keys().zip(&self.flags).filter(|(_, it)| **it & STORED != 0) {
            batch.set_parts(space, head, key, None);
        }
    }

    /// The same section with nothing in its cache. Nothing may be dirty.
    pub(super) fn emptied(&self) -> Section {
        Section { touched: self.touched, lookups: self.lookups, ..Section::stored(self.bytes) }
    }

    /// Takes one use from each key, and evicts those that have none. Most keys are seen only once,
    /// and so do not push out the few that come again and again. Nothing may be dirty.
    pub(super) fn evict(&mut self) {
        let entries = std::mem::take(&mut self.entries);
        self.ranges = Ranges::default();
        for (entry, flags) in (0..).zip(std::mem::take(&mut self.flags)) {
            match entries.value(entry) {
                Some(value) if flags & USES != 0 => {
                    let kept = self.entries.intern(entries.key(entry));
                    self.entries.set(kept, Some(value));
                    self.flags.push(flags - USE);
                }
                Some(_) => (self.complete, self.lookups) = (false, Some(0)),
                None => {}
            }
        }
        self.account();
    }

    fn account(&mut self) {
        self.accounted_memory =
            self.entries.memory() + self.flags.capacity() + self.ranges.memory();
    }
}

/// Returns whether `entry` is new, which it is if it is the first without flags.
#[inline]
fn mark_used(all: &mut Vec<u8>, entry: u32) -> bool {
    match all.get_mut(entry as usize) {
        Some(flags) => *flags += USE * u8::from(*flags < USES),
        None => {
            all.push(0);
            return true;
        }
    }
    false
}

//! The cached part of one section of an operator's state.

use std::collections::BTreeSet;
use std::ops::Bound;

use crate::{Batch, ByteMap, Direction, KeyRange, Space};

/// Range deletions slow down every read until they are compacted away, so a dropped section with
/// no more than this many keys is deleted key by key.
const POINT_DELETES: usize = 256;

#[derive(Clone, Copy, Default)]
struct Flags {
    /// RocksDB has a value for the key.
    stored: bool,
    /// The value has changed since the last flush.
    dirty: bool,
    /// The key has been used since the last eviction.
    used: bool,
}

/// A key in the cache without a value is known to have none.
#[derive(Default)]
pub(super) struct Section {
    entries: ByteMap,
    flags: Vec<Flags>,
    dirty: Vec<u32>,
    /// The dirty keys that have a value, if the state is ordered.
    unflushed: BTreeSet<Box<[u8]>>,
    /// Every key that has a value is in the cache.
    complete: bool,
    unused: bool,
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
        Section { unused: true, bytes, flushed_bytes: bytes, ..Section::default() }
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

    /// True on the first call since the section was found in the store.
    pub(super) fn take_first_use(&mut self) -> bool {
        std::mem::take(&mut self.unused)
    }

    /// The entry of `key`, and whether its value is known without asking RocksDB.
    #[inline]
    pub(super) fn admit(&mut self, key: &[u8]) -> (u32, bool) {
        let entry = self.entries.intern(key);
        let new = entry as usize == self.flags.len();
        if new {
            self.flags.push(Flags::default());
        }
        self.flags[entry as usize].used = true;
        (entry, self.complete || !new)
    }

    /// Records what RocksDB holds for an entry.
    pub(super) fn fill(&mut self, entry: u32, value: &[u8]) {
        self.entries.set(entry, Some(value));
        self.flags[entry as usize].stored = true;
    }

    #[inline]
    pub(super) fn find(&self, key: &[u8]) -> Option<&[u8]> {
        self.entries.value(self.entries.find(key)?)
    }

    #[inline]
    pub(super) fn value(&self, entry: u32) -> Option<&[u8]> {
        self.entries.value(entry)
    }

    /// What the cache knows of `key`, if anything.
    pub(super) fn cached(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        self.entries.find(key).map(|entry| self.value(entry))
    }

    #[inline]
    pub(super) fn set(&mut self, entry: u32, value: Option<&[u8]>, ordered: bool) {
        let (key, old) = (self.entries.key(entry), self.entries.value(entry));
        if old == value {
            return;
        }
        // One more than the lengths, so that only a section without entries has no bytes.
        let size = |value: Option<&[u8]>| value.map_or(0, |value| 1 + key.len() + value.len());
        self.bytes = self.bytes + size(value) as u64 - size(old) as u64;
        match (ordered, old, value) {
            (true, None, _) => _ = self.unflushed.insert(key.into()),
            (true, _, None) => _ = self.unflushed.remove(key),
            _ => {}
        }
        self.entries.set(entry, value);
        if !std::mem::replace(&mut self.flags[entry as usize].dirty, true) {
            self.dirty.push(entry);
        }
    }

    /// The keys in `range` that got a value since the last flush, with that value.
    pub(super) fn unflushed<'a>(
        &'a self,
        range: &'a KeyRange,
        direction: Direction,
    ) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let start = &range.start[..];
        let end =
            range.end.as_deref().map_or(Bound::Unbounded, |end| Bound::Excluded(end.max(start)));
        let mut keys = self.unflushed.range::<[u8], _>((Bound::Included(start), end));
        let keys = std::iter::from_fn(move || match direction {
            Direction::Ascending => keys.next(),
            Direction::Descending => keys.next_back(),
        });
        keys.filter_map(|key| Some((&key[..], self.find(key)?)))
    }

    pub(super) fn for_each(&self, mut visit: impl FnMut(&[u8], &[u8])) {
        let mut entries: Vec<u32> = (0..self.entries.len() as u32).collect();
        self.entries.sort(&mut entries);
        for entry in entries {
            if let Some(value) = self.value(entry) {
                visit(self.entries.key(entry), value);
            }
        }
    }

    pub(super) fn flush(&mut self, batch: &mut Batch, space: Space, head: &[u8]) {
        let mut dirty = std::mem::take(&mut self.dirty);
        self.entries.sort(&mut dirty);
        for entry in dirty {
            let (flags, value) = (&mut self.flags[entry as usize], self.entries.value(entry));
            if flags.stored || value.is_some() {
                batch.set_parts(space, head, self.entries.key(entry), value);
            }
            (flags.stored, flags.dirty) = (value.is_some(), false);
        }
        self.unflushed.clear();
        self.touched = false;
        self.flushed_bytes = self.bytes;
        self.account();
    }

    /// Frees the cache of a dropped section, unless `delete` will need its keys.
    pub(super) fn prepare_drop(&mut self) {
        if !self.complete || self.entries.len() > POINT_DELETES {
            *self = Section::stored(self.flushed_bytes);
        }
    }

    pub(super) fn delete(self, batch: &mut Batch, space: Space, head: &[u8]) {
        if !self.complete {
            return batch.delete_range(space, &KeyRange::prefix(head));
        }
        for (key, _) in self.entries.keys().zip(&self.flags).filter(|(_, flags)| flags.stored) {
            batch.set_parts(space, head, key, None);
        }
    }

    /// Second chance: a key that was used stays, but must be used again to survive the next round.
    pub(super) fn evict(&mut self) {
        let entries = std::mem::take(&mut self.entries);
        for (entry, flags) in (0..).zip(std::mem::take(&mut self.flags)) {
            match entries.value(entry) {
                Some(value) if flags.used => {
                    let kept = self.entries.intern(entries.key(entry));
                    self.entries.set(kept, Some(value));
                    self.flags.push(Flags { used: false, ..flags });
                }
                Some(_) => self.complete = false,
                None => {}
            }
        }
        self.account();
    }

    fn account(&mut self) {
        self.accounted_memory = self.entries.memory() + self.flags.capacity() * size_of::<Flags>();
    }
}

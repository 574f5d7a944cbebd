//! A hash map from byte strings to byte strings that does not allocate per entry.
//!
//! Entries are numbered from zero in the order in which they were first seen, so the map also
//! serves to number the distinct keys of a batch, and callers keep what else they know of an
//! entry in vectors beside it. Nothing is removed: to shrink a map, build a new one.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry as Probe;

/// Keys, each with an optional value, in one buffer.
#[derive(Default)]
pub struct ByteMap {
    index: HashTable<u32>,
    entries: Vec<Entry>,
    bytes: Vec<u8>,
    hasher: RandomState,
}

/// Where a key lies in `bytes`. Its value follows it.
#[derive(Clone, Copy)]
struct Entry {
    at: usize,
    key_length: u32,
    value_length: Option<u32>,
    room: u32,
}

impl Entry {
    #[inline]
    fn key<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.at..self.value_at()]
    }

    #[inline]
    fn value_at(&self) -> usize {
        self.at + self.key_length as usize
    }
}

#[inline]
fn hash(hasher: &RandomState, key: &[u8]) -> u64 {
    let mut hasher = hasher.build_hasher();
    hasher.write(key);
    hasher.finish()
}

impl ByteMap {
    /// The number of keys.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The number of `key`, if it has one.
    #[inline]
    pub fn find(&self, key: &[u8]) -> Option<u32> {
        self.index.find(hash(&self.hasher, key), |&entry| self.key(entry) == key).copied()
    }

    /// The number of `key`. A new key gets the next number, and no value.
    #[inline]
    pub fn intern(&mut self, key: &[u8]) -> u32 {
        let ByteMap { index, entries, bytes, hasher } = self;
        let key_of = |entry: &u32| entries[*entry as usize].key(bytes);
        let probe =
            index.entry(hash(hasher, key), |e| key_of(e) == key, |e| hash(hasher, key_of(e)));
        match probe {
            Probe::Occupied(found) => *found.get(),
            Probe::Vacant(vacant) => {
                let entry = entries.len() as u32;
                vacant.insert(entry);
                let key_length = key.len() as u32;
                entries.push(Entry { at: bytes.len(), key_length, value_length: None, room: 0 });
                bytes.extend_from_slice(key);
                entry
            }
        }
    }

    /// The key of an entry.
    #[inline]
    pub fn key(&self, entry: u32) -> &[u8] {
        self.entries[entry as usize].key(&self.bytes)
    }

    /// The keys, by number.
    pub fn keys(&self) -> impl ExactSizeIterator<Item = &[u8]> + Clone {
        self.entries.iter().map(|entry| entry.key(&self.bytes))
    }

    /// The value of an entry.
    #[inline]
    pub fn value(&self, entry: u32) -> Option<&[u8]> {
        let entry = &self.entries[entry as usize];
        Some(&self.bytes[entry.value_at()..][..entry.value_length? as usize])
    }

    /// Replaces the value of an entry.
    #[inline]
    pub fn set(&mut self, entry: u32, value: Option<&[u8]>) {
        let entry = &mut self.entries[entry as usize];
        entry.value_length = value.map(|value| value.len() as u32);
        let Some(value) = value else { return };
        if value.len() > entry.room as usize {
            if entry.value_at() + entry.room as usize != self.bytes.len() {
                let key = entry.at..entry.value_at();
                entry.at = self.bytes.len();
                self.bytes.extend_from_within(key);
            }
            // Growing by a share keeps the space left behind in proportion to the value.
            entry.room = (value.len() + value.len() / 4) as u32;
            self.bytes.resize(entry.value_at() + entry.room as usize, 0);
        }
        self.bytes[entry.value_at()..][..value.len()].copy_from_slice(value);
    }

    /// Orders `entries` by their keys.
    pub fn sort(&self, entries: &mut [u32]) {
        entries.sort_unstable_by(|&a, &b| self.key(a).cmp(self.key(b)));
    }

    /// The memory held.
    pub fn memory(&self) -> usize {
        self.index.allocation_size()
            + self.entries.capacity() * size_of::<Entry>()
            + self.bytes.capacity()
    }
}

//! A hash map from byte strings to byte strings that does not allocate per entry.
//!
//! Entries are numbered from zero in the order in which they were first seen, so the map also
//! serves to number the distinct keys of a batch, and callers keep what else they know of an
//! entry in vectors beside it. Nothing is removed: to shrink a map, build a new one.
//!
//! A lookup in a large map misses the processor's cache three times in a row: in the index, the
//! entries and the bytes. Looking up many keys in one call makes their misses overlap.

mod blocks;

use freshet_types::key::{self, HashIndex};

use self::blocks::{Address, Blocks};

/// How many keys are hashed, and have their memory fetched, before the first is looked up.
const AHEAD: usize = 32;
/// A map with fewer keys is in the processor's cache anyway.
const LARGE: usize = 4096;
/// The most room that is left after a new key for the value to come.
const MAX_USUAL_ROOM: usize = 48;
/// A value of more bytes is in the blocks, and only its address follows its key.
const LONG: u32 = 128;
/// The length of no value.
const ABSENT: u32 = u32::MAX;

/// Keys, each with an optional value.
#[derive(Default)]
pub struct ByteMap {
    index: HashIndex,
    entries: Vec<Entry>,
    bytes: Vec<u8>,
    blocks: Blocks,
    /// What small values have needed. A new key is given as much, so that it need not move.
    usual_room: Room,
}

/// Where a key lies in `bytes`. Its value follows it.
#[derive(Clone, Copy)]
struct Entry {
    /// The position of the key, above one byte for the value's [`Room`].
    place: usize,
    key_length: u32,
    value_length: u32,
}

impl Entry {
    #[inline]
    fn at(&self) -> usize {
        self.place >> 8
    }

    #[inline]
    fn value_at(&self) -> usize {
        self.at() + self.key_length as usize
    }

    #[inline]
    fn room(&self) -> usize {
        Room(self.place as u8).bytes()
    }

    /// Where its value is, if that is long.
    #[inline]
    fn address<'a>(&self, bytes: &'a [u8]) -> Option<&'a Address> {
        (LONG + 1..ABSENT)
            .contains(&self.value_length)
            .then(|| bytes[self.value_at()..].first_chunk())?
    }

    #[inline]
    fn key<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.at()..self.value_at()]
    }
}

/// One of the sizes 0 to 8, 10, 12, 14, 16, 20, 24 and so on. Growing by a share keeps the space
/// that a value leaves behind in proportion to it.
#[derive(Clone, Copy, Default)]
struct Room(u8);

impl Room {
    fn at_least(bytes: usize) -> Room {
        let shift = bytes.max(4).ilog2() - 2;
        Room((4 * shift as usize + bytes.div_ceil(1 << shift)) as u8)
    }

    #[inline]
    fn bytes(self) -> usize {
        let shift = usize::from(self.0 / 4).saturating_sub(1);
        (usize::from(self.0) - 4 * shift) << shift
    }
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
        self.find_hashed(self.index.hash(key), key)
    }

    /// Calls `each` with what [`find`](Self::find) gives for each of `keys`.
    #[inline]
    pub fn find_all<'a>(
        &self,
        mut keys: impl Iterator<Item = &'a [u8]>,
        mut each: impl FnMut(Option<u32>),
    ) {
        let (mut block, mut count) = ([(0, &[][..]); AHEAD], AHEAD);
        while count == AHEAD {
            count = self.prepare(&mut keys, &mut block);
            block[..count].iter().for_each(|&(hash, key)| each(self.find_hashed(hash, key)));
        }
    }

    /// The number of `key`. A new key gets the next number, and no value.
    #[inline]
    pub fn intern(&mut self, key: &[u8]) -> u32 {
        self.intern_hashed(self.index.hash(key), key)
    }

    /// Calls `each` with what [`intern`](Self::intern) gives for each of `keys`.
    #[inline]
    pub fn intern_all<'a>(
        &mut self,
        mut keys: impl Iterator<Item = &'a [u8]>,
        mut each: impl FnMut(u32),
    ) {
        let (mut block, mut count) = ([(0, &[][..]); AHEAD], AHEAD);
        while count == AHEAD {
            count = self.prepare(&mut keys, &mut block);
            block[..count].iter().for_each(|&(hash, key)| each(self.intern_hashed(hash, key)));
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
        let length = entry.value_length as usize;
        match entry.value_length {
            ..=LONG => Some(&self.bytes[entry.value_at()..][..length]),
            _ => Some(self.blocks.get(entry.address(&self.bytes)?, length)),
        }
    }

    /// Replaces the value of an entry.
    #[inline]
    pub fn set(&mut self, entry: u32, value: Option<&[u8]>) {
        let entry = &mut self.entries[entry as usize];
        let Some(mut value) = value else { return entry.value_length = ABSENT };
        let length = value.len() as u32;
        let address;
        if length > LONG {
            address = self.blocks.put(entry.address(&self.bytes), value);
            value = &address;
        }
        entry.value_length = length;
        if value.len() > entry.room() {
            let (mut at, room) = (entry.at(), Room::at_least(value.len() + value.len() / 8));
            if entry.value_at() + entry.room() != self.bytes.len() {
                at = self.bytes.len();
                self.bytes.extend_from_within(entry.at()..entry.value_at());
            }
            entry.place = at << 8 | usize::from(room.0);
            self.bytes.resize(entry.value_at() + room.bytes(), 0);
            if room.bytes() <= MAX_USUAL_ROOM {
                self.usual_room = room;
            }
        }
        self.bytes[entry.value_at()..][..value.len()].copy_from_slice(value);
    }

    /// Orders `entries` by their keys.
    pub fn sort(&self, entries: &mut [u32]) {
        key::sort(entries, |entry| self.key(entry));
    }

    /// The memory held.
    pub fn memory(&self) -> usize {
        let entries = self.entries.capacity() * size_of::<Entry>();
        self.index.memory() + entries + self.bytes.capacity() + self.blocks.memory()
    }

    /// Fills `block` with the next keys and their hashes, and reads the memory that looking them
    /// up will need. Returns how many there are.
    #[inline]
    fn prepare<'a>(
        &self,
        keys: &mut impl Iterator<Item = &'a [u8]>,
        block: &mut [(u32, &'a [u8]); AHEAD],
    ) -> usize {
        let mut count = 0;
        for (hashed, key) in block.iter_mut().zip(keys) {
            (*hashed, count) = ((self.index.hash(key), key), count + 1);
        }
        if self.len() >= LARGE {
            let mut guesses = [0; AHEAD];
            let guesses = &mut guesses[..count];
            guesses.iter_mut().zip(&*block).for_each(|(it, key)| *it = self.index.guess(key.0));
            let first_byte = |entry: &u32| self.bytes.get(self.entries[*entry as usize].at());
            std::hint::black_box(guesses.iter().filter_map(first_byte).fold(0, |all, it| all | it));
        }
        count
    }

    #[inline]
    fn find_hashed(&self, hash: u32, key: &[u8]) -> Option<u32> {
        self.index.find(hash, |entry| self.key(entry) == key)
    }

    #[inline]
    fn intern_hashed(&mut self, hash: u32, key: &[u8]) -> u32 {
        let ByteMap { index, entries, bytes, usual_room, .. } = self;
        let entry = index.number(hash, |entry| entries[entry as usize].key(bytes) == key);
        if entry as usize == entries.len() {
            let place = bytes.len() << 8 | usize::from(usual_room.0);
            entries.push(Entry { place, key_length: key.len() as u32, value_length: ABSENT });
            bytes.extend_from_slice(key);
            bytes.resize(bytes.len() + usual_room.bytes(), 0);
        }
        entry
    }
}

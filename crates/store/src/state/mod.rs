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

mod section;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use freshet_types::{Error, Packed, Result};

use self::section::Section;
use crate::{Batch, Direction, KeyRange, Snapshot, Space, varint};

/// Leads the keys of the directory.
const DIRECTORY: u8 = 0;
/// Leads the keys of the entries.
const ENTRY: u8 = 1;

/// Where a loaded key is in the cache. Good until the next flush.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    section: i64,
    entry: u32,
}

/// A map from a section and a key to a value.
pub struct KeyedState {
    space: Space,
    ordered: bool,
    preload_bytes: u64,
    sections: BTreeMap<i64, Section>,
    /// Sections used since the last flush.
    touched: Vec<i64>,
    dropped: Vec<(i64, Section)>,
    stored_bytes: u64,
    memory: usize,
}

impl KeyedState {
    /// Opens the state in `space`. A section of up to `preload_bytes` is read whole on first use.
    pub fn open(snapshot: &Snapshot, space: Space, preload_bytes: u64) -> Result<KeyedState> {
        let mut sections = BTreeMap::new();
        let directory = KeyRange::prefix(&[DIRECTORY]);
        snapshot.scan(space, &directory, Direction::Ascending, |key, mut value| {
            let number = key.last_chunk().ok_or_else(|| Error::corrupt("bad state directory"))?;
            let number = i64::from_be_bytes(*number) ^ i64::MIN;
            sections.insert(number, Section::stored(varint::take(&mut value)? as u64));
            Ok(true)
        })?;
        let stored_bytes = sections.values().map(Section::bytes).sum();
        Ok(KeyedState {
            space,
            ordered: false,
            preload_bytes,
            sections,
            touched: Vec::new(),
            dropped: Vec::new(),
            stored_bytes,
            memory: 0,
        })
    }

    /// Pays for keeping unflushed keys in order, which [`KeyedState::range`] needs.
    pub fn ordered(mut self) -> KeyedState {
        self.ordered = true;
        self
    }

    /// Brings `keys` into the cache, whether they have a value or not.
    pub fn load<'a>(
        &mut self,
        snapshot: &Snapshot,
        keys: impl Iterator<Item = (i64, &'a [u8])>,
    ) -> Result<Vec<Slot>> {
        let mut slots = Vec::with_capacity(keys.size_hint().0);
        let (mut missed, mut missed_keys) = (Vec::new(), Packed::new());
        let mut keys = keys.peekable();
        while let Some(&(number, _)) = keys.peek() {
            let section = self.section(snapshot, number)?;
            while let Some((_, key)) = keys.next_if(|&(next, _)| next == number) {
                let (entry, known) = section.admit(key);
                let slot = Slot { section: number, entry };
                slots.push(slot);
                if !known {
                    missed.push(slot);
                    missed_keys.push_with(|bytes| {
                        bytes.extend_from_slice(&head(ENTRY, number));
                        bytes.extend_from_slice(key);
                    });
                }
            }
        }
        snapshot.get_many(self.space, &missed_keys, |index, value| {
            let Slot { section, entry } = missed[index];
            self.loaded(section).fill(entry, value);
        })?;
        Ok(slots)
    }

    /// The values of `keys` in section 0, for an operator that will not change them.
    pub fn read(&mut self, snapshot: &Snapshot, keys: &Packed) -> Result<Vec<Option<&[u8]>>> {
        if self.section(snapshot, 0)?.is_complete() {
            // Loading would fill the cache with keys that are already known to be absent.
            let section = &self.sections[&0];
            return Ok(keys.iter().map(|key| section.find(key)).collect());
        }
        let slots = self.load(snapshot, keys.iter().map(|key| (0, key)))?;
        Ok(slots.into_iter().map(|slot| self.get(slot)).collect())
    }

    /// The value of a loaded key.
    #[inline]
    pub fn get(&self, slot: Slot) -> Option<&[u8]> {
        self.sections[&slot.section].value(slot.entry)
    }

    /// Sets or deletes a loaded key.
    #[inline]
    pub fn set(&mut self, slot: Slot, value: Option<&[u8]>) {
        let ordered = self.ordered;
        self.loaded(slot.section).set(slot.entry, value, ordered);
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

    /// Calls `visit` with each key and value of a section that lies in `range`, going in
    /// `direction`, for as long as it returns true. Needs an [ordered](Self::ordered) state.
    pub fn range(
        &self,
        snapshot: &Snapshot,
        number: i64,
        range: &KeyRange,
        direction: Direction,
        mut visit: impl FnMut(&[u8], &[u8]) -> bool,
    ) -> Result<()> {
        debug_assert!(self.ordered);
        let Some(section) = self.sections.get(&number) else { return Ok(()) };
        let mut unflushed = section.unflushed(range, direction).peekable();
        let mut goes_on = true;
        if section.is_stored() {
            scan(snapshot, self.space, number, range, direction, |key, stored| {
                let precedes = |(new, _): &(&[u8], &[u8])| match direction {
                    Direction::Ascending => *new < key,
                    Direction::Descending => *new > key,
                };
                while goes_on && let Some((key, value)) = unflushed.next_if(precedes) {
                    goes_on = visit(key, value);
                }
                unflushed.next_if(|(new, _)| *new == key);
                if goes_on && let Some(value) = section.cached(key).unwrap_or(Some(stored)) {
                    goes_on = visit(key, value);
                }
                goes_on
            })?;
        }
        while goes_on && let Some((key, value)) = unflushed.next() {
            goes_on = visit(key, value);
        }
        Ok(())
    }

    /// The first key of `range` that has a value, going in `direction`.
    pub fn neighbour(
        &self,
        snapshot: &Snapshot,
        number: i64,
        range: &KeyRange,
        direction: Direction,
    ) -> Result<Option<Vec<u8>>> {
        let mut first = None;
        self.range(snapshot, number, range, direction, |key, _| {
            first = Some(key.to_vec());
            false
        })?;
        Ok(first)
    }

    /// Those of the sections `within` that may hold anything, in order.
    pub fn sections(&self, within: RangeInclusive<i64>) -> impl Iterator<Item = i64> {
        let within = (!within.is_empty()).then_some(within);
        within.into_iter().flat_map(|within| self.sections.range(within)).map(|(&number, _)| number)
    }

    /// Drops every section before `number`.
    pub fn drop_sections_before(&mut self, number: i64) {
        while let Some(first) = self.first_section().filter(|&first| first < number) {
            self.drop_section(first);
        }
    }

    /// The least section, if there is any.
    pub fn first_section(&self) -> Option<i64> {
        self.sections.keys().next().copied()
    }

    /// Calls `visit` with each key and value of a section, in key order.
    pub fn for_each(
        &mut self,
        snapshot: &Snapshot,
        number: i64,
        visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        let space = self.space;
        let section = self.section(snapshot, number)?;
        complete(snapshot, space, number, section)?;
        section.for_each(visit);
        Ok(())
    }

    /// Deletes a section, which must never be used again.
    pub fn drop_section(&mut self, number: i64) {
        if let Some(mut section) = self.sections.remove(&number) {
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
        for (number, section) in self.dropped.drain(..) {
            self.stored_bytes -= section.flushed_bytes();
            section.delete(batch, self.space, &head(ENTRY, number));
            batch.set(self.space, &head(DIRECTORY, number), None);
        }
        let mut size = Vec::new();
        for number in self.touched.drain(..) {
            let Some(section) = self.sections.get_mut(&number) else { continue };
            if section.bytes() != section.flushed_bytes() {
                self.stored_bytes = self.stored_bytes + section.bytes() - section.flushed_bytes();
                size.clear();
                varint::put(&mut size, section.bytes() as i64);
                let size = (section.bytes() > 0).then_some(&size[..]);
                batch.set(self.space, &head(DIRECTORY, number), size);
            }
            self.memory -= section.accounted_memory();
            section.flush(batch, self.space, &head(ENTRY, number));
            self.memory += section.accounted_memory();
        }
    }

    /// Evicts the keys not used since the last eviction. Only for right after a flush was written.
    pub fn evict(&mut self) {
        debug_assert!(self.touched.is_empty());
        self.sections.retain(|_, section| section.is_stored());
        self.sections.values_mut().for_each(Section::evict);
        self.memory = self.sections.values().map(Section::accounted_memory).sum();
    }

    /// The memory that the cache held at the last flush or eviction.
    pub fn memory(&self) -> usize {
        self.memory
    }

    /// The size of all keys and values at the last flush.
    pub fn stored_bytes(&self) -> u64 {
        self.stored_bytes
    }

    fn section(&mut self, snapshot: &Snapshot, number: i64) -> Result<&mut Section> {
        let section = self.sections.entry(number).or_insert_with(Section::empty);
        if section.touch() {
            self.touched.push(number);
        }
        if section.take_first_use() && section.bytes() <= self.preload_bytes {
            complete(snapshot, self.space, number, section)?;
        }
        Ok(section)
    }

    #[inline]
    fn loaded(&mut self, number: i64) -> &mut Section {
        self.sections.get_mut(&number).expect("a slot's section is in the cache")
    }
}

/// What comes before the key of an entry, or the whole key of a directory record.
fn head(kind: u8, section: i64) -> [u8; 9] {
    let mut head = [kind; 9];
    head[1..].copy_from_slice(&(section ^ i64::MIN).to_be_bytes());
    head
}

/// Reads into the cache whatever it lacks of a section.
fn complete(snapshot: &Snapshot, space: Space, number: i64, section: &mut Section) -> Result<()> {
    if !section.is_complete() {
        scan(snapshot, space, number, &KeyRange::default(), Direction::Ascending, |key, value| {
            if let (entry, false) = section.admit(key) {
                section.fill(entry, value);
            }
            true
        })?;
        section.set_complete();
    }
    Ok(())
}

fn scan(
    snapshot: &Snapshot,
    space: Space,
    number: i64,
    range: &KeyRange,
    direction: Direction,
    mut visit: impl FnMut(&[u8], &[u8]) -> bool,
) -> Result<()> {
    let head = head(ENTRY, number);
    let end = range.end.as_ref().map(|end| [&head, &end[..]].concat());
    let range = KeyRange {
        start: [&head, &range.start[..]].concat(),
        end: end.or_else(|| crate::successor(&head)),
    };
    snapshot.scan(space, &range, direction, |key, value| Ok(visit(&key[head.len()..], value)))
}

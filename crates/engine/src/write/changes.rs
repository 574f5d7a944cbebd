//! What a transaction has done to one table, in a few buffers however many rows it changes.
//!
//! A load, which only adds rows and with ascending keys, is a plain list. From the first other change
//! on, keys are found by hash, and put in order only when a scan or the commit asks for that.

use std::sync::Arc;

use freshet_store::{ByteMap, RowEdits};
use freshet_types::Packed;
use parking_lot::Mutex;

/// A key, the row that the transaction found under it, and the row that it leaves there.
pub(crate) type Change<'a> = (&'a [u8], Option<&'a [u8]>, Option<&'a [u8]>);

/// The changes to one table. Its entries are numbered in the order in which their keys came.
#[derive(Default)]
pub(crate) struct TableChanges {
    /// All entries for as long as they are a load, and none after that.
    load: RowEdits,
    /// Each key, with the row that is left under it.
    rows: ByteMap,
    found: Vec<Found>,
    replaced: Packed,
    /// How many changes were taken back since the buffers were last compacted.
    forgotten: usize,
    len: usize,
    /// The entries that there were when it was last asked for, by key.
    order: Mutex<Arc<[u32]>>,
}

/// What was stored under the key of an entry.
#[derive(Clone, Copy, PartialEq)]
enum Found {
    Nothing,
    /// This row of `replaced`.
    Row(u32),
    /// The entry holds no change.
    Unknown,
}

impl TableChanges {
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn key(&self, entry: u32) -> &[u8] {
        match self.load.is_empty() {
            true => self.rows.key(entry),
            false => self.load.keys().get(entry as usize),
        }
    }

    /// The change in `entry`, unless it was taken back.
    pub fn at(&self, entry: u32) -> Option<Change<'_>> {
        if !self.load.is_empty() {
            return Some((self.key(entry), None, self.load.row(entry as usize)));
        }
        let before = match self.found[entry as usize] {
            Found::Nothing => None,
            Found::Row(row) => Some(self.replaced.get(row as usize)),
            Found::Unknown => return None,
        };
        Some((self.key(entry), before, self.rows.value(entry)))
    }

    /// What is left under `key`, if that was changed.
    pub fn get(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        match self.load.keys().iter().next_back() {
            Some(last) if last < key => None,
            Some(_) => self.load.find(key).map(|entry| self.load.row(entry)),
            None => self.at(self.rows.find(key)?).map(|(_, _, after)| after),
        }
    }

    /// The changes, in no useful order.
    pub fn unordered(&self) -> impl Iterator<Item = Change<'_>> {
        (0..self.entries() as u32).filter_map(|entry| self.at(entry))
    }

    /// Leaves `row` under `key`. If this is its first change, `seen` is what is stored there.
    pub fn put(&mut self, key: &[u8], seen: Option<&[u8]>, row: Option<&[u8]>) {
        if seen.is_none() && self.rows.is_empty() && self.load.keys().iter().next_back() < Some(key)
        {
            self.len += 1;
            return self.load.push(key, row);
        }
        self.end_load();
        let entry = self.rows.intern(key);
        self.found.resize(self.rows.len(), Found::Unknown);
        let found = &mut self.found[entry as usize];
        if *found == Found::Unknown {
            *found = seen.map_or(Found::Nothing, |_| Found::Row(self.replaced.len() as u32));
            self.replaced.extend(seen);
            self.len += 1;
        }
        self.rows.set(entry, row);
    }

    /// Takes back the change of `key`.
    pub fn forget(&mut self, key: &[u8]) {
        self.end_load();
        let Some(entry) = self.rows.find(key).filter(|&it| self.at(it).is_some()) else { return };
        self.found[entry as usize] = Found::Unknown;
        (self.len, self.forgotten) = (self.len - 1, self.forgotten + 1);
        if self.forgotten > self.len {
            *self = self.clone();
        }
    }

    /// All entries, by key. Only those that are new since the last call are sorted.
    pub fn order(&self) -> Arc<[u32]> {
        let mut order = self.order.lock();
        if order.len() < self.load.len() {
            *order = (0..self.load.len() as u32).collect();
        } else if order.len() < self.found.len() {
            let mut new: Vec<_> = (order.len() as u32..self.found.len() as u32).collect();
            self.rows.sort(&mut new);
            let (mut all, mut old) = (Vec::with_capacity(self.found.len()), &order[..]);
            for entry in new {
                let before = old.partition_point(|&other| self.key(other) < self.key(entry));
                all.extend_from_slice(&old[..before]);
                all.push(entry);
                old = &old[before..];
            }
            all.extend_from_slice(old);
            *order = all.into();
        }
        order.clone()
    }

    /// Takes the entries away, if they are a load.
    pub fn take_load(&mut self) -> Option<RowEdits> {
        (!self.load.is_empty()).then(|| std::mem::take(self).load)
    }

    fn entries(&self) -> usize {
        self.load.len() + self.found.len()
    }

    /// Moves the entries of a load into the map, where they keep their numbers.
    fn end_load(&mut self) {
        if self.load.is_empty() {
            return;
        }
        for (key, row) in std::mem::take(&mut self.load).iter() {
            let entry = self.rows.intern(key);
            self.rows.set(entry, row);
        }
        self.found.resize(self.rows.len(), Found::Nothing);
    }
}

/// A copy has nothing of the changes that were taken back.
impl Clone for TableChanges {
    fn clone(&self) -> TableChanges {
        let mut copy = TableChanges::default();
        self.unordered().for_each(|(key, before, after)| copy.put(key, before, after));
        copy
    }
}

//! What a transaction has done to one table, in a few buffers however many rows it changes.
//!
//! Keys are found by hash, and put in order only when a scan or the commit asks for that.

use std::sync::Arc;

use freshet_store::ByteMap;
use freshet_types::Packed;
use parking_lot::Mutex;

/// A key, the row that the transaction found under it, and the row that it leaves there.
pub(crate) type Change<'a> = (&'a [u8], Option<&'a [u8]>, Option<&'a [u8]>);

/// The changes to one table. Its entries are numbered in the order in which their keys came.
#[derive(Default)]
pub(crate) struct TableChanges {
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
        self.rows.key(entry)
    }

    /// The change in `entry`, unless it was taken back.
    pub fn at(&self, entry: u32) -> Option<Change<'_>> {
        let before = match self.found[entry as usize] {
            Found::Nothing => None,
            Found::Row(row) => Some(self.replaced.get(row as usize)),
            Found::Unknown => return None,
        };
        Some((self.key(entry), before, self.rows.value(entry)))
    }

    /// What is left under `key`, if that was changed.
    pub fn get(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        self.at(self.rows.find(key)?).map(|(_, _, after)| after)
    }

    /// The changes, in no useful order.
    pub fn unordered(&self) -> impl Iterator<Item = Change<'_>> {
        (0..self.found.len() as u32).filter_map(|entry| self.at(entry))
    }

    /// Leaves `row` under `key`. If this is its first change, `seen` is what is stored there.
    pub fn put(&mut self, key: &[u8], seen: Option<&[u8]>, row: Option<&[u8]>) {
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
        if order.len() < self.found.len() {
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
}

/// A copy has nothing of the changes that were taken back.
impl Clone for TableChanges {
    fn clone(&self) -> TableChanges {
        let mut copy = TableChanges::default();
        self.unordered().for_each(|(key, before, after)| copy.put(key, before, after));
        copy
    }
}

//! Stretches: runs of a partition's entries that hold some changes, and all within reach of them.

use std::ops::Range;

use freshet_sql::stream::Over;
use freshet_store::{Direction, KeyRange, KeyedState, Snapshot};
use freshet_types::{Packed, Result};

use super::reach::Walk;
use crate::sorted::entry::{Change, Entry, Partition, scan};

/// The stretches that are computed together, with their entries one after the other.
pub(super) struct Stretches<'a> {
    /// The partition and the entries of each.
    pub spans: Vec<(Partition<'a>, Range<usize>)>,
    /// For each, what the entry before it carries, or no bytes.
    pub carried: Packed,
    pub entries: Entries,
    /// The entries before a change, nearest first.
    earlier: Entries,
    walk: Walk,
}

/// Entries, each with its copies before and after the changes.
#[derive(Default)]
pub(super) struct Entries {
    pub orders: Packed,
    pub rows: Packed,
    pub copies: Vec<[i64; 2]>,
}

impl Entries {
    pub fn len(&self) -> usize {
        self.copies.len()
    }

    /// An entry as it is after the changes.
    pub fn get(&self, index: usize) -> Entry<'_> {
        Entry {
            order: self.orders.get(index),
            row: self.rows.get(index),
            copies: self.copies[index][1],
        }
    }

    fn push(&mut self, old: Entry, weight: i64) -> Result<()> {
        self.orders.push(old.order);
        self.rows.push(old.row);
        self.copies.push([old.copies, old.plus(weight)?.copies]);
        Ok(())
    }

    fn clear(&mut self) {
        self.orders.clear();
        self.rows.clear();
        self.copies.clear();
    }
}

impl<'a> Stretches<'a> {
    pub fn new(over: &Over) -> Self {
        let (spans, carried, entries, earlier) = Default::default();
        Stretches { spans, carried, entries, earlier, walk: Walk::new(over) }
    }

    pub fn clear(&mut self) {
        self.spans.clear();
        self.carried.clear();
        self.entries.clear();
    }

    /// Reads the stretch that starts with number `first` of the changes to a partition. Returns the
    /// number of the first change that is out of its reach.
    pub fn read(
        &mut self,
        state: &KeyedState,
        snapshot: &Snapshot,
        changes: &[Change<'a>],
        first: usize,
    ) -> Result<usize> {
        let (Change { partition, entry, .. }, start) = (changes[first], self.entries.len());
        let key = |entry: &Entry| [partition.1, entry.order, entry.row].concat();

        let mut before = KeyRange { start: partition.1.to_vec(), end: Some(key(&entry)) };
        if let Some(done) = changes[..first].last() {
            before.resume_after(&key(&done.entry));
        }
        self.earlier.clear();
        self.walk.start(&entry, Direction::Descending);
        scan(state, snapshot, partition, &before, Direction::Descending, |stored, carried| {
            let is_near = self.walk.step(&stored);
            if is_near {
                self.earlier.push(stored, 0)?;
            } else {
                self.carried.push(carried);
            }
            Ok(is_near)
        })?;
        if self.carried.len() == self.spans.len() {
            self.carried.push(&[]);
        }
        for index in (0..self.earlier.len()).rev() {
            self.entries.push(self.earlier.get(index), 0)?;
        }

        let after = KeyRange { start: key(&entry), ..KeyRange::prefix(partition.1) };
        let mut unread = changes[first..].iter().map(|change| change.entry).peekable();
        let mut is_near = true;
        scan(state, snapshot, partition, &after, Direction::Ascending, |stored, _| {
            let mut weight = 0;
            while let Some(change) = unread.next_if(|change| change.place() <= stored.place()) {
                self.walk.start(&change, Direction::Ascending);
                if change.row == stored.row {
                    weight = change.copies;
                } else {
                    self.entries.push(Entry { copies: 0, ..change }, change.copies)?;
                }
            }
            is_near = weight != 0 || self.walk.step(&stored);
            if is_near {
                self.entries.push(stored, weight)?;
            }
            Ok(is_near)
        })?;
        while let Some(change) = unread.next_if(|_| is_near) {
            self.entries.push(Entry { copies: 0, ..change }, change.copies)?;
        }
        self.spans.push((partition, start..self.entries.len()));
        Ok(changes.len() - unread.len())
    }
}

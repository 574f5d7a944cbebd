//! Stretches: runs of a partition's entries that hold some changes, and all within reach of them.

use std::ops::Range;

use freshet_sql::stream::Over;
use freshet_store::{Direction, KeyRange, KeyedState, Snapshot};
use freshet_types::{Error, Packed, Result, SqlState};

use super::reach::Walk;
use crate::piece::PIECE_ROWS;
use crate::sorted::entry::{Change, Entry, Partition, scan};

/// What computing takes for each copy of a row, beside the row, and for each function of it.
const COPY_BYTES: usize = 128;
const CALL_BYTES: usize = 32;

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
pub(super) struct Entries {
    pub orders: Packed,
    pub rows: Packed,
    pub copies: Vec<[i64; 2]>,
    /// Roughly the memory that computing them takes: so far, for each copy, and at most.
    bytes: usize,
    copy_bytes: usize,
    limit: usize,
}

impl Entries {
    fn new(over: &Over, limit: usize) -> Entries {
        let (orders, rows, copies) = Default::default();
        let copy_bytes = COPY_BYTES + CALL_BYTES * over.calls.len();
        Entries { orders, rows, copies, bytes: 0, copy_bytes, limit }
    }

    /// Whether to compute these before another stretch is read, so that it has room.
    pub fn are_enough(&self) -> bool {
        self.len() >= PIECE_ROWS || self.bytes >= self.limit / 8
    }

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
        let copies = [old.copies, old.plus(weight)?.copies];
        // The row is held as it is stored, and as columns.
        let own = old.order.len() + 2 * old.row.len();
        let work = self.copy_bytes.saturating_mul(copies[0].max(copies[1]) as usize);
        self.bytes = (self.bytes + own).saturating_add(work);
        if self.bytes > self.limit {
            return Err(too_large(self.limit));
        }
        self.orders.push(old.order);
        self.rows.push(old.row);
        self.copies.push(copies);
        Ok(())
    }

    fn clear(&mut self) {
        self.orders.clear();
        self.rows.clear();
        self.copies.clear();
        self.bytes = 0;
    }
}

#[cold]
fn too_large(limit: usize) -> Error {
    let message = format!("a window function must recompute over {} MB of rows", limit >> 20);
    Error::new(SqlState::OUT_OF_MEMORY, message)
        .with_detail("The rows that a change reaches may take a quarter of --memory, up to 1 GB.")
        .with_hint("Partition more finely, bound the frame, use GROUP BY, or raise --memory.")
}

impl<'a> Stretches<'a> {
    /// Reading fails once computing them would take over `limit` bytes.
    pub fn new(over: &Over, limit: usize) -> Self {
        let (spans, carried) = Default::default();
        let [entries, earlier] = [(); 2].map(|()| Entries::new(over, limit));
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

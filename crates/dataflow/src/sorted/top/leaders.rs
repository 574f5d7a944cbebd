//! The leaders of a partition: its rows up to the last number that a top-N picks, as one value.
//!
//! The value starts with an integer: 0 while there is room for more, else 1 plus the offset of the
//! last leader in the rest. That has each leader's copies, order and row, in order.

use std::ops::Range;

use freshet_sql::stream::{Ranking, Top};
use freshet_store::varint;
use freshet_types::{Error, Result};

use crate::sorted::entry::Entry;

/// The stored leaders of a partition.
#[derive(Default)]
pub(super) struct Leaders<'a> {
    unread: &'a [u8],
    /// The last of them, if there is no room after it. Only then can the partition have other rows.
    pub boundary: Option<Entry<'a>>,
}

impl<'a> Leaders<'a> {
    pub fn read(stored: Option<&'a [u8]>) -> Result<Leaders<'a>> {
        let Some(mut unread) = stored else { return Ok(Leaders::default()) };
        let boundary = match (varint::take(&mut unread)? as usize).checked_sub(1) {
            None => None,
            Some(last) => {
                let last =
                    unread.get(last..).ok_or_else(|| Error::corrupt("a leader is missing"))?;
                Leaders { unread: last, boundary: None }.take()?
            }
        };
        Ok(Leaders { unread, boundary })
    }

    /// Whether `entry` has its place among them, or takes one if it is new.
    pub fn reach(&self, entry: &Entry, ranking: Ranking) -> bool {
        self.boundary.is_none_or(|last| match ranking {
            Ranking::RowNumber => entry.place() <= last.place(),
            Ranking::Rank | Ranking::DenseRank => entry.order <= last.order,
        })
    }

    /// Takes the next one.
    pub fn take(&mut self) -> Result<Option<Entry<'a>>> {
        if self.unread.is_empty() {
            return Ok(None);
        }
        let copies = varint::take(&mut self.unread)?;
        let order = varint::take_bytes(&mut self.unread)?;
        Ok(Some(Entry { copies, order, row: varint::take_bytes(&mut self.unread)? }))
    }
}

/// The numbers of an entry's copies, as far as they are picked, and how many copies have each.
pub(super) type Picked = (Range<i64>, i64);

/// Numbers the entries of a partition, which it is given in order.
#[derive(Default)]
pub(super) struct Numbering {
    rows: i64,
    /// The first number and the order of the last entry.
    number: i64,
    order: Vec<u8>,
}

impl Numbering {
    pub fn reset(&mut self) {
        (self.rows, self.number) = (0, 0);
    }

    /// Numbers `entry`, unless it comes too late to be a leader, or has no copies.
    pub fn admit(&mut self, entry: &Entry, top: &Top) -> Option<Picked> {
        let is_peer =
            top.ranking != Ranking::RowNumber && self.rows > 0 && self.order == entry.order;
        let number = if is_peer { self.number } else { self.next(top) };
        if entry.copies == 0 || number > *top.numbers.end() {
            return None;
        }
        (self.rows, self.number) = (self.rows + entry.copies, number);
        if top.ranking != Ranking::RowNumber {
            entry.order.clone_into(&mut self.order);
        }
        let (count, each) =
            if top.ranking == Ranking::RowNumber { (entry.copies, 1) } else { (1, entry.copies) };
        let end = (number + count).min(top.numbers.end().saturating_add(1));
        Some((number.max(*top.numbers.start()).min(end)..end, each))
    }

    /// Whether only peers of the last entry could still be leaders.
    pub fn is_full(&self, top: &Top) -> bool {
        self.next(top) > *top.numbers.end()
    }

    fn next(&self, top: &Top) -> i64 {
        1 + if top.ranking == Ranking::DenseRank { self.number } else { self.rows }
    }
}

/// The leaders of a partition in the making.
#[derive(Default)]
pub(super) struct NewLeaders {
    pub numbering: Numbering,
    entries: Vec<u8>,
    last: usize,
    has_gap: bool,
}

impl NewLeaders {
    pub fn reset(&mut self) {
        self.numbering.reset();
        self.entries.clear();
        self.has_gap = false;
    }

    /// Appends `entry` if it is a leader.
    pub fn admit(&mut self, entry: &Entry, top: &Top) -> Option<Picked> {
        let picked = self.numbering.admit(entry, top)?;
        self.push(entry);
        Some(picked)
    }

    /// Ends them with the old `boundary`, as an entry without copies. That keeps the places of
    /// leaders that were retracted only to come back further ahead, later in the same step.
    pub fn keep_gap(&mut self, boundary: Entry) {
        self.push(&Entry { copies: 0, ..boundary });
        self.has_gap = true;
    }

    fn push(&mut self, entry: &Entry) {
        self.last = self.entries.len();
        varint::put(&mut self.entries, entry.copies);
        varint::put_bytes(&mut self.entries, entry.order);
        varint::put_bytes(&mut self.entries, entry.row);
    }

    /// The value to store, written to `out`, unless there is no leader.
    pub fn value<'a>(&self, top: &Top, out: &'a mut Vec<u8>) -> Option<&'a [u8]> {
        out.clear();
        let is_closed = self.has_gap || self.numbering.is_full(top);
        varint::put(out, if is_closed { 1 + self.last as i64 } else { 0 });
        out.extend_from_slice(&self.entries);
        (!self.entries.is_empty()).then_some(out)
    }
}

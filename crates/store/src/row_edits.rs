//! Many changes to keyed rows, in a few buffers.
//!
//! Rows that come in bulk are often in key order already, and are stored in that order in any case.
//! So a list that is sorted once serves them better than a map.

use std::hint::black_box;
use std::ops::Range;

use freshet_types::Packed;

use crate::order::ordered;

/// How many edits are brought into the processor's cache before they are copied.
const FETCHED_AT_ONCE: usize = 64;

/// A list of keys, each with its new row, or none if it is deleted.
#[derive(Default)]
pub struct RowEdits {
    keys: Packed,
    rows: Packed,
    has_row: Vec<bool>,
}

impl RowEdits {
    /// The last edit of each key, in key order, out of those numbered below `count`.
    pub fn latest<'a>(
        count: usize,
        key: impl Fn(usize) -> &'a [u8],
        row: impl Fn(usize) -> Option<&'a [u8]>,
    ) -> RowEdits {
        let mut order = ordered(count, &key);
        order.dedup_by(|edit, kept| {
            let is_same = key(*edit as usize) == key(*kept as usize);
            if is_same {
                *kept = (*kept).max(*edit);
            }
            is_same
        });
        RowEdits::gather(&[], &order, |edit| (key(edit as usize), row(edit as usize)))
    }

    /// The `edit` of each of `numbers`, with `head` before its key.
    pub(crate) fn gather<'a>(
        head: &[u8],
        numbers: &[u32],
        edit: impl Fn(u32) -> (&'a [u8], Option<&'a [u8]>),
    ) -> RowEdits {
        let (mut key_bytes, mut row_bytes) = (head.len() * numbers.len(), 0);
        for (key, row) in numbers.iter().map(|&number| edit(number)) {
            key_bytes += key.len();
            row_bytes += row.map_or(0, <[u8]>::len);
        }
        let mut edits = RowEdits {
            keys: Packed::with_capacity(numbers.len(), key_bytes),
            rows: Packed::with_capacity(numbers.len(), row_bytes),
            has_row: Vec::with_capacity(numbers.len()),
        };
        for numbers in numbers.chunks(FETCHED_AT_ONCE) {
            // The edits lie scattered. In a loop with no copying, their cache misses overlap.
            let ends = numbers.iter().map(|&number| edit(number)).map(|(key, row)| {
                key.first().unwrap_or(&0) ^ row.and_then(<[u8]>::last).unwrap_or(&0)
            });
            black_box(ends.fold(0, |all, end| all ^ end));
            for (key, row) in numbers.iter().map(|&number| edit(number)) {
                edits.push_parts(head, key, row);
            }
        }
        edits
    }

    /// The number of edits.
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    /// Whether there are no edits.
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// Roughly the memory that they take.
    pub fn bytes(&self) -> usize {
        self.keys.byte_len() + self.rows.byte_len() + self.len() * 2 * size_of::<usize>()
    }

    /// Appends an edit.
    #[inline]
    pub fn push(&mut self, key: &[u8], row: Option<&[u8]>) {
        self.push_parts(&[], key, row);
    }

    /// Appends an edit of the key that is `head` and then `key`.
    #[inline]
    pub(crate) fn push_parts(&mut self, head: &[u8], key: &[u8], row: Option<&[u8]>) {
        self.keys.push_with(|bytes| {
            bytes.extend_from_slice(head);
            bytes.extend_from_slice(key);
        });
        self.rows.push(row.unwrap_or_default());
        self.has_row.push(row.is_some());
    }

    /// The key of each edit.
    #[inline]
    pub fn keys(&self) -> &Packed {
        &self.keys
    }

    /// The row of the edit at `index`.
    #[inline]
    pub fn row(&self, index: usize) -> Option<&[u8]> {
        self.has_row[index].then(|| self.rows.get(index))
    }

    /// Each key and its row.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], Option<&[u8]>)> {
        (0..self.len()).map(|index| (self.keys.get(index), self.row(index)))
    }

    /// The index of the first edit of `key`. The edits must be in key order.
    pub fn find(&self, key: &[u8]) -> Option<usize> {
        let at = self.lower_bound(0..self.len(), key);
        (at < self.len() && self.keys.get(at) == key).then_some(at)
    }

    /// The first of `indices`, which are in key order, whose key is not less than `key`.
    pub(crate) fn lower_bound(&self, indices: Range<usize>, key: &[u8]) -> usize {
        let Range { start: mut low, end: mut high } = indices;
        while low < high {
            let middle = low.midpoint(high);
            if self.keys.get(middle) < key { low = middle + 1 } else { high = middle }
        }
        low
    }

    /// Puts the edits in key order. Those of one key stay in the order that they have.
    pub fn sort(&mut self) {
        if self.keys.iter().is_sorted() {
            return;
        }
        let key = |edit: u32| self.keys.get(edit as usize);
        let mut order = ordered(self.len(), |edit| self.keys.get(edit));
        order.chunk_by_mut(|&edit, &next| key(edit) == key(next)).for_each(<[u32]>::sort_unstable);
        *self = RowEdits::gather(&[], &order, |edit| (key(edit), self.row(edit as usize)));
    }
}

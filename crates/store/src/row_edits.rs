//! Many changes to keyed rows, in a few buffers.
//!
//! Rows that come in bulk are often in key order already, and are stored in that order in any case.
//! So a list that is sorted once serves them better than a map.

use std::ops::Range;

use freshet_types::Packed;

use crate::order::ordered;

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
        let order = ordered(count, &key);
        let same_key = order.chunk_by(|&edit, &next| key(edit as usize) == key(next as usize));
        let mut latest = RowEdits::with_room_for(count, &key, &row);
        for edit in same_key.map(|edits| edits.iter().fold(0, |a, &b| b.max(a)) as usize) {
            latest.push(key(edit), row(edit));
        }
        latest
    }

    fn with_room_for<'a>(
        count: usize,
        key: impl Fn(usize) -> &'a [u8],
        row: impl Fn(usize) -> Option<&'a [u8]>,
    ) -> RowEdits {
        let row_bytes = (0..count).filter_map(row).map(<[u8]>::len).sum();
        RowEdits {
            keys: Packed::with_capacity(count, (0..count).map(key).map(<[u8]>::len).sum()),
            rows: Packed::with_capacity(count, row_bytes),
            has_row: Vec::with_capacity(count),
        }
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
        let (key, row) = (|index| self.keys.get(index), |index| self.row(index));
        let mut sorted = RowEdits::with_room_for(self.len(), key, row);
        let mut order = ordered(self.len(), key);
        for same_key in order.chunk_by_mut(|&edit, &next| key(edit as usize) == key(next as usize))
        {
            same_key.sort_unstable();
            same_key.iter().for_each(|&edit| sorted.push(key(edit as usize), row(edit as usize)));
        }
        *self = sorted;
    }
}

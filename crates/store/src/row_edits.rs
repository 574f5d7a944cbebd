//! Many changes to keyed rows, in a few buffers.
//!
//! Rows that come in bulk are often in key order already, and are stored in that order in any case.
//! So a list that is sorted once serves them better than a map.

use freshet_types::Packed;

/// A list of keys, each with its new row, or none if it is deleted.
#[derive(Default)]
pub struct RowEdits {
    keys: Packed,
    rows: Packed,
    has_row: Vec<bool>,
}

impl RowEdits {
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
        self.keys.push(key);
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
        let (mut low, mut high) = (0, self.len());
        while low < high {
            let middle = low.midpoint(high);
            if self.keys.get(middle) < key { low = middle + 1 } else { high = middle }
        }
        (low < self.len() && self.keys.get(low) == key).then_some(low)
    }

    /// Puts the edits in key order. Those of one key stay in the order that they have.
    pub fn sort(&mut self) {
        if self.keys.iter().is_sorted() {
            return;
        }
        let mut sorted = RowEdits {
            keys: Packed::with_capacity(self.len(), self.keys.byte_len()),
            rows: Packed::with_capacity(self.len(), self.rows.byte_len()),
            has_row: Vec::with_capacity(self.len()),
        };
        for (_, index) in ordered(&self.keys) {
            sorted.push(self.keys.get(index), self.row(index));
        }
        *self = sorted;
    }
}

/// The indices of `keys`, in the order of the keys. Beside each are the eight bytes that follow
/// what all keys start with, which settle most comparisons without a visit to the keys.
fn ordered(keys: &Packed) -> Vec<(u64, usize)> {
    let first = keys.iter().next().unwrap_or_default();
    let shared = keys.iter().fold(first.len(), |shared, key| {
        first[..shared].iter().zip(key).take_while(|(ours, theirs)| ours == theirs).count()
    });
    let head = |key: &[u8]| {
        let bytes = key[shared..].iter().chain(&[0; 8]).take(8);
        bytes.fold(0, |head, &byte| head << 8 | u64::from(byte))
    };
    let mut order: Vec<_> = keys.iter().map(head).zip(0..).collect();
    order.sort_unstable_by_key(|&(head, _)| head);
    for tied in order.chunk_by_mut(|a, b| a.0 == b.0) {
        tied.sort_unstable_by_key(|&(_, index)| (keys.get(index), index));
    }
    order
}

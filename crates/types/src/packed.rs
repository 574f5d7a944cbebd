//! Many byte strings in one buffer.
//!
//! A batch's keys or rows cost two allocations however many there are, and lie next to each other
//! in memory in the order they are read.

use std::fmt;
use std::ops::Range;

/// A list of byte strings that only grows at its end.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Packed {
    bytes: Vec<u8>,
    /// Where each string ends in `bytes`; the next one starts there.
    ends: Vec<usize>,
}

impl Packed {
    /// An empty list.
    pub const fn new() -> Self {
        Self { bytes: Vec::new(), ends: Vec::new() }
    }

    /// An empty list with room for `strings` strings of `bytes` bytes in all.
    pub fn with_capacity(strings: usize, bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(bytes), ends: Vec::with_capacity(strings) }
    }

    /// The number of strings.
    #[inline]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there are no strings.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The length of all strings together.
    #[inline]
    pub fn byte_len(&self) -> usize {
        self.bytes.len()
    }

    /// The string at `index`, which must be less than [`len`](Self::len).
    #[inline]
    pub fn get(&self, index: usize) -> &[u8] {
        &self.bytes[self.start(index)..self.ends[index]]
    }

    /// The strings in order.
    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> + DoubleEndedIterator + Clone {
        (0..self.len()).map(|index| self.get(index))
    }

    /// All strings, one after the other.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Appends a string.
    #[inline]
    pub fn push(&mut self, string: &[u8]) {
        self.push_with(|bytes| bytes.extend_from_slice(string));
    }

    /// Appends a string that `write` builds in place. The buffer it is given holds the earlier
    /// strings, so it must only append.
    #[inline]
    pub fn push_with<T>(&mut self, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        let result = write(&mut self.bytes);
        self.ends.push(self.bytes.len());
        result
    }

    /// Keeps the first `len` strings.
    pub fn truncate(&mut self, len: usize) {
        self.ends.truncate(len);
        self.bytes.truncate(self.start(self.len()));
    }

    /// Removes all strings and keeps the memory.
    pub fn clear(&mut self) {
        self.truncate(0);
    }

    /// The strings at `indices`, one after the other.
    pub(crate) fn span(&self, indices: Range<usize>) -> &[u8] {
        &self.bytes[self.start(indices.start)..self.start(indices.end)]
    }

    #[inline]
    fn start(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |previous| self.ends[previous])
    }
}

impl<T: AsRef<[u8]>> Extend<T> for Packed {
    fn extend<I: IntoIterator<Item = T>>(&mut self, strings: I) {
        strings.into_iter().for_each(|string| self.push(string.as_ref()));
    }
}

impl<T: AsRef<[u8]>> FromIterator<T> for Packed {
    fn from_iter<I: IntoIterator<Item = T>>(strings: I) -> Self {
        let mut packed = Self::new();
        packed.extend(strings);
        packed
    }
}

impl fmt::Debug for Packed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter().map(|string| string.escape_ascii().to_string())).finish()
    }
}

/// A [`Packed`] whose lengths are known and whose strings are all written at once, a piece of each
/// at a time. This is what lets an encoder work column by column and still produce rows.
pub(crate) struct Draft {
    /// Zeroed, so that a run of zeros can be skipped instead of written.
    pub bytes: Vec<u8>,
    /// Where the next piece of each string goes.
    pub cursors: Vec<usize>,
}

impl Draft {
    pub fn new(mut lengths: Vec<usize>) -> Self {
        let mut total = 0;
        for length in &mut lengths {
            total += std::mem::replace(length, total);
        }
        Self { bytes: vec![0; total], cursors: lengths }
    }

    /// Every string must have been written in full, which leaves each cursor at its string's end.
    pub fn finish(self) -> Packed {
        debug_assert_eq!(self.cursors.last().copied().unwrap_or(0), self.bytes.len());
        Packed { bytes: self.bytes, ends: self.cursors }
    }
}

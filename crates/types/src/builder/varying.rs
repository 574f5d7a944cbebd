//! Values of varying length, which lie end to end.

use arrow::datatypes::ArrowNativeType;

use super::{Builder, TooLarge};

/// Where each row ends, after a leading zero.
pub(super) struct Offsets(pub(super) Vec<i32>);

impl Offsets {
    pub(super) fn new(rows: usize) -> Self {
        let mut offsets = Vec::with_capacity(rows + 1);
        offsets.push(0);
        Self(offsets)
    }

    #[inline]
    fn push(&mut self, end: usize) -> Result<(), TooLarge> {
        self.0.push(i32::try_from(end).map_err(|_| TooLarge)?);
        Ok(())
    }

    /// Drops rows or adds empty ones, and gives the end of the last.
    pub(super) fn resize(&mut self, rows: usize) -> usize {
        self.0.resize(rows + 1, self.0[self.0.len() - 1]);
        self.0[rows].as_usize()
    }
}

/// Text or bytes.
pub(crate) struct Strings {
    pub(super) offsets: Offsets,
    pub(super) bytes: Vec<u8>,
}

impl Strings {
    #[inline]
    pub fn len(&self) -> usize {
        self.offsets.0.len() - 1
    }

    /// The bytes of all values from `row` on.
    pub fn bytes_from(&self, row: usize) -> &[u8] {
        &self.bytes[self.offsets.0[row].as_usize()..]
    }

    /// Drops rows or adds empty ones.
    pub fn resize(&mut self, rows: usize) {
        self.bytes.truncate(self.offsets.resize(rows));
    }

    /// Appends values for as long as they fit. Each is so many bytes at the start of some text.
    #[inline]
    pub fn extend<'a>(&mut self, values: impl Iterator<Item = (&'a [u8], usize)>) {
        // A copy of fixed length is one instruction, where any other is a call.
        const SHORT: usize = 16;
        for (text, length) in values {
            let end = self.bytes.len() + length;
            if end + SHORT > self.bytes.capacity() {
                self.grow(length + SHORT);
            }
            if self.offsets.push(end).is_err() {
                return;
            }
            match text.first_chunk::<SHORT>() {
                Some(short) if length <= SHORT => self.bytes.extend_from_slice(short),
                _ => self.copy(&text[..length]),
            }
            self.bytes.truncate(end);
        }
    }

    /// Not inlined, or the compiler would make the copy of fixed length a case of this one.
    #[inline(never)]
    fn copy(&mut self, value: &[u8]) {
        self.bytes.extend_from_slice(value);
    }

    /// Makes room for `more` bytes. Once the rows so far say how long a value is, it does so for
    /// all the rows that are expected.
    #[cold]
    fn grow(&mut self, more: usize) {
        const SAMPLE_ROWS: usize = 256;
        const MAX_GUESS: usize = 16 << 20;
        let (rows, bytes) = (self.len(), self.bytes.len());
        let to_come = if rows < SAMPLE_ROWS { 0 } else { self.offsets.0.capacity() - rows };
        self.bytes.reserve(more + (bytes.saturating_mul(to_come) / rows.max(1)).min(MAX_GUESS));
    }

    #[inline]
    pub fn push(&mut self, value: &[u8]) -> Result<(), TooLarge> {
        self.push_with(|bytes| {
            bytes.extend_from_slice(value);
            Ok(())
        })
    }

    /// Appends the value that `write` appends to the buffer, or nothing if it fails.
    #[inline]
    pub fn push_with<E: From<TooLarge>>(
        &mut self,
        write: impl FnOnce(&mut Vec<u8>) -> Result<(), E>,
    ) -> Result<(), E> {
        let start = self.bytes.len();
        write(&mut self.bytes)
            .and_then(|()| Ok(self.offsets.push(self.bytes.len())?))
            .inspect_err(|_| self.bytes.truncate(start))
    }
}

/// SQL arrays.
pub(crate) struct Arrays {
    pub(super) offsets: Offsets,
    pub(super) elements: Box<Builder>,
}

impl Arrays {
    /// Appends an array of the elements that `write` appends, or nothing if it fails.
    pub fn push_with<E: From<TooLarge>>(
        &mut self,
        write: impl FnOnce(&mut Builder) -> Result<(), E>,
    ) -> Result<(), E> {
        let start = self.elements.len();
        write(&mut self.elements)
            .and_then(|()| Ok(self.offsets.push(self.elements.len())?))
            .inspect_err(|_| self.elements.truncate(start))
    }
}

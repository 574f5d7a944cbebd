//! How much a relation stores.

use std::ops::{AddAssign, SubAssign};

/// An amount of stored data, or a change in one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Size {
    /// Rows, counting each copy.
    pub rows: i64,
    /// Bytes of keys and values, before compression.
    pub bytes: i64,
    /// Chunks, for an append-only relation.
    pub chunks: i64,
}

impl Size {
    /// That of one row stored under a key.
    pub fn of_row(key: &[u8], row: &[u8]) -> Size {
        Size { rows: 1, bytes: (key.len() + row.len()) as i64, chunks: 0 }
    }
}

impl AddAssign for Size {
    fn add_assign(&mut self, more: Size) {
        self.rows += more.rows;
        self.bytes += more.bytes;
        self.chunks += more.chunks;
    }
}

impl SubAssign for Size {
    fn sub_assign(&mut self, less: Size) {
        self.rows -= less.rows;
        self.bytes -= less.bytes;
        self.chunks -= less.chunks;
    }
}

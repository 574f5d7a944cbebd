//! Rows: values as compact bytes that give exactly the same values back.
//!
//! The bytes have no useful order; that is what [`key`](crate::key) is for. They are
//! deterministic, though: two rows that look the same have the same bytes, so a retraction can be
//! matched with its row, and a change told from no change, without decoding.
//!
//! # Format
//!
//! This format is on disk. Changing it means a new format version.
//!
//! A row of `n` columns starts with `⌈n / 8⌉` bytes in which bit `i % 8` (0 is the least
//! significant) of byte `i / 8` is set if column `i` is NULL; spare bits are clear. The values that
//! are not NULL follow in column order:
//!
//! | Type | Content |
//! |---|---|
//! | `boolean` | `00` or `01` |
//! | `smallint`, `integer`, `bigint` | the number, *zigzag* |
//! | `numeric` | the number times 10 to the power of the column's scale, *zigzag* |
//! | `real`, `double precision` | IEEE 754 in 4 or 8 bytes, little-endian |
//! | `date` | days since 1970-01-01, *zigzag* |
//! | `time` | microseconds since midnight in 8 bytes, little-endian |
//! | `timestamp`, `timestamptz` | microseconds since 1970-01-01 00:00 (UTC) in 8 bytes, little-endian |
//! | `interval` | months, days and nanoseconds, each *zigzag* |
//! | `uuid` | its 16 bytes |
//! | `text`, `varchar`, `json`, `jsonb`, `bytea` | the length in bytes as a *varint*, then the bytes |
//! | array | the number of elements as a *varint*, then each as a row of one column |
//!
//! A *varint* is an unsigned number in as few groups of seven bits as hold it, least significant
//! first, with the top bit of each byte set if another follows. *Zigzag* is the varint of `2n` for
//! `n ≥ 0` and of `-2n - 1` otherwise. Every NaN is written as the positive quiet NaN with no
//! payload, since SQL has only one; -0 keeps its sign.

mod decode;
mod encode;
mod varint;

pub use decode::decode;
pub use encode::{encode, encoded_len};

/// The length of the bitmap that starts a row.
fn bitmap_len(columns: usize) -> usize {
    columns.div_ceil(8)
}

/// The byte of the bitmap that tells whether a column is NULL, and the bit in it.
fn null_bit(column: usize) -> (usize, u8) {
    (column / 8, 1 << (column % 8))
}

//! Keys: bytes that compare as their values do.
//!
//! Comparing two keys byte by byte gives the order of `ORDER BY … ASC NULLS LAST` over their
//! columns, with text in the "C" collation, and values that SQL holds equal have the same bytes. So
//! the store can keep rows in key order, and hashing a key is enough to group and to join.
//!
//! # Format
//!
//! This format is on disk. Changing it means a new format version.
//!
//! A key is its columns, one after the other, with no header. Each column delimits itself, so the
//! key of the leading columns is a prefix of exactly those keys that start with the same values.
//! A NULL is the byte `02`. Any other value is `01` followed by:
//!
//! | Type | Bytes | Content |
//! |---|---|---|
//! | `boolean` | 1 | `00` or `01` |
//! | `smallint`, `integer`, `bigint` | 2, 4, 8 | the number, *signed* |
//! | `numeric` | 16 | the number times 10 to the power of the column's scale, *signed* |
//! | `real`, `double precision` | 4, 8 | IEEE 754, big-endian; the sign bit inverted if positive, all bits if negative |
//! | `date` | 4 | days since 1970-01-01, *signed* |
//! | `time` | 8 | microseconds since midnight, *signed* |
//! | `timestamp`, `timestamptz` | 8 | microseconds since 1970-01-01 00:00 (UTC), *signed* |
//! | `interval` | 16 | nanoseconds, with months of 30 days and days of 24 hours, *signed* |
//! | `uuid` | 16 | its bytes |
//! | `text`, `varchar`, `json`, `jsonb`, `bytea` | | the bytes, with `00` as `01 01` and `01` as `01 02`; then `00` |
//! | array | | each element as a column; then `00` |
//!
//! *Signed* is two's complement, big-endian, with the sign bit inverted. Before a float is
//! written, -0 becomes 0 and every NaN becomes the positive quiet NaN with no payload, which sorts
//! above infinity as in PostgreSQL.
//!
//! # What a key does not keep
//!
//! Decoding gives one member of each set of equal values: 0 for -0, and `35 days` for
//! `1 mon 5 days`. [`row`](crate::row) is exact. Keys are comparable only if their columns have the
//! same types, which for `numeric` means the same scale. `jsonb` compares as its text.

mod decode;
mod encode;
mod group;
mod index;
mod ordered;
mod sort;
mod words;

pub use decode::{decode, decode_prefix};
pub use encode::encode;
pub use group::{Grouped, Grouper};
pub use index::HashIndex;
pub use ordered::Ordered;
pub use sort::{shared_len, sort};

/// Ends a string or an array. It is less than anything that could continue one.
const END: u8 = 0x00;
/// In a string, stands before a byte that has been raised by one so as not to be `END` or itself.
const ESCAPE: u8 = 0x01;

/// The first byte of a column that has a value.
pub const VALUE: u8 = 0x01;
/// The only byte of a column that is NULL.
pub const NULL: u8 = 0x02;

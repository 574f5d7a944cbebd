//! PostgreSQL's binary forms, which drivers use for parameters and results, and binary `COPY` for
//! its fields.
//!
//! Numbers are big-endian, and dates and timestamps count from 2000-01-01. The length before each
//! value, and the -1 that stands for NULL, belong to the message around it and are not written
//! here.

mod numeric;
mod reader;
mod system;
mod writer;

pub use reader::Reader;
pub use writer::Writer;

use crate::calendar::{Date, MICROS_PER_DAY};
use crate::{Error, Result, SqlState};

/// PostgreSQL's epoch, in days and in microseconds since ours.
const EPOCH_DAYS: i32 = Date::new(2000, 1, 1).days() as i32;
const EPOCH_MICROS: i64 = EPOCH_DAYS as i64 * MICROS_PER_DAY;

/// The byte before the text of a `jsonb` value.
const JSONB_VERSION: u8 = 1;

/// Takes `N` bytes of a value that has several parts.
fn take<const N: usize>(input: &mut &[u8]) -> Result<[u8; N]> {
    let (head, rest) =
        input.split_first_chunk().ok_or_else(|| malformed("The value is cut short."))?;
    *input = rest;
    Ok(*head)
}

fn malformed(detail: impl Into<String>) -> Error {
    Error::new(SqlState::INVALID_BINARY_REPRESENTATION, "incorrect binary data format")
        .with_detail(detail)
}

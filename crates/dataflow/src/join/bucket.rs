//! The rows that share a join key, as one stored value: each distinct row in order of its bytes,
//! after the number of its copies.

use freshet_store::varint;
use freshet_types::{Error, Result, SqlState};

/// The most that the rows of one key may take up.
const MAX_BYTES: usize = 256 << 20;

/// Calls `visit` with each distinct row and its number of copies, until it returns false.
#[inline]
pub(super) fn read<'a>(
    mut bucket: &'a [u8],
    mut visit: impl FnMut(&'a [u8], i64) -> bool,
) -> Result<()> {
    while !bucket.is_empty() {
        let copies = varint::take(&mut bucket)?;
        if !visit(varint::take_bytes(&mut bucket)?, copies) {
            break;
        }
    }
    Ok(())
}

/// Replaces `out` by `bucket` with the weighted `changes` applied.
pub(super) fn update<'a>(
    bucket: &'a [u8],
    changes: impl Iterator<Item = (&'a [u8], i64)>,
    out: &mut Vec<u8>,
) -> Result<()> {
    let mut rows = Vec::new();
    read(bucket, |row, copies| {
        rows.push((row, copies));
        true
    })?;
    rows.extend(changes);
    rows.sort();

    out.clear();
    for same in rows.chunk_by(|a, b| a.0 == b.0) {
        match same.iter().map(|(_, copies)| copies).sum() {
            0 => {}
            ..0 => return Err(Error::internal("a join retracted a row that it does not hold")),
            copies => {
                varint::put(out, copies);
                varint::put_bytes(out, same[0].0);
            }
        }
    }
    if out.len() > MAX_BYTES {
        let message = format!("the rows of one join key may take up {} MB", MAX_BYTES >> 20);
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
            .with_hint("Join on an equality that fewer rows of the table share."));
    }
    Ok(())
}

//! `split_part`.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, StringArray};
use arrow::buffer::OffsetBuffer;
use freshet_types::SqlType::{Integer, Text};
use freshet_types::{Error, Result, SqlState};

use super::{Overload, kernel};
use crate::postgres::builtin::{any_null, strings, values};

pub const FUNCTIONS: &[Overload] =
    &[kernel("split_part", &[Text, Text, Integer], Text, split_part)];

fn split_part(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (texts, delimiters) = (strings(&columns[0]), strings(&columns[1]));
    let (positions, nulls) = (values::<i32>(&columns[2]), any_null(columns));
    let (mut bytes, mut ends) = (Vec::new(), Vec::with_capacity(texts.len() + 1));
    ends.push(0);
    for (row, &position) in positions.iter().enumerate() {
        if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
            bytes.extend_from_slice(field(texts.value(row), delimiters.value(row), position)?);
        }
        ends.push(bytes.len() as i32);
    }
    Ok(Arc::new(StringArray::try_new(OffsetBuffer::new(ends.into()), bytes.into(), nulls)?))
}

#[inline]
fn field<'a>(text: &'a str, delimiter: &str, position: i32) -> Result<&'a [u8]> {
    let skipped = position.unsigned_abs().saturating_sub(1) as usize;
    let found = match (delimiter.as_bytes(), position) {
        (_, 0) => {
            let message = "field position must not be zero";
            return Err(Error::new(SqlState::INVALID_PARAMETER_VALUE, message));
        }
        (&[byte], 1..) => return Ok(between(text.as_bytes(), byte, skipped)),
        ([], _) => Some(text).filter(|_| skipped == 0),
        (_, 1..) => text.split(delimiter).nth(skipped),
        // Delimiters that overlap are found from the front, whichever end is counted from.
        _ => (text.split(delimiter).count().checked_sub(1 + skipped))
            .and_then(|skipped| text.split(delimiter).nth(skipped)),
    };
    Ok(found.unwrap_or_default().as_bytes())
}

/// The field after so many delimiters. It looks at eight bytes at a time, since fields are too short
/// for a search to pay for its start.
#[inline]
fn between(text: &[u8], delimiter: u8, skipped: usize) -> &[u8] {
    const LOW_BITS: u64 = u64::from_ne_bytes([0x7f; 8]);
    let (words, rest) = text.as_chunks();
    let (mut start, mut seen) = (0, 0);
    let mut ends_field = |at: usize| {
        seen += 1;
        let field = (seen > skipped).then(|| &text[start..at]);
        start = at + 1;
        field
    };
    for (number, &word) in words.iter().enumerate() {
        let other = u64::from_le_bytes(word) ^ u64::from_ne_bytes([delimiter; 8]);
        // The top bit of each byte that is zero.
        let mut hits = !(((other & LOW_BITS) + LOW_BITS) | other | LOW_BITS);
        while hits != 0 {
            if let Some(field) = ends_field(8 * number + hits.trailing_zeros() as usize / 8) {
                return field;
            }
            hits &= hits - 1;
        }
    }
    let last = (text.len() - rest.len()..text.len()).filter(|&at| text[at] == delimiter);
    last.chain([text.len()]).find_map(ends_field).unwrap_or_default()
}

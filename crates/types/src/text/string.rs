//! `text` and `varchar`: UTF-8 without NUL.

use crate::{Error, Result, SqlState};

/// Checks that `input` is text.
#[inline]
pub(super) fn check(input: &[u8]) -> Result<()> {
    if is_ascii_text(input) { Ok(()) } else { check_unicode(input) }
}

/// Whether `input` is ASCII without NUL.
#[inline]
pub(super) fn is_ascii_text(input: &[u8]) -> bool {
    // With no early exit, this is compiled to test many bytes at once.
    input.iter().fold(i8::MAX, |least, byte| least.min(byte.cast_signed())) > 0
}

fn check_unicode(input: &[u8]) -> Result<()> {
    let valid = str::from_utf8(input).map_or_else(|error| error.valid_up_to(), str::len);
    let rest = &input[memchr::memchr(0, &input[..valid]).unwrap_or(valid)..];
    let Some(first) = rest.first() else { return Ok(()) };
    // The message shows as many bytes as the first one announces.
    let announced = match first.leading_ones() {
        ones @ 2..=4 => ones as usize,
        _ => 1,
    };
    let bytes: Vec<_> = rest.iter().take(announced).map(|byte| format!("{byte:#04x}")).collect();
    let message = format!("invalid byte sequence for encoding \"UTF8\": {}", bytes.join(" "));
    Err(Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message))
}

/// Holds `text` to `length` characters. As SQL prescribes, only spaces may be cut off.
#[inline]
pub(super) fn fit(text: &[u8], length: u32) -> Result<&[u8]> {
    if text.len() <= length as usize {
        return Ok(text);
    }
    let mut starts = (0..text.len()).filter(|&index| text[index] & 0xc0 != 0x80);
    let (kept, excess) = text.split_at(starts.nth(length as usize).unwrap_or(text.len()));
    if excess.iter().all(|&byte| byte == b' ') {
        return Ok(kept);
    }
    let message = format!("value too long for type character varying({length})");
    Err(Error::new(SqlState::STRING_DATA_RIGHT_TRUNCATION, message))
}

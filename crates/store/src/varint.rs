//! The integers and byte strings that stored values are made of.
//!
//! An integer is zigzag LEB128; a byte string is its length, then its bytes. Readers advance the
//! slice that they are given, and report bytes that end early as corruption.

use freshet_types::{Error, Result};

/// Appends `value`.
#[inline]
pub fn put(out: &mut Vec<u8>, value: i64) {
    let mut rest = zigzag(value);
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

/// The bytes of `value`, and how many they are.
#[inline]
pub(crate) fn bytes(value: i64) -> ([u8; 10], usize) {
    let (mut rest, mut bytes, mut length) = (zigzag(value), [0; 10], 0);
    while rest >= 0x80 {
        bytes[length] = rest as u8 | 0x80;
        (rest, length) = (rest >> 7, length + 1);
    }
    bytes[length] = rest as u8;
    (bytes, length + 1)
}

/// Reads one integer.
#[inline]
pub fn take(bytes: &mut &[u8]) -> Result<i64> {
    if let [byte @ ..0x80, rest @ ..] = *bytes {
        *bytes = rest;
        return Ok(unzigzag(u64::from(*byte)));
    }
    let mut value = 0u64;
    for (index, &byte) in bytes.iter().take(10).enumerate() {
        value |= u64::from(byte & 0x7f) << (7 * index);
        if byte < 0x80 {
            *bytes = &bytes[index + 1..];
            return Ok(unzigzag(value));
        }
    }
    Err(truncated())
}

/// Appends `value` with its length.
#[inline]
pub fn put_bytes(out: &mut Vec<u8>, value: &[u8]) {
    put(out, value.len() as i64);
    out.extend_from_slice(value);
}

/// Reads one byte string.
#[inline]
pub fn take_bytes<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8]> {
    let length = usize::try_from(take(bytes)?).map_err(|_| truncated())?;
    bytes.split_off(..length).ok_or_else(truncated)
}

#[inline]
fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)) as u64
}

#[inline]
fn unzigzag(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}

#[cold]
fn truncated() -> Error {
    Error::corrupt("a stored value ends early")
}

//! Integers in as many bytes as they need.

use crate::builder::Fault;
use crate::cursor::take;

const MORE: u8 = 0x80;

/// Interleaves negative and positive numbers, so that small ones of either sign are short.
#[inline]
pub(super) fn zigzag(value: impl Into<i128>) -> u128 {
    let value = value.into();
    ((value << 1) ^ (value >> 127)).cast_unsigned()
}

#[inline]
pub(super) fn len(value: u128) -> usize {
    (value | 1).ilog2() as usize / 7 + 1
}

/// Writes `value` at the start of `out` and gives its length.
#[inline]
pub(super) fn put(mut value: u128, out: &mut [u8]) -> usize {
    let mut length = 0;
    while value >= u128::from(MORE) {
        out[length] = value as u8 | MORE;
        value >>= 7;
        length += 1;
    }
    out[length] = value as u8;
    length + 1
}

/// Takes a varint. One that is longer than it needs to be was not written by us.
#[inline]
pub(super) fn take_unsigned<T: TryFrom<u128>>(cursor: &mut &[u8]) -> Result<T, Fault> {
    let [mut byte] = take(cursor)?;
    let mut value = u128::from(byte & !MORE);
    let mut shift = 0;
    while byte & MORE != 0 {
        [byte] = take(cursor)?;
        shift += 7;
        // The nineteenth byte holds the last two of 128 bits.
        if byte == 0 || (shift == 126 && byte > 0b11) {
            return Err(Fault::Damaged);
        }
        value |= u128::from(byte & !MORE) << shift;
    }
    T::try_from(value).map_err(|_| Fault::Damaged)
}

/// Takes a zigzag varint.
#[inline]
pub(super) fn take_signed<T: TryFrom<i128>>(cursor: &mut &[u8]) -> Result<T, Fault> {
    let value: u128 = take_unsigned(cursor)?;
    T::try_from((value >> 1).cast_signed() ^ -(value & 1).cast_signed()).map_err(|_| Fault::Damaged)
}

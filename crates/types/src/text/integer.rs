//! `smallint`, `integer` and `bigint`.

use super::scan::{Scanner, trim};
use super::{invalid_text, quoted};
use crate::{Error, Result, SqlState};

/// So many digits cannot overflow 64 bits.
const SAFE_DIGITS: usize = 18;

#[inline]
pub(super) fn parse<T: TryFrom<i64>>(input: &[u8], type_name: &str) -> Result<T> {
    let value = match plain(input) {
        Some(value) => Some(value),
        None => general(input).ok_or_else(|| invalid_text(type_name, input))?,
    };
    value.and_then(|value| T::try_from(value).ok()).ok_or_else(|| {
        let message = format!("value {} is out of range for type {type_name}", quoted(input));
        Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, message)
    })
}

/// Reads a few digits with perhaps a minus, which nearly every integer is.
#[inline]
fn plain(input: &[u8]) -> Option<i64> {
    let (sign, digits) = input.strip_prefix(b"-").map_or((1, input), |digits| (-1, digits));
    if !(1..=SAFE_DIGITS).contains(&digits.len()) {
        return None;
    }
    let push =
        |sum: i64, byte: &u8| byte.is_ascii_digit().then(|| sum * 10 + i64::from(byte - b'0'));
    Some(sign * digits.iter().try_fold(0, push)?)
}

/// Gives `None` if the input is no integer, and `Some(None)` if it is one beyond 64 bits.
fn general(input: &[u8]) -> Option<Option<i64>> {
    let mut scanner = Scanner(trim(input));
    let sign = if scanner.minus() { -1 } else { 1 };
    let digits = scanner.digits();
    let push =
        |sum: i64, byte: &u8| sum.checked_mul(10)?.checked_add(sign * i64::from(byte - b'0'));
    (!digits.is_empty() && scanner.is_done()).then(|| digits.iter().try_fold(0, push))
}

#[inline]
pub(super) fn write(value: impl itoa::Integer, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

/// Writes at least `width` digits.
#[inline]
pub(super) fn write_padded(value: u64, width: usize, out: &mut Vec<u8>) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(value).as_bytes();
    out.extend(std::iter::repeat_n(b'0', width.saturating_sub(digits.len())));
    out.extend_from_slice(digits);
}

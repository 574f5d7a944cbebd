//! The fast path: `2026-01-31 12:00:00.123+01:00` and its close relatives.
//!
//! Anything else, valid or not, gives `None`.

use crate::calendar::{Date, MICROS_PER_MINUTE, MICROS_PER_SECOND};

/// Days since 1970 of `YYYY-MM-DD`.
#[inline]
pub(super) fn date(input: &[u8]) -> Option<i64> {
    let &[y0, y1, y2, y3, b'-', m0, m1, b'-', d0, d1] = input else { return None };
    let date = Date::new(pair(y0, y1)? * 100 + pair(y2, y3)?, pair(m0, m1)?, pair(d0, d1)?);
    (date.year > 0 && date.exists()).then(|| date.days())
}

/// The local time since 1970 and the offset from UTC, if one is given, both in microseconds.
#[inline]
pub(super) fn timestamp(input: &[u8]) -> Option<(i64, Option<i64>)> {
    let (day, time) = input.split_at_checked(10)?;
    let &[b' ' | b'T', h0, h1, b':', m0, m1, b':', s0, s1, ref rest @ ..] = time else {
        return None;
    };
    let (hour, minute, second) = (pair(h0, h1)?, pair(m0, m1)?, pair(s0, s1)?);
    if hour > 23 || minute > 59 || second > 59 {
        return None;
    }
    let seconds = ((date(day)? * 24 + hour) * 60 + minute) * 60 + second;
    let (micros, rest) = fraction(rest);
    let offset = if rest.is_empty() { None } else { Some(offset(rest)?) };
    Some((seconds * MICROS_PER_SECOND + micros, offset))
}

/// Reads a point and up to six digits. A seventh is left for [`offset`] to stumble over.
#[inline]
fn fraction(input: &[u8]) -> (i64, &[u8]) {
    let Some(mut rest) = input.strip_prefix(b".") else { return (0, input) };
    let mut micros = 0;
    for unit in [100_000, 10_000, 1000, 100, 10, 1] {
        let [digit @ b'0'..=b'9', after @ ..] = rest else { break };
        micros += i64::from(digit - b'0') * unit;
        rest = after;
    }
    (micros, rest)
}

#[inline]
fn offset(input: &[u8]) -> Option<i64> {
    let (sign, hours, minutes) = match *input {
        [b'Z'] => return Some(0),
        [sign @ (b'+' | b'-'), h0, h1] => (sign, pair(h0, h1)?, 0),
        [sign @ (b'+' | b'-'), h0, h1, b':', m0, m1] => (sign, pair(h0, h1)?, pair(m0, m1)?),
        _ => return None,
    };
    let micros = (hours * 60 + minutes) * MICROS_PER_MINUTE;
    (hours <= super::zone::MAX_OFFSET_HOURS && minutes < 60).then_some(if sign == b'-' {
        -micros
    } else {
        micros
    })
}

#[inline]
fn pair(tens: u8, ones: u8) -> Option<i64> {
    let (tens, ones) = (tens.wrapping_sub(b'0'), ones.wrapping_sub(b'0'));
    (tens < 10 && ones < 10).then(|| i64::from(tens * 10 + ones))
}

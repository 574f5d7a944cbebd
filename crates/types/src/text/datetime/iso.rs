//! The fast path: `2026-01-31 12:00:00.123+01:00` and its close relatives.
//!
//! Anything else, valid or not, gives `None`.

use crate::calendar::{Date, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use crate::text::usual::{leading_digits, word_at};

/// Days since 1970 of `YYYY-MM-DD`.
#[inline]
pub(in crate::text) fn date(input: &[u8]) -> Option<i64> {
    let &[y0, y1, y2, y3, b'-', m0, m1, b'-', d0, d1] = input else { return None };
    let date = Date::new(pair(y0, y1)? * 100 + pair(y2, y3)?, pair(m0, m1)?, pair(d0, d1)?);
    (date.year > 0 && date.exists()).then(|| date.days())
}

/// The local time since 1970 and the offset from UTC, if one is given, both in microseconds.
type Moment = (i64, Option<i64>);

/// The length of `YYYY-MM-DD HH:MM`.
const MINUTE_END: usize = 16;

#[inline]
pub(super) fn timestamp(input: &[u8]) -> Option<Moment> {
    let (start, rest) = input.split_first_chunk()?;
    within(minute(start)?, rest, rest.len())
}

/// Reads one timestamp after another. Neighbours mostly share their minute, which is read once.
pub(in crate::text) struct Timestamps {
    start: [u8; MINUTE_END],
    minute: i64,
}

impl Timestamps {
    pub fn new() -> Self {
        Self { start: *b"1970-01-01 00:00", minute: 0 }
    }

    /// Reads the first `length` bytes of `text`.
    #[inline]
    pub fn read(&mut self, text: &[u8], length: usize) -> Option<Moment> {
        let (start, rest) = text.split_first_chunk()?;
        if *start != self.start {
            *self = Self { start: *start, minute: minute(start)? };
        }
        within(self.minute, rest, length.checked_sub(MINUTE_END)?)
    }
}

/// Microseconds since 1970.
#[inline]
fn minute(input: &[u8; MINUTE_END]) -> Option<i64> {
    let &[ref day @ .., b' ' | b'T', h0, h1, b':', m0, m1] = input else { return None };
    let (day, hour, minute) = (date(day)?, pair(h0, h1)?, pair(m0, m1)?);
    (hour < 24 && minute < 60).then(|| ((day * 24 + hour) * 60 + minute) * MICROS_PER_MINUTE)
}

/// Reads what follows a `minute`, which is the first `length` bytes of `text`.
#[inline(always)]
fn within(minute: i64, text: &[u8], length: usize) -> Option<Moment> {
    const UNITS: [u64; 7] = [0, 100_000, 10_000, 1000, 100, 10, 1];
    let &[b':', s0, s1, ref rest @ ..] = text.get(..length)? else { return None };
    let second = pair(s0, s1).filter(|second| *second < 60)?;
    let (micros, rest) = match rest {
        // A seventh digit is left for `offset` to stumble over.
        [b'.', fraction @ ..] => {
            let (value, count) = leading_digits(word_at(text, 4), fraction.len().min(6));
            ((value * UNITS[count]).cast_signed(), &fraction[count..])
        }
        _ => (0, rest),
    };
    let offset = if rest.is_empty() { None } else { Some(offset(rest)?) };
    Some((minute + second * MICROS_PER_SECOND + micros, offset))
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

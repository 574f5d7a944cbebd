//! Dates and times as PostgreSQL prints them with `DateStyle` ISO.

use super::Zone;
use crate::calendar::{Date, MICROS_PER_DAY, MICROS_PER_SECOND};
use crate::text::integer::write_padded;

pub(in crate::text) fn write_date(days: i32, out: &mut Vec<u8>) {
    let date = Date::from_days(days.into());
    write_day(date, out);
    write_era(date, out);
}

pub(in crate::text) fn write_time(micros: i64, out: &mut Vec<u8>) {
    if micros < 0 {
        out.push(b'-');
    }
    write_clock(micros.unsigned_abs(), out);
}

/// Writes a `timestamptz` as the clocks of `zone` show it, or without a `zone` a `timestamp`.
pub(in crate::text) fn write_timestamp(micros: i64, zone: Option<Zone>, out: &mut Vec<u8>) {
    let offset = zone.map(|zone| zone.offset_at_instant(micros));
    let micros = micros.saturating_add(offset.unwrap_or(0));
    let date = Date::from_days(micros.div_euclid(MICROS_PER_DAY));
    write_day(date, out);
    out.push(b' ');
    write_time(micros.rem_euclid(MICROS_PER_DAY), out);
    if let Some(offset) = offset {
        write_offset(offset, out);
    }
    write_era(date, out);
}

/// Writes `+HH`, with minutes and seconds as far as there are any.
pub(super) fn write_offset(micros: i64, out: &mut Vec<u8>) {
    let seconds = (micros / MICROS_PER_SECOND).unsigned_abs();
    out.push(if micros < 0 { b'-' } else { b'+' });
    write_padded(seconds / 3600, 2, out);
    if !seconds.is_multiple_of(3600) {
        write_pair(b':', (seconds / 60 % 60) as u8, out);
    }
    if !seconds.is_multiple_of(60) {
        write_pair(b':', (seconds % 60) as u8, out);
    }
}

/// Writes `HH:MM:SS`, with any number of hours, and a fraction without its trailing zeros.
pub(in crate::text) fn write_clock(micros: u64, out: &mut Vec<u8>) {
    const SECOND: u64 = MICROS_PER_SECOND as u64;
    let (seconds, mut fraction) = (micros / SECOND, micros % SECOND);
    write_padded(seconds / 3600, 2, out);
    write_pair(b':', (seconds / 60 % 60) as u8, out);
    write_pair(b':', (seconds % 60) as u8, out);
    if fraction > 0 {
        let mut places = 6;
        while fraction % 10 == 0 {
            (fraction, places) = (fraction / 10, places - 1);
        }
        out.push(b'.');
        write_padded(fraction, places, out);
    }
}

fn write_day(date: Date, out: &mut Vec<u8>) {
    let year = if date.year > 0 { date.year } else { 1 - date.year };
    write_padded(year.unsigned_abs(), 4, out);
    write_pair(b'-', date.month as u8, out);
    write_pair(b'-', date.day as u8, out);
}

fn write_era(date: Date, out: &mut Vec<u8>) {
    if date.year <= 0 {
        out.extend_from_slice(b" BC");
    }
}

fn write_pair(separator: u8, value: u8, out: &mut Vec<u8>) {
    out.extend_from_slice(&[separator, b'0' + value / 10, b'0' + value % 10]);
}

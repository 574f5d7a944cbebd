//! Dates and times as PostgreSQL prints them with `DateStyle` ISO and the time zone UTC.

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

pub(in crate::text) fn write_timestamp(micros: i64, zoned: bool, out: &mut Vec<u8>) {
    let date = Date::from_days(micros.div_euclid(MICROS_PER_DAY));
    write_day(date, out);
    out.push(b' ');
    write_time(micros.rem_euclid(MICROS_PER_DAY), out);
    if zoned {
        out.extend_from_slice(b"+00");
    }
    write_era(date, out);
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

//! Time zones in input: offsets, abbreviations and the names of the IANA database.

use chrono::{DateTime, MappedLocalTime, Offset, TimeDelta, TimeZone};
use chrono_tz::Tz;

use super::Problem;
use crate::calendar::{Date, MICROS_PER_DAY, MICROS_PER_MINUTE, MICROS_PER_SECOND, is_leap};
use crate::text::scan::{Scanner, look_up, number};

/// The most hours of an offset, as in PostgreSQL.
pub(super) const MAX_OFFSET_HOURS: i64 = 15;

/// The last year for which the zone database lists changes to and from summer time.
const LAST_LISTED_YEAR: i64 = 2099;

/// Common abbreviations, with the minutes east of UTC that PostgreSQL gives them by default.
const ABBREVIATIONS: &[(&[&str], i64)] = &[
    (&["z", "zulu", "ut", "utc", "gmt", "wet"], 0),
    (&["hst"], -600),
    (&["akst"], -540),
    (&["akdt", "pst"], -480),
    (&["pdt", "mst"], -420),
    (&["mdt", "cst"], -360),
    (&["cdt", "est"], -300),
    (&["edt", "ast"], -240),
    (&["adt"], -180),
    (&["bst", "cet", "met"], 60),
    (&["cest", "mest", "eet", "sast"], 120),
    (&["eest"], 180),
    (&["hkt", "awst"], 480),
    (&["jst", "kst"], 540),
    (&["acst"], 570),
    (&["aest"], 600),
    (&["acdt"], 630),
    (&["aedt"], 660),
    (&["nzst"], 720),
    (&["nzdt"], 780),
];

/// A time zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Zone {
    /// Microseconds east of UTC.
    Fixed(i64),
    /// A zone of the IANA database.
    Named(Tz),
}

impl Default for Zone {
    fn default() -> Self {
        Self::UTC
    }
}

impl Zone {
    /// The zone of whatever has no session: connectors, logs and stored values.
    pub const UTC: Self = Self::Fixed(0);

    /// The zone that an abbreviation or a name stands for.
    pub fn named(name: &str) -> Option<Self> {
        let mut scanner = Scanner(name.as_bytes());
        Self::take_name(&mut scanner).ok().filter(|_| scanner.peek().is_none())
    }

    /// The zone of an offset such as `+05:30`, which counts east of Greenwich.
    pub fn offset(text: &str) -> Option<Self> {
        let mut scanner = Scanner(text.as_bytes());
        Self::take_offset(&mut scanner).ok().filter(|_| scanner.is_done())
    }

    /// Microseconds east of UTC at the instant `utc`.
    pub fn offset_at_instant(self, utc: i64) -> i64 {
        match self {
            Self::Fixed(offset) => offset,
            Self::Named(zone) => {
                let utc = DateTime::from_timestamp_micros(Self::listed(utc)).unwrap_or_default();
                let offset = zone.offset_from_utc_datetime(&utc.naive_utc());
                i64::from(offset.fix().local_minus_utc()) * MICROS_PER_SECOND
            }
        }
    }

    /// Takes a sign and `H[:M[:S]]` or `HMM`.
    pub(super) fn take_offset(scanner: &mut Scanner) -> Result<Self, Problem> {
        let sign = if scanner.minus() { -1 } else { 1 };
        scanner.skip_spaces();
        let digits = scanner.digits();
        let first = number(digits);
        let mut part = || scanner.eat(b':').then(|| number(scanner.digits()));
        let (hours, minutes, seconds) = match (digits.len(), part()) {
            (0, _) => return Err(Problem::Syntax),
            (_, Some(minutes)) => (first, minutes, part().unwrap_or(0)),
            (1 | 2, None) => (first, 0, 0),
            (_, None) => (first / 100, first % 100, 0),
        };
        if hours > MAX_OFFSET_HOURS || minutes > 59 || seconds > 59 {
            return Err(Problem::Offset);
        }
        Ok(Self::Fixed(sign * ((hours * 60 + minutes) * 60 + seconds) * MICROS_PER_SECOND))
    }

    /// Takes an abbreviation or a name. `CET` is both, and is read as the first.
    pub(super) fn take_name(scanner: &mut Scanner) -> Result<Self, Problem> {
        if !scanner.peek().is_some_and(|byte| byte.is_ascii_alphabetic()) {
            return Err(Problem::Syntax);
        }
        let name =
            scanner.take_while(|byte| byte.is_ascii_alphanumeric() || b"/_+-:".contains(&byte));
        if let Some(minutes) = look_up(name, ABBREVIATIONS) {
            return Ok(Self::Fixed(minutes * MICROS_PER_MINUTE));
        }
        let text = String::from_utf8_lossy(name);
        match Tz::from_str_insensitive(&text) {
            Ok(zone) => Ok(Self::Named(zone)),
            Err(_) if text.contains(['/', '+', '-']) => {
                Err(Problem::UnknownZone(text.to_lowercase()))
            }
            Err(_) => Err(Problem::Syntax),
        }
    }

    /// Microseconds east of UTC when the zone's clocks show `local`.
    ///
    /// As in PostgreSQL, a time that occurs twice is the later one, and a time that clocks skip is
    /// read as if they had not changed yet.
    pub fn offset_at(self, local: i64) -> i64 {
        let zone = match self {
            Self::Fixed(offset) => return offset,
            Self::Named(zone) => zone,
        };
        // The range of input lies within chrono's, so the default is never used.
        let local =
            DateTime::from_timestamp_micros(Self::listed(local)).unwrap_or_default().naive_utc();
        let offset = match zone.offset_from_local_datetime(&local) {
            MappedLocalTime::Single(offset) | MappedLocalTime::Ambiguous(_, offset) => offset,
            MappedLocalTime::None => zone.offset_from_utc_datetime(&(local - TimeDelta::days(1))),
        };
        i64::from(offset.fix().local_minus_utc()) * MICROS_PER_SECOND
    }

    /// Moves a time beyond the zone database into the last listed year with the same calendar, where
    /// the same rules apply.
    pub fn listed(local: i64) -> i64 {
        let year = Date::from_days(local.div_euclid(MICROS_PER_DAY)).year;
        if year <= LAST_LISTED_YEAR {
            return local;
        }
        let days_since = |other: i64| Date::new(year, 1, 1).days() - Date::new(other, 1, 1).days();
        let is_twin = |&other: &i64| is_leap(other) == is_leap(year) && days_since(other) % 7 == 0;
        let twin = (0..=LAST_LISTED_YEAR).rev().find(is_twin).unwrap_or(year);
        local - days_since(twin) * MICROS_PER_DAY
    }
}

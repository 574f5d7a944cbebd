//! The values of the setting `TimeZone`.
//!
//! They are not the zones of input. An abbreviation such as `PST` is none, `CET` is the zone of that
//! name with its summer time, and an offset counts west of Greenwich, as in POSIX, unless it is a
//! bare number of hours or an interval.

use chrono_tz::Tz;

use super::Zone;
use crate::calendar::{MICROS_PER_HOUR, MICROS_PER_SECOND};
use crate::text::scan::{Scanner, number};
use crate::text::{parse_interval, quoted};
use crate::{Error, Result, SqlState};

/// The most hours of an offset, as in PostgreSQL: less than a week.
const MAX_HOURS: i64 = 167;

impl Zone {
    /// The zone that a value of `TimeZone` stands for.
    pub fn of_setting(value: &str) -> Result<Self> {
        if value == "UTC" { Ok(Self::UTC) } else { Ok(read(value)?.0) }
    }

    /// A value of `TimeZone` as `SHOW` gives it: `Europe/Berlin` for `europe/berlin`, and
    /// `<+02>-02` for `2` or `INTERVAL '02:00'`.
    pub fn setting_name(value: &str) -> Result<String> {
        Ok(read(value)?.1)
    }

    /// Reads a fixed offset in the style of POSIX, such as `UTC+3`, `<+02>-02` or `-05:30`, and
    /// gives the abbreviation before it too.
    pub fn posix(value: &str) -> Option<(Self, &str)> {
        let (abbreviation, offset) = match value.strip_prefix('<') {
            Some(rest) => rest.split_once('>')?,
            None => value.split_at(value.find(|it: char| !it.is_ascii_alphabetic())?),
        };
        let mut scanner = Scanner(offset.as_bytes());
        let east = if scanner.minus() { 1 } else { -1 };
        let hours = Some(scanner.digits()).filter(|it| !it.is_empty()).map(number)?;
        let mut part = || if scanner.eat(b':') { scanner.number() } else { Some(0) };
        let (minutes, seconds) = (part()?, part()?);
        (scanner.is_done() && hours <= MAX_HOURS && minutes < 60 && seconds < 60).then(|| {
            let seconds = (hours * 60 + minutes) * 60 + seconds;
            (Self::Fixed(east * seconds * MICROS_PER_SECOND), abbreviation)
        })
    }
}

fn read(value: &str) -> Result<(Zone, String)> {
    let named = || {
        let zone = Tz::from_str_insensitive(value).ok()?;
        let is_utc = ["UTC", "UCT", "GMT", "Zulu", "Universal", "Greenwich"]
            .contains(&zone.name().trim_start_matches("Etc/"));
        Some((if is_utc { Zone::UTC } else { Zone::Named(zone) }, zone.name().to_owned()))
    };
    let posix = || Some((Zone::posix(value)?.0, value.to_ascii_uppercase()));
    let found = match seconds_east(value) {
        Some(seconds) => fixed(seconds),
        None => named().or_else(posix),
    };
    found.ok_or_else(|| {
        let value = quoted(value.as_bytes());
        let message = format!("invalid value for parameter \"TimeZone\": {value}");
        Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
            .with_hint("Use a name such as 'Europe/Berlin', or the hours east of UTC.")
    })
}

/// Reads a number of hours, or `INTERVAL '…'`.
fn seconds_east(value: &str) -> Option<i64> {
    if let Ok(hours) = value.parse::<f64>() {
        return hours.is_finite().then_some((hours * 3600.0) as i64);
    }
    let (keyword, rest) = value.split_once('\'')?;
    let interval = parse_interval(rest.split_once('\'')?.0).ok()?;
    (keyword.trim().eq_ignore_ascii_case("interval") && interval.months == 0 && interval.days == 0)
        .then_some(interval.nanoseconds / 1_000_000_000)
}

fn fixed(seconds: i64) -> Option<(Zone, String)> {
    let offset = seconds.checked_mul(MICROS_PER_SECOND)?;
    if !(-MAX_HOURS..=MAX_HOURS).contains(&(offset / MICROS_PER_HOUR)) {
        return None;
    }
    let mut east = Vec::new();
    super::output::write_offset(offset, &mut east);
    let east = String::from_utf8_lossy(&east);
    let name = format!("<{east}>{}{}", if offset < 0 { '+' } else { '-' }, &east[1..]);
    Some((Zone::Fixed(offset), name))
}

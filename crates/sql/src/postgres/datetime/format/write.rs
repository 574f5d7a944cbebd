//! Printing a timestamp or an interval by a template.

use std::io::Write;

use arrow::array::ArrayRef;
use arrow::datatypes::IntervalMonthDayNano;
use chrono::{Datelike, NaiveDate};
use freshet_types::calendar::{
    DAYS_PER_MONTH, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND,
};
use freshet_types::{Error, Result, SqlState};

use super::{DAYS, Item, Keyword, MONTHS, ROMAN_MONTHS, items};
use crate::postgres::datetime::{JULIAN_1970, SessionZone, civil, interval, zone};
use crate::postgres::functions::ordinal_suffix;
use crate::postgres::kernel::{LastParsed, strict_text, strings, values};

/// What is printed: the parts of a point on the calendar, or those of an interval.
struct Parts<'a> {
    /// Absent for an interval.
    date: Option<NaiveDate>,
    year: i64,
    month: i64,
    day: i64,
    /// Microseconds since midnight. For an interval they may be more than a day, or negative.
    clock: i64,
    /// For a `timestamptz`, the zone and the instant.
    zone: Option<(&'a SessionZone, i64)>,
}

/// A parsed template.
struct Template<'a> {
    items: Vec<Item<'a>>,
    /// Times on the clock print the same within each span of this many microseconds.
    grain: i64,
}

impl<'a> Template<'a> {
    fn parse(text: &'a str) -> Result<Self> {
        let grain = |item: &Item| match item {
            Item::Keyword(Keyword { name, .. }) => match *name {
                "MS" | "US" | "OF" => 1,
                _ if name.starts_with("FF") || name.starts_with("TZ") => 1,
                "SS" | "SSSS" | "SSSSS" => MICROS_PER_SECOND,
                "MI" => MICROS_PER_MINUTE,
                "HH" | "HH12" | "HH24" | "AM" | "PM" | "A.M." | "P.M." => MICROS_PER_HOUR,
                _ => MICROS_PER_DAY,
            },
            _ => MICROS_PER_DAY,
        };
        let items = items(text)?;
        Ok(Template { grain: items.iter().map(grain).min().unwrap_or(1), items })
    }

    fn print(&self, parts: &Parts, out: &mut Vec<u8>) -> Result<()> {
        self.items.iter().try_for_each(|item| match item {
            Item::Separator(character) | Item::Text(character) => {
                out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
                Ok(())
            }
            Item::Keyword(keyword) => parts.write(keyword, out),
        })
    }
}

pub fn timestamps(columns: &[ArrayRef], zone: Option<&SessionZone>) -> Result<ArrayRef> {
    let (micros, templates) = (values::<i64>(&columns[0]), strings(&columns[1]));
    // The times of a stream are close together, so as a rule a row prints as the one before did.
    let (mut parsed, mut printed, mut holds_for) = (LastParsed::new(), Vec::new(), ("", 0..0));
    strict_text(micros.len(), columns, |row, out| {
        let local = zone.map_or(Ok(micros[row]), |it| zone::to_local(&it.rules, micros[row]))?;
        let text = templates.value(row);
        if !holds_for.1.contains(&local) || holds_for.0 != text {
            let (template, date) = (parsed.get(text, Template::parse)?, civil(local)?.date());
            let parts = Parts {
                date: Some(date),
                year: date.year_ce().1.into(),
                month: date.month().into(),
                day: date.day().into(),
                clock: local.rem_euclid(MICROS_PER_DAY),
                zone: zone.map(|zone| (zone, micros[row])),
            };
            printed.clear();
            template.print(&parts, &mut printed)?;
            // Two instants may have one time on the clock, and only the finest grain tells them apart.
            let span = if template.grain == 1 { 0 } else { template.grain };
            let start = local - local.rem_euclid(template.grain);
            holds_for = (text, start..start + span);
        }
        out.extend_from_slice(&printed);
        Ok(!text.is_empty())
    })
}

pub fn intervals(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (intervals, templates) =
        (values::<IntervalMonthDayNano>(&columns[0]), strings(&columns[1]));
    let mut parsed = LastParsed::new();
    strict_text(intervals.len(), columns, |row, out| {
        let (months, day) = (i64::from(intervals[row].months), intervals[row].days.into());
        let clock = interval::micros(intervals[row]);
        let parts =
            Parts { date: None, year: months / 12, month: months % 12, day, clock, zone: None };
        parsed.get(templates.value(row), Template::parse)?.print(&parts, out)?;
        Ok(!templates.value(row).is_empty())
    })
}

impl Parts<'_> {
    fn write(&self, keyword: &Keyword, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        let Some((number, width)) = self.number(keyword.name) else {
            self.write_word(keyword, out)?;
            if keyword.written == keyword.name {
                out[start..].make_ascii_uppercase();
            } else if keyword.written.starts_with(char::is_lowercase) {
                out[start..].make_ascii_lowercase();
            }
            return Ok(());
        };
        let is_fraction = matches!(keyword.name, "MS" | "US") || keyword.name.starts_with("FF");
        let sign = usize::from(number < 0 && !is_fraction && !keyword.name.starts_with(['D', 'W']));
        match keyword.name {
            "Y,YYY" => write!(out, "{},{:03}", number / 1000, number % 1000)?,
            _ if keyword.is_unpadded && !is_fraction => write!(out, "{number}")?,
            _ if (0..10_i64.pow(width as u32)).contains(&number) => {
                out.resize(start + width, b'0');
                out[start..].iter_mut().rfold(number, |rest, digit| {
                    *digit += (rest % 10) as u8;
                    rest / 10
                });
            }
            _ => write!(out, "{number:00$}", width + sign)?,
        }
        if let Some(ordinal) = keyword.ordinal {
            let suffix = ordinal_suffix(&out[start..], ordinal == "TH");
            out.extend(suffix);
        }
        Ok(())
    }

    /// The value and width of a keyword that stands for a number, if there is one.
    fn number(&self, keyword: &str) -> Option<(i64, usize)> {
        let (hour, micros) = (self.clock / MICROS_PER_HOUR, self.clock % MICROS_PER_SECOND);
        let last_digits = |year: i64| (year % 10_i64.pow(keyword.len() as u32), keyword.len());
        let iso_year = || self.date.map(|date| i64::from(date.iso_week().year()));
        let iso_year = || iso_year().map(|year| if year < 1 { 1 - year } else { year });
        let iso_week = || self.date.map(|date| i64::from(date.iso_week().week()));
        let iso_day = || self.date.map(|date| i64::from(date.weekday().number_from_monday()));
        let days = (self.year * 12 + self.month) * DAYS_PER_MONTH + self.day;
        let day_of_year = self.date.map_or(days, |date| date.ordinal().into());
        Some(match keyword {
            "YYYY" | "Y,YYY" => (self.year, 4),
            "YYY" | "YY" | "Y" => last_digits(self.year),
            "IYYY" => (iso_year()?, 4),
            "IYY" | "IY" | "I" => last_digits(iso_year()?),
            "CC" => match self.date.map(|date| date.year_ce().0) {
                Some(is_ad) => (((self.year - 1) / 100 + 1) * if is_ad { 1 } else { -1 }, 2),
                None => (self.year / 100, 2),
            },
            "Q" if self.month != 0 => ((self.month - 1) / 3 + 1, 1),
            "MM" => (self.month, 2),
            "IW" => (iso_week()?, 2),
            "WW" => ((day_of_year - 1) / 7 + 1, 2),
            "W" => ((self.day - 1) / 7 + 1, 1),
            "J" => (i64::from(self.date?.to_epoch_days()) + JULIAN_1970, 1),
            "IDDD" => ((iso_week()? - 1) * 7 + iso_day()?, 3),
            "DDD" => (day_of_year, 3),
            "DD" => (self.day, 2),
            "D" => (iso_day()? % 7 + 1, 1),
            "ID" => (iso_day()?, 1),
            "HH24" => (hour, 2),
            "HH12" | "HH" => (if hour % 12 == 0 { 12 } else { hour % 12 }, 2),
            "MI" => (self.clock / MICROS_PER_MINUTE % 60, 2),
            "SS" => (self.clock / MICROS_PER_SECOND % 60, 2),
            "SSSS" | "SSSSS" => (self.clock / MICROS_PER_SECOND, 1),
            "MS" => (micros / 1000, 3),
            "US" => (micros, 6),
            _ => {
                let digits: u32 = keyword.strip_prefix("FF")?.parse().ok()?;
                (micros / 10_i64.pow(6 - digits), digits as usize)
            }
        })
    }

    fn write_word(&self, keyword: &Keyword, out: &mut Vec<u8>) -> Result<()> {
        let is_afternoon = self.clock / MICROS_PER_HOUR % 24 >= 12;
        let (word, width) = match (keyword.name, self.date) {
            ("FX" | "Q", _) => ("", 0),
            ("AM" | "PM", _) => (if is_afternoon { "PM" } else { "AM" }, 0),
            ("A.M." | "P.M.", _) => (if is_afternoon { "P.M." } else { "A.M." }, 0),
            (name, None) => return Err(not_for_intervals(name)),
            ("AD" | "BC", Some(date)) => (if date.year() > 0 { "AD" } else { "BC" }, 0),
            ("A.D." | "B.C.", Some(date)) => (if date.year() > 0 { "A.D." } else { "B.C." }, 0),
            ("MONTH", Some(date)) => (MONTHS[date.month0() as usize], 9),
            ("MON", Some(date)) => (&MONTHS[date.month0() as usize][..3], 0),
            ("RM", Some(date)) => (ROMAN_MONTHS[date.month0() as usize], 4),
            ("DAY", Some(date)) => (DAYS[date.weekday().num_days_from_sunday() as usize], 9),
            ("DY", Some(date)) => (&DAYS[date.weekday().num_days_from_sunday() as usize][..3], 0),
            _ => return self.write_zone(keyword, out),
        };
        let is_padded = !keyword.is_unpadded && (!keyword.is_translated || keyword.name == "RM");
        Ok(write!(out, "{word:0$}", if is_padded { width } else { 0 })?)
    }

    fn write_zone(&self, keyword: &Keyword, out: &mut Vec<u8>) -> Result<()> {
        let offset = self.zone.map_or(0, |(zone, utc)| zone.rules.offset_at_instant(utc));
        let sign = if offset < 0 { '-' } else { '+' };
        let (hours, rest) = (offset.abs() / MICROS_PER_HOUR, offset.abs() % MICROS_PER_HOUR);
        let (minutes, width) = (rest / MICROS_PER_MINUTE, if keyword.is_unpadded { 0 } else { 2 });
        match keyword.name {
            "TZ" => self.zone.iter().for_each(|(zone, utc)| zone.write_abbreviation(*utc, out)),
            "TZH" => write!(out, "{sign}{hours:02}")?,
            "TZM" => write!(out, "{minutes:02}")?,
            _ if rest == 0 => write!(out, "{sign}{hours:0width$}")?,
            _ => write!(out, "{sign}{hours:0width$}:{minutes:02}")?,
        }
        Ok(())
    }
}

fn not_for_intervals(keyword: &str) -> Error {
    // PostgreSQL prints something for these, though an interval has no such part.
    if matches!(keyword, "IYYY" | "IYY" | "IY" | "I" | "IW" | "IDDD" | "J" | "RM") {
        return Error::unsupported(format!(
            "the pattern \"{keyword}\" is not supported for intervals"
        ));
    }
    let message = "invalid format specification for an interval value";
    Error::new(SqlState::INVALID_DATETIME_FORMAT, message)
        .with_hint(format!("An interval is not tied to the calendar, so it has no {keyword}."))
}

//! `to_char`, `to_timestamp` and `to_date`, with PostgreSQL's patterns.
//!
//! A pattern that PostgreSQL knows and this does not is refused, never copied out as text.

use std::io::Write;

use arrow::array::ArrayRef;
use arrow::datatypes::{Int32Type, Int64Type};
use chrono::{Datelike, NaiveDateTime, Timelike};
use freshet_types::SqlType::{Date, Double, Interval, Text, Timestamp, TimestampTz};
use freshet_types::calendar::{MICROS_PER_DAY, MICROS_PER_MINUTE};
use freshet_types::{Error, Result, SqlState};

use super::fields::{day_number, time_of_day};
use super::{civil, date, timestamp};
use crate::postgres::builtin::{LastParsed, strict, strict_text, strings, values};
use crate::postgres::functions::{Overload, kernel, rewrite};

pub const FUNCTIONS: &[Overload] = &[
    kernel("to_char", &[TimestampTz, Text], Text, |columns| to_char(columns, "UTC")),
    kernel("to_char", &[Timestamp, Text], Text, |columns| to_char(columns, "")),
    rewrite("to_char", &[Interval, Text], |_| {
        Err(Error::unsupported("to_char is not supported for intervals and times"))
    }),
    rewrite("to_char", &[Double, Text], |_| {
        Err(Error::unsupported("to_char is not supported for numbers")
            .with_hint("Try round(x, 2)::text or lpad."))
    }),
    kernel("to_timestamp", &[Text, Text], TimestampTz, |columns| {
        let mut read = reader(columns);
        strict::<Int64Type>(columns, &TimestampTz, |row| read(row)?.timestamp())
    }),
    kernel("to_date", &[Text, Text], Date, |columns| {
        let mut read = reader(columns);
        strict::<Int32Type>(columns, &Date, |row| date(read(row)?.day_number()?))
    }),
];

/// The keywords, in capitals. Each comes before any that it starts with.
const KEYWORDS: [&str; 39] = [
    "YYYY", "YYY", "YY", "IYYY", "IW", "ID", "MONTH", "MON", "MM", "MI", "MS", "DAY", "DDD", "DD",
    "DY", "HH24", "HH12", "HH", "SSSSS", "SSSS", "SS", "US", "FF1", "FF2", "FF3", "FF4", "FF5",
    "FF6", "AM", "PM", "TZH", "TZM", "TZ", "OF", "WW", "W", "D", "Q", "Y",
];

/// Keywords that are refused; looked for first, since some start with one of [`KEYWORDS`].
const REFUSED: [&str; 13] =
    ["Y,YYY", "IDDD", "A.M.", "P.M.", "A.D.", "B.C.", "AD", "BC", "CC", "RM", "TM", "FX", "J"];

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
const DAYS: [&str; 7] =
    ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

enum Item<'a> {
    Text(char),
    /// A keyword in capitals, the same as written, and whether `FM` turned its padding off.
    Keyword(&'static str, &'a str, bool),
}

fn unsupported(keyword: &str) -> Error {
    Error::unsupported(format!("the date and time pattern \"{keyword}\" is not supported"))
}

/// A keyword is written in capitals or in small letters; names also with one capital.
fn spelled<'a>(pattern: &'a str, keyword: &str) -> Option<&'a str> {
    let written = pattern.get(..keyword.len()).filter(|it| it.eq_ignore_ascii_case(keyword))?;
    let is_name = matches!(written, "Month" | "Mon" | "Day" | "Dy");
    (written == keyword || is_name || !written.contains(char::is_uppercase)).then_some(written)
}

fn items(mut pattern: &str) -> Result<Vec<Item<'_>>> {
    let (mut items, mut is_quoted, mut is_unpadded) = (Vec::new(), false, false);
    while let Some(first) = pattern.chars().next() {
        let mut taken = first.len_utf8();
        let keyword =
            KEYWORDS.iter().find_map(|keyword| Some((*keyword, spelled(pattern, keyword)?)));
        if first == '"' {
            is_quoted = !is_quoted;
        } else if let Some(escaped) =
            pattern.strip_prefix('\\').and_then(|rest| rest.chars().next())
            && (is_quoted || escaped == '"')
        {
            items.push(Item::Text(escaped));
            taken += escaped.len_utf8();
        } else if is_quoted {
            items.push(Item::Text(first));
        } else if let Some(refused) = REFUSED.iter().find_map(|keyword| spelled(pattern, keyword)) {
            return Err(unsupported(refused));
        } else if spelled(pattern, "FM").is_some() {
            (is_unpadded, taken) = (true, 2);
        } else if let Some((keyword, written)) = keyword {
            items.push(Item::Keyword(keyword, written, std::mem::take(&mut is_unpadded)));
            taken = written.len();
            if let Some(suffix) = spelled(&pattern[taken..], "TH") {
                return Err(unsupported(suffix));
            }
        } else if let Some(iso_year) = spelled(pattern, "I") {
            return Err(unsupported(iso_year));
        } else {
            items.push(Item::Text(first));
        }
        pattern = &pattern[taken..];
    }
    Ok(items)
}

fn to_char(columns: &[ArrayRef], zone: &str) -> Result<ArrayRef> {
    let (micros, patterns) = (values::<i64>(&columns[0]), strings(&columns[1]));
    let mut pattern = LastParsed::new();
    strict_text(micros.len(), columns, |row, out| {
        let time = civil(micros[row])?;
        for item in pattern.get(patterns.value(row), items)? {
            match *item {
                Item::Text(character) => write!(out, "{character}")?,
                Item::Keyword(keyword, written, is_unpadded) => {
                    let padded = |width| if is_unpadded { 0 } else { width };
                    if let Some((number, width)) = number(keyword, time) {
                        let is_fraction =
                            matches!(keyword, "MS" | "US") || keyword.starts_with("FF");
                        write!(
                            out,
                            "{number:00$}",
                            if is_fraction { width } else { padded(width) }
                        )?;
                    } else {
                        let (start, (word, width)) = (out.len(), word(keyword, time, zone));
                        write!(out, "{word:0$}", padded(width))?;
                        match written {
                            _ if written == keyword => out[start..].make_ascii_uppercase(),
                            _ if written.starts_with(char::is_lowercase) => {
                                out[start..].make_ascii_lowercase()
                            }
                            _ => {}
                        }
                    }
                }
            }
        }
        Ok(!patterns.value(row).is_empty())
    })
}

/// The value and width of a keyword that stands for a number.
fn number(keyword: &str, time: NaiveDateTime) -> Option<(u32, usize)> {
    let (year, micros) = (time.year_ce().1, time.nanosecond() / 1000);
    Some(match keyword {
        "YYYY" => (year, 4),
        "YYY" | "YY" | "Y" => (year % 10_u32.pow(keyword.len() as u32), keyword.len()),
        "IYYY" => {
            ((time.iso_week().year() - i32::from(time.iso_week().year() < 1)).unsigned_abs(), 4)
        }
        "Q" => (time.month0() / 3 + 1, 1),
        "MM" => (time.month(), 2),
        "IW" => (time.iso_week().week(), 2),
        "WW" => (time.ordinal0() / 7 + 1, 2),
        "W" => (time.day0() / 7 + 1, 1),
        "DDD" => (time.ordinal(), 3),
        "DD" => (time.day(), 2),
        "D" => (time.weekday().number_from_sunday(), 1),
        "ID" => (time.weekday().number_from_monday(), 1),
        "HH24" => (time.hour(), 2),
        "HH12" | "HH" => (time.hour12().1, 2),
        "MI" => (time.minute(), 2),
        "SS" => (time.second(), 2),
        "SSSS" | "SSSSS" => (time.num_seconds_from_midnight(), 1),
        "MS" => (micros / 1000, 3),
        "US" => (micros, 6),
        _ => {
            let digits: u32 = keyword.strip_prefix("FF")?.parse().ok()?;
            (micros / 10_u32.pow(6 - digits), digits as usize)
        }
    })
}

/// The text and width of any other keyword.
fn word<'a>(keyword: &str, time: NaiveDateTime, zone: &'a str) -> (&'a str, usize) {
    let (month, day) =
        (MONTHS[time.month0() as usize], DAYS[time.weekday().num_days_from_sunday() as usize]);
    match keyword {
        "MONTH" => (month, 9),
        "MON" => (&month[..3], 0),
        "DAY" => (day, 9),
        "DY" => (&day[..3], 0),
        "AM" | "PM" => (if time.hour12().0 { "PM" } else { "AM" }, 0),
        "TZ" => (zone, 0),
        "TZM" => ("00", 0),
        _ => ("+00", 0),
    }
}

/// What a text says of a date and time.
#[derive(Default)]
struct Fields {
    year: Option<i32>,
    month: Option<i32>,
    day: Option<i32>,
    hour: i32,
    is_afternoon: Option<bool>,
    minute: i32,
    second: f64,
    offset_minutes: i32,
    is_west: bool,
}

impl Fields {
    fn day_number(&self) -> Result<i64> {
        day_number(self.year.unwrap_or(-1), self.month.unwrap_or(1), self.day.unwrap_or(1))
    }

    fn timestamp(&self) -> Result<i64> {
        let hour = match self.is_afternoon {
            Some(is_afternoon) if (1..=12).contains(&self.hour) => {
                self.hour % 12 + 12 * i32::from(is_afternoon)
            }
            Some(_) => {
                let message = format!("hour \"{}\" is invalid for the 12-hour clock", self.hour);
                return Err(
                    Error::new(SqlState::INVALID_DATETIME_FORMAT, message).with_hint("Use HH24.")
                );
            }
            None => self.hour,
        };
        let offset =
            i64::from(if self.is_west { -self.offset_minutes } else { self.offset_minutes })
                * MICROS_PER_MINUTE;
        let time = time_of_day(hour, self.minute, self.second)? - offset;
        timestamp((self.day_number()? * MICROS_PER_DAY).checked_add(time))
    }

    /// Reads one keyword from the start of `text`, and returns the rest. A number that the next
    /// keyword follows directly (`is_crowded`) ends at its usual width.
    fn read<'t>(&mut self, keyword: &str, text: &'t str, is_crowded: bool) -> Result<&'t str> {
        let invalid = || {
            let value: String = text.chars().take(keyword.len()).collect();
            Error::new(
                SqlState::INVALID_DATETIME_FORMAT,
                format!("invalid value \"{value}\" for \"{keyword}\""),
            )
        };
        let choose = |names: &[&str], length: usize| {
            let found = (1..).zip(names).find_map(|(number, name)| {
                let (start, rest) = text.split_at_checked(name.len().min(length))?;
                start.eq_ignore_ascii_case(&name[..start.len()]).then_some((number, rest))
            });
            found.ok_or_else(invalid)
        };
        let digits = || {
            let width = number(keyword, NaiveDateTime::default())
                .filter(|_| is_crowded)
                .map_or(6, |it| it.1);
            let width = if is_crowded && keyword.starts_with("TZ") { 2 } else { width };
            let (digits, rest) =
                text.split_at(text.bytes().take(width).take_while(u8::is_ascii_digit).count());
            digits.parse::<i32>().map(|number| (number, rest)).map_err(|_| invalid())
        };
        let (number, rest) = match keyword {
            "MONTH" | "MON" => choose(&MONTHS, if keyword == "MON" { 3 } else { usize::MAX })?,
            "DAY" | "DY" => choose(&DAYS, if keyword == "DY" { 3 } else { usize::MAX })?,
            "AM" | "PM" => choose(&["AM", "PM"], 2)?,
            _ => digits()?,
        };
        let width = (text.len() - rest.len()) as i32;
        match keyword {
            "YY" if number < 100 && width < 4 => {
                self.year = Some(number + if number < 70 { 2000 } else { 1900 })
            }
            "YYYY" | "YY" => self.year = Some(number),
            "MM" | "MON" | "MONTH" => self.month = Some(number),
            "DD" => self.day = Some(number),
            "DAY" | "DY" => {}
            "HH24" => self.hour = number,
            "HH12" | "HH" => {
                (self.hour, self.is_afternoon) = (number, self.is_afternoon.or(Some(false)))
            }
            "AM" | "PM" => self.is_afternoon = Some(number == 2),
            "MI" => self.minute = number,
            "SS" => self.second += f64::from(number),
            "MS" | "US" | "FF3" | "FF6" => self.second += f64::from(number) / 10_f64.powi(width),
            "TZH" => self.offset_minutes += number * 60,
            "TZM" => self.offset_minutes += number,
            _ => return Err(unsupported(keyword)),
        }
        Ok(rest)
    }
}

/// Reads the first column by the patterns in the second. Any separator matches any other.
fn reader(columns: &[ArrayRef]) -> impl FnMut(usize) -> Result<Fields> {
    let (texts, patterns) = (strings(&columns[0]), strings(&columns[1]));
    let mut pattern = LastParsed::new();
    move |row| {
        let (mut fields, mut text) = (Fields::default(), texts.value(row));
        let mut items = pattern.get(patterns.value(row), items)?.iter().peekable();
        let mut skipped = ' ';
        while let Some(item) = items.next()
            && let Some(first) = text.chars().next()
        {
            match *item {
                Item::Text(expected) if expected.is_alphanumeric() || !first.is_alphanumeric() => {
                    (skipped, text) = (first, &text[first.len_utf8()..]);
                }
                Item::Text(_) => {}
                Item::Keyword(keyword, _, is_unpadded) => {
                    text = text.trim_start();
                    if keyword == "TZH" {
                        fields.is_west =
                            text.starts_with('-') || (skipped == '-' && !text.starts_with('+'));
                        text = text.trim_start_matches(['+', '-']);
                    }
                    let is_crowded =
                        !is_unpadded && matches!(items.peek(), Some(Item::Keyword(..)));
                    (skipped, text) = (' ', fields.read(keyword, text, is_crowded)?);
                }
            }
        }
        Ok(fields)
    }
}

//! `to_char`, `to_timestamp` and `to_date`, and the templates that they share.
//!
//! A template is a list of [`Item`]s: keywords such as `YYYY`, and the text between them. `write`
//! prints a time by one, and `read` parses by one. Names are English, as in the locale `C`.

mod field;
mod read;
mod write;

use arrow::datatypes::{Int32Type, Int64Type};
use freshet_types::Result;
use freshet_types::SqlType::{Date, Interval, Text, Timestamp, TimestampTz};

use super::date;
use crate::postgres::functions::{Overload, kernel, zoned};
use crate::postgres::kernel::strict;

pub const FUNCTIONS: &[Overload] = &[
    zoned("to_char", &[TimestampTz, Text], Text, |columns, zone| {
        write::timestamps(columns, Some(zone))
    }),
    kernel("to_char", &[Timestamp, Text], Text, |columns| write::timestamps(columns, None)),
    kernel("to_char", &[Interval, Text], Text, write::intervals),
    zoned("to_timestamp", &[Text, Text], TimestampTz, |columns, zone| {
        let mut read = read::reader(columns);
        strict::<Int64Type>(columns, &TimestampTz, |row| read(row)?.instant(zone.rules))
    }),
    kernel("to_date", &[Text, Text], Date, |columns| {
        let mut read = read::reader(columns);
        strict::<Int32Type>(columns, &Date, |row| date(read(row)?.day_and_time()?.0))
    }),
];

/// The keywords, in capitals. Each comes before any that it starts with.
const KEYWORDS: &str = "A.D. A.M. AD AM B.C. BC CC DAY DDD DD DY D FF1 FF2 FF3 FF4 FF5 FF6 FX HH24 \
    HH12 HH IDDD ID IW IYYY IYY IY I J MI MM MONTH MON MS OF P.M. PM Q RM SSSSS SSSS SS TZH TZM TZ \
    US WW W Y,YYY YYYY YYY YY Y";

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
const ROMAN_MONTHS: [&str; 12] =
    ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"];
const DAYS: [&str; 7] =
    ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

enum Item<'a> {
    /// A character outside quotes that is neither a letter nor a digit.
    Separator(char),
    Text(char),
    Keyword(Keyword<'a>),
}

struct Keyword<'a> {
    /// In capitals.
    name: &'static str,
    written: &'a str,
    /// Whether `FM` comes before it.
    is_unpadded: bool,
    /// Whether `TM` does. That takes the padding off names only.
    is_translated: bool,
    /// The `TH` or `th` after it.
    ordinal: Option<&'a str>,
}

/// Takes `keyword` if it is written in capitals or in small letters; a name also with one capital.
fn take<'a>(template: &mut &'a str, keyword: &str) -> Option<&'a str> {
    let (written, rest) = template.split_at_checked(keyword.len())?;
    let is_name = matches!(written, "Month" | "Mon" | "Day" | "Dy");
    let is_spelled = written == keyword || is_name || !written.contains(char::is_uppercase);
    (written.eq_ignore_ascii_case(keyword) && is_spelled).then(|| {
        *template = rest;
        written
    })
}

fn items(mut template: &str) -> Result<Vec<Item<'_>>> {
    let mut items = Vec::new();
    while !template.is_empty() {
        let is_unpadded = take(&mut template, "FM").is_some();
        let is_translated = !is_unpadded && take(&mut template, "TM").is_some();
        let found = KEYWORDS.split(' ').find_map(|name| Some((name, take(&mut template, name)?)));
        if let Some((name, written)) = found {
            let ordinal = take(&mut template, "TH");
            // PostgreSQL knows the suffix for spelling a number out, and does nothing about it.
            if ordinal.is_none() {
                template = template.strip_prefix("SP").unwrap_or(template);
            }
            items.push(Item::Keyword(Keyword {
                name,
                written,
                is_unpadded,
                is_translated,
                ordinal,
            }));
            continue;
        }
        let mut rest = template.chars();
        match rest.next() {
            Some('"') => {
                while let Some(next) = rest.next().filter(|it| *it != '"') {
                    let escaped = if next == '\\' { rest.next() } else { None };
                    items.push(Item::Text(escaped.unwrap_or(next)));
                }
            }
            Some('\\') if rest.as_str().starts_with('"') => {
                items.extend(rest.next().map(Item::Separator));
            }
            Some(next) if is_separator(next) => items.push(Item::Separator(next)),
            next => items.extend(next.map(Item::Text)),
        }
        template = rest.as_str();
    }
    Ok(items)
}

fn is_separator(character: char) -> bool {
    character.is_ascii_punctuation() || character.is_ascii_whitespace()
}

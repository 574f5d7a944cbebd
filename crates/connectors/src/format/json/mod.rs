//! JSON lines: one object a line, whose keys name columns.
//!
//! No tree is built. One pass notes where each column's value lies in the line, and that text then
//! goes to the column's own parser, so a number never passes through floating point.
//!
//! A key matches the column of exactly its name, or else one that differs only in case. Of two
//! keys for one column the exact one wins, and then the later one. Other keys are ignored.

mod plain;
mod shape;

use std::fmt;
use std::ops::Range;

use freshet_types::{Error, Result, SqlState, SqlType};
use serde::Deserializer as _;
use serde::de::{DeserializeSeed, IgnoredAny, MapAccess, Visitor};
use serde_json::Deserializer;
use serde_json::value::RawValue;

pub(super) use self::shape::{Shape, Shaped};
use super::columns::BadValue;
use super::fields::Fields;
use super::spelling::{DecimalMark, Spelling, unknown_unit};
use crate::source::Column;

/// Finds the columns' values in one object after another.
#[derive(Clone)]
pub(super) struct Splitter {
    names: Vec<String>,
    types: Vec<SqlType>,
    spelling: Spelling,
    found: Vec<Option<Found>>,
}

#[derive(Clone)]
struct Found {
    value: Range<usize>,
    exact: bool,
}

impl Splitter {
    pub(super) fn new(columns: &[Column], spelling: Spelling) -> Result<Self> {
        Ok(Self {
            names: columns.iter().map(|column| column.field.name().clone()).collect(),
            types: columns.iter().map(|c| SqlType::of(&c.field)).collect::<Result<_>>()?,
            spelling,
            found: vec![None; columns.len()],
        })
    }

    /// Checks that `line` is one JSON object, and notes where the columns' values are.
    pub(super) fn scan<'a>(&mut self, line: &'a [u8]) -> Result<&'a str> {
        let line = std::str::from_utf8(line).map_err(|_| {
            let message = "invalid byte sequence for encoding \"UTF8\"";
            Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message)
        })?;
        self.found.fill(None);
        let mut next = 0;
        let scanned = plain::members(line, |key, value| {
            // Keys mostly come in the order of the columns.
            let is_next = self.names.get(next).is_some_and(|name| name == key);
            let matched = if is_next { Some((next, true)) } else { column_of(&self.names, key) };
            if let Some((column, exact)) = matched {
                self.note(column, Found { value, exact });
                next = column + 1;
            }
        });
        if scanned.is_some() {
            return Ok(line);
        }
        self.found.fill(None);
        let mut parser = Deserializer::from_str(line);
        parser.deserialize_map(Object { splitter: self, line }).map_err(invalid)?;
        parser.end().map_err(invalid)?;
        Ok(line)
    }

    #[inline]
    fn note(&mut self, column: usize, found: Found) {
        let known = &mut self.found[column];
        if found.exact || !known.as_ref().is_some_and(|earlier| earlier.exact) {
            *known = Some(found);
        }
    }

    /// Whether the object just scanned has no key for `column`.
    pub(super) fn lacks(&self, column: usize) -> bool {
        self.found[column].is_none()
    }

    /// Puts the values of the object just scanned into `fields`, in their SQL text forms.
    pub(super) fn split(&self, line: &str, fields: &mut Fields) -> Result<(), BadValue> {
        fields.clear();
        for (column, (found, ty)) in self.found.iter().zip(&self.types).enumerate() {
            let value = found.as_ref().map_or("null", |found| &line[found.value.clone()]);
            if value != "null" {
                self.convert(value, ty, &mut fields.buffer)
                    .map_err(|error| BadValue { column, error })?;
            }
            fields.end_field(value == "null");
        }
        Ok(())
    }

    /// Appends a column's value as its reader expects it.
    #[inline]
    fn convert(&self, value: &str, ty: &SqlType, out: &mut Vec<u8>) -> Result<()> {
        use SqlType::{
            BigInt, Date, Double, Integer, Numeric, Real, SmallInt, Timestamp, TimestampTz,
        };
        let is_number = matches!(value.as_bytes(), [b'0'..=b'9' | b'-', ..]);
        match ty {
            Date | Timestamp | TimestampTz if is_number => {
                if !self.spelling.has_epoch_unit() {
                    return Err(unknown_unit(value.as_bytes()));
                }
                out.extend_from_slice(value.as_bytes());
            }
            // The option is about strings; JSON's own numbers always have a point.
            SmallInt | Integer | BigInt | Real | Double | Numeric(_)
                if is_number && self.spelling.decimal == DecimalMark::Comma =>
            {
                out.extend(value.bytes().map(|byte| if byte == b'.' { b',' } else { byte }));
            }
            _ => convert(value, ty, out)?,
        }
        Ok(())
    }
}

/// Which of `names` a key is, and whether it is so exactly.
fn column_of(names: &[String], key: &str) -> Option<(usize, bool)> {
    if let Some(column) = names.iter().position(|name| name == key) {
        return Some((column, true));
    }
    let same_letters = |name: &String| {
        if key.is_ascii() {
            return name.eq_ignore_ascii_case(key);
        }
        name.chars().flat_map(char::to_lowercase).eq(key.chars().flat_map(char::to_lowercase))
    };
    names.iter().position(same_letters).map(|column| (column, false))
}

/// Appends the SQL text form of a JSON value other than `null`.
fn convert(value: &str, ty: &SqlType, out: &mut Vec<u8>) -> Result<()> {
    use SqlType::{Array, Date, Interval, Json, Jsonb, Time, Timestamp, TimestampTz};
    match (ty, value.as_bytes()) {
        (Json | Jsonb, json) => out.extend_from_slice(json),
        (_, [b'"', text @ .., b'"']) if !text.contains(&b'\\') => out.extend_from_slice(text),
        (_, [b'"', ..]) => {
            Deserializer::from_str(value).deserialize_str(Text(out)).map_err(invalid)?
        }
        (Array(item), [b'[', ..]) => convert_array(value, item, out)?,
        // Seconds, milliseconds or a date without dashes: any guess would misread some producer.
        (Date | Time | Timestamp | TimestampTz | Interval, [b'0'..=b'9' | b'-', ..]) => {
            let message = format!("cannot read the JSON number {value} as type {ty}");
            return Err(Error::new(SqlState::INVALID_DATETIME_FORMAT, message).with_hint(
                "Send a string, or read the number into a numeric column and convert it with \
                 GENERATED ALWAYS AS.",
            ));
        }
        (Array(_), [b'{', ..]) => {
            let message = format!("cannot read a JSON object as type {ty}");
            return Err(Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message));
        }
        (_, other) => out.extend_from_slice(other),
    }
    Ok(())
}

/// Appends a JSON array as an array literal, with every element quoted.
fn convert_array(array: &str, item: &SqlType, out: &mut Vec<u8>) -> Result<()> {
    // The array is known to be valid JSON, so elements are all that lies between the punctuation.
    let punctuation = [',', ' ', '\t', '\r', '\n'];
    let mut rest = array[1..].trim_start_matches(punctuation);
    out.push(b'{');
    while !rest.starts_with(']') {
        let mut parser = Deserializer::from_str(rest);
        let element =
            <&RawValue as serde::Deserialize>::deserialize(&mut parser).map_err(invalid)?;
        if element.get() == "null" {
            out.extend_from_slice(b"NULL");
        } else {
            out.push(b'"');
            let start = out.len();
            convert(element.get(), item, out)?;
            escape_from(start, out);
            out.push(b'"');
        }
        rest = rest[element.get().len()..].trim_start_matches(punctuation);
        if !rest.starts_with(']') {
            out.push(b',');
        }
    }
    out.push(b'}');
    Ok(())
}

/// Puts a backslash before each quote and backslash in `text[start..]`.
fn escape_from(start: usize, text: &mut Vec<u8>) {
    let end = text.len();
    for at in start..end {
        let byte = text[at];
        if matches!(byte, b'"' | b'\\') {
            text.push(b'\\');
        }
        text.push(byte);
    }
    text.drain(start..end);
}

fn invalid(error: serde_json::Error) -> Error {
    // The parser sees one line at a time, so its line number says nothing.
    let message = format!("invalid JSON: {error}").replace(" at line 1 column ", " at byte ");
    Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message)
}

struct Object<'a> {
    splitter: &'a mut Splitter,
    line: &'a str,
}

impl<'de> Visitor<'de> for Object<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("one object on each line")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some(matched) = map.next_key_seed(Key(&self.splitter.names))? {
            let Some((column, exact)) = matched else {
                map.next_value::<IgnoredAny>()?;
                continue;
            };
            let value = map.next_value::<&RawValue>()?.get();
            let start = value.as_ptr().addr() - self.line.as_ptr().addr();
            self.splitter.note(column, Found { value: start..start + value.len(), exact });
        }
        Ok(())
    }
}

/// Reads a key as the [column that it names](column_of).
struct Key<'a>(&'a [String]);

impl<'de> DeserializeSeed<'de> for Key<'_> {
    type Value = Option<(usize, bool)>;

    fn deserialize<D: serde::Deserializer<'de>>(self, parser: D) -> Result<Self::Value, D::Error> {
        parser.deserialize_str(self)
    }
}

impl Visitor<'_> for Key<'_> {
    type Value = Option<(usize, bool)>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a key")
    }

    fn visit_str<E>(self, key: &str) -> Result<Self::Value, E> {
        Ok(column_of(self.0, key))
    }
}

/// Appends a string's unescaped text.
struct Text<'a>(&'a mut Vec<u8>);

impl Visitor<'_> for Text<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a string")
    }

    fn visit_str<E>(self, text: &str) -> Result<(), E> {
        self.0.extend_from_slice(text.as_bytes());
        Ok(())
    }
}

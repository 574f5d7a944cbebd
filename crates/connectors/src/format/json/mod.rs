//! JSON lines: one object a line, whose keys name columns.
//!
//! No tree is built. One pass notes where each column's value lies in the line, and that text then
//! goes to the column's own parser, so a number never passes through floating point.
//!
//! A key matches the column of exactly its name, or else one that differs only in case. Of two
//! keys for one column the exact one wins, and then the later one. Other keys are ignored.

mod convert;
mod plain;
mod shape;

use std::fmt;
use std::ops::Range;

use freshet_types::{Error, Result, SqlState, SqlType};
use serde::Deserializer as _;
use serde::de::{DeserializeSeed, IgnoredAny, MapAccess, Visitor};
use serde_json::Deserializer;
use serde_json::value::RawValue;

use self::convert::convert;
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
    names.iter().position(|name| same_name(key, name)).map(|column| (column, false))
}

/// Whether `key` names `column`, if case does not count.
#[inline]
pub(crate) fn same_name(key: &str, column: &str) -> bool {
    if key.is_ascii() {
        return column.eq_ignore_ascii_case(key);
    }
    column.chars().flat_map(char::to_lowercase).eq(key.chars().flat_map(char::to_lowercase))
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

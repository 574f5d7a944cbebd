//! From a JSON value to the text form that its column's parser takes.

use std::fmt;

use freshet_types::{Error, Result, SqlState, SqlType};
use serde::Deserializer as _;
use serde::de::Visitor;
use serde_json::Deserializer;
use serde_json::value::RawValue;

use super::invalid;

/// Appends the SQL text form of a JSON value other than `null`.
pub(super) fn convert(value: &str, ty: &SqlType, out: &mut Vec<u8>) -> Result<()> {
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

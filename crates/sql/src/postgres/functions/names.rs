//! Names as text: `quote_ident` writes one for SQL, and `parse_ident` reads a qualified one.

use std::borrow::Cow;

use arrow::array::{ArrayRef, AsArray, StringBuilder};
use freshet_types::SqlType::{Boolean, Text};
use freshet_types::{Error, Result, SqlState};

use super::{Overload, kernel, rewrite};
use crate::postgres::builtin::apply;
use crate::postgres::kernel::{strict_text, strings, text_arrays};
use crate::postgres::system;
use crate::postgres::types::array_of;

pub const FUNCTIONS: &[Overload] = &[
    kernel("quote_ident", &[Text], Text, |columns| {
        strict_text(columns[0].len(), columns, |row, out| {
            out.extend_from_slice(quote_ident(strings(&columns[0]).value(row)).as_bytes());
            Ok(true)
        })
    }),
    rewrite("parse_ident", &[Text, Boolean], |arguments| {
        apply("parse_ident", arguments, array_of(Text)?, parse_ident)
    })
    .optional(1),
];

/// `name` in double quotes, if PostgreSQL would not read it back without.
pub fn quote_ident(name: &str) -> Cow<'_, str> {
    let is_plain = name.starts_with(|first: char| !first.is_ascii_digit())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'))
        && !system::is_keyword(name);
    if is_plain { name.into() } else { format!("\"{}\"", name.replace('"', "\"\"")).into() }
}

/// The parts of each name. Text may follow the last only if the second argument is false.
fn parse_ident(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let mut part = String::new();
    text_arrays(columns, |row, parts: &mut StringBuilder| {
        let text = strings(&columns[0]).value(row);
        let is_strict = columns.get(1).is_none_or(|strict| strict.as_boolean().value(row));
        let invalid = || {
            let message = format!("string is not a valid identifier: \"{text}\"");
            Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
        };
        let mut rest = text;
        loop {
            part.clear();
            rest = read_part(rest.trim_ascii_start(), &mut part).ok_or_else(invalid)?;
            parts.append_value(&part);
            match rest.trim_ascii_start().strip_prefix('.') {
                Some(next) => rest = next,
                None if is_strict && !rest.trim_ascii_start().is_empty() => return Err(invalid()),
                None => return Ok(true),
            }
        }
    })
}

/// Writes the identifier that `text` starts with to `part`, and gives what follows it.
fn read_part<'a>(text: &'a str, part: &mut String) -> Option<&'a str> {
    let Some(mut rest) = text.strip_prefix('"') else {
        let is_letter = |it: char| it.is_ascii_alphabetic() || it == '_' || !it.is_ascii();
        let rest = text.strip_prefix(is_letter)?;
        let rest = rest.trim_start_matches(|it| is_letter(it) || matches!(it, '0'..='9' | '$'));
        part.push_str(&text[..text.len() - rest.len()]);
        part.make_ascii_lowercase();
        return Some(rest);
    };
    loop {
        let (piece, after) = rest.split_once('"')?;
        part.push_str(piece);
        match after.strip_prefix('"') {
            Some(next) => rest = next,
            None => return (!part.is_empty()).then_some(after),
        }
        part.push('"');
    }
}

//! Functions on text. Most are DataFusion's, under PostgreSQL's signatures.

use std::io::Write;

use arrow::array::{Array, ArrayRef};
use freshet_types::SqlType::{BigInt, Integer, Text};
use freshet_types::{Error, Result, SqlState};
use memchr::memmem::Finder;

use super::{Overload, borrowed, call, kernel, rewrite};
use crate::postgres::kernel::{LastParsed, strict_text, strings, values};
use crate::postgres::room::check_value;

pub const FUNCTIONS: &[Overload] = &[
    borrowed("length", &[Text]),
    borrowed("char_length", &[Text]),
    borrowed("character_length", &[Text]),
    borrowed("octet_length", &[Text]),
    borrowed("bit_length", &[Text]),
    borrowed("lower", &[Text]),
    borrowed("upper", &[Text]),
    borrowed("initcap", &[Text]),
    borrowed("reverse", &[Text]),
    borrowed("ascii", &[Text]),
    kernel("chr", &[Integer], Text, character),
    borrowed("btrim", &[Text]),
    borrowed("btrim", &[Text, Text]),
    borrowed("ltrim", &[Text]),
    borrowed("ltrim", &[Text, Text]),
    borrowed("rtrim", &[Text]),
    borrowed("rtrim", &[Text, Text]),
    borrowed("left", &[Text, Integer]),
    borrowed("right", &[Text, Integer]),
    kernel("lpad", &[Text, Integer], Text, |columns| pad(columns, true)),
    kernel("lpad", &[Text, Integer, Text], Text, |columns| pad(columns, true)),
    kernel("rpad", &[Text, Integer], Text, |columns| pad(columns, false)),
    kernel("rpad", &[Text, Integer, Text], Text, |columns| pad(columns, false)),
    kernel("repeat", &[Text, Integer], Text, repeat),
    kernel("substr", &[Text, Integer], Text, substring),
    kernel("substr", &[Text, Integer, Integer], Text, substring),
    rewrite("substring", &[Text, Integer], |arguments| call("substr", arguments)),
    rewrite("substring", &[Text, Integer, Integer], |arguments| call("substr", arguments)),
    kernel("overlay", &[Text, Text, Integer, Integer], Text, overlay).optional(1),
    borrowed("strpos", &[Text, Text]),
    borrowed("starts_with", &[Text, Text]),
    kernel("replace", &[Text, Text, Text], Text, replace),
    borrowed("translate", &[Text, Text, Text]),
    kernel("to_hex", &[Integer], Text, hexadecimal::<i32>),
    kernel("to_hex", &[BigInt], Text, hexadecimal::<i64>),
    borrowed("md5", &[Text]),
];

fn character(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let codes = values::<i32>(&columns[0]);
    strict_text(codes.len(), columns, |row, out| {
        let character = char::from_u32(codes[row].cast_unsigned())
            .filter(|it| *it != '\0')
            .ok_or_else(|| {
                let state = if codes[row] < 0 {
                    SqlState::INVALID_PARAMETER_VALUE
                } else {
                    SqlState::PROGRAM_LIMIT_EXCEEDED
                };
                Error::new(
                    state,
                    format!("requested character not valid for encoding: {}", codes[row]),
                )
            })?;
        out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        Ok(true)
    })
}

fn hexadecimal<T: arrow::datatypes::ArrowNativeType + std::fmt::LowerHex>(
    columns: &[ArrayRef],
) -> Result<ArrayRef> {
    let numbers = values::<T>(&columns[0]);
    strict_text(numbers.len(), columns, |row, out| Ok(write!(out, "{:x}", numbers[row]).is_ok()))
}

/// `text` split after `count` characters.
fn split(text: &str, count: i64) -> (&str, &str) {
    let count = usize::try_from(count).unwrap_or(0);
    text.split_at(text.char_indices().nth(count).map_or(text.len(), |(at, _)| at))
}

fn substring(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (texts, starts, lengths) =
        (strings(&columns[0]), values::<i32>(&columns[1]), columns.get(2).map(values::<i32>));
    strict_text(texts.len(), columns, |row, out| {
        let skipped = i64::from(starts[row]) - 1;
        let mut rest = split(texts.value(row), skipped).1;
        if let Some(lengths) = &lengths {
            if lengths[row] < 0 {
                return Err(negative_length());
            }
            rest = split(rest, i64::from(lengths[row]) + skipped.min(0)).0;
        }
        out.extend_from_slice(rest.as_bytes());
        Ok(true)
    })
}

fn overlay(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (texts, inserts) = (strings(&columns[0]), strings(&columns[1]));
    let (starts, lengths) = (values::<i32>(&columns[2]), columns.get(3).map(values::<i32>));
    strict_text(texts.len(), columns, |row, out| {
        let (text, insert, kept) =
            (texts.value(row), inserts.value(row), i64::from(starts[row]) - 1);
        if kept < 0 {
            return Err(negative_length());
        }
        let replaced = lengths.as_ref().map_or(insert.chars().count() as i64, |it| it[row].into());
        out.extend(
            [split(text, kept).0, insert, split(text, kept + replaced).1]
                .iter()
                .flat_map(|it| it.bytes()),
        );
        Ok(true)
    })
}

fn pad(columns: &[ArrayRef], on_left: bool) -> Result<ArrayRef> {
    let (texts, widths, fills) =
        (strings(&columns[0]), values::<i32>(&columns[1]), columns.get(2).map(strings));
    strict_text(texts.len(), columns, |row, out| {
        let width = usize::try_from(widths[row]).unwrap_or(0);
        check_value(width)?;
        let (text, fill) =
            (split(texts.value(row), widths[row].into()).0, fills.map_or(" ", |it| it.value(row)));
        let (before, after) = if on_left { ("", text) } else { (text, "") };
        out.extend_from_slice(before.as_bytes());
        for character in fill.chars().cycle().take(width - text.chars().count()) {
            out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        }
        out.extend_from_slice(after.as_bytes());
        Ok(true)
    })
}

fn repeat(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (texts, counts) = (strings(&columns[0]), values::<i32>(&columns[1]));
    strict_text(texts.len(), columns, |row, out| {
        let text = texts.value(row).as_bytes();
        let size = text.len() * usize::try_from(counts[row]).unwrap_or(0);
        check_value(size)?;
        out.reserve(size);
        out.extend_from_slice(&text[..text.len().min(size)]);
        while out.len() < size {
            out.extend_from_within(..out.len().min(size - out.len()));
        }
        Ok(true)
    })
}

fn replace(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let [texts, olds, news] = [0, 1, 2].map(|at| strings(&columns[at]));
    let mut finder = LastParsed::new();
    strict_text(texts.len(), columns, |row, out| {
        let (text, old) = (texts.value(row).as_bytes(), olds.value(row));
        let mut copied = 0;
        if !old.is_empty() {
            for at in finder.get(old, |old| Ok(Finder::new(old)))?.find_iter(text) {
                out.extend_from_slice(&text[copied..at]);
                out.extend_from_slice(news.value(row).as_bytes());
                check_value(out.len())?;
                copied = at + old.len();
            }
        }
        out.extend_from_slice(&text[copied..]);
        Ok(true)
    })
}

pub fn negative_length() -> Error {
    Error::new(SqlState::SUBSTRING_ERROR, "negative substring length not allowed")
}

//! Functions on text and byte strings. Most are DataFusion's, under PostgreSQL's signatures.

use std::io::Write;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::Int32Type;
use freshet_types::SqlType::{BigInt, Bytea, Integer, Json, Jsonb, Text};
use freshet_types::{Error, Result, SqlState};

use super::{Overload, borrowed, call, kernel, rewrite};
use crate::postgres::builtin::{check_text_size, strict, strict_text, strings, values};
use crate::postgres::pattern::regex_function;
use crate::postgres::{Coercion, Operand, arrays, conditional, json, split};

pub const FUNCTIONS: &[Overload] = &[
    borrowed("length", &[Text]),
    kernel("length", &[Bytea], Integer, byte_length),
    borrowed("char_length", &[Text]),
    borrowed("character_length", &[Text]),
    borrowed("octet_length", &[Text]),
    kernel("octet_length", &[Bytea], Integer, byte_length),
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
    rewrite("substring", &[Text, Text], first_match),
    rewrite("substring", &[Text, Integer], |arguments| call("substr", arguments)),
    rewrite("substring", &[Text, Integer, Integer], |arguments| call("substr", arguments)),
    borrowed("overlay", &[Text, Text, Integer]),
    borrowed("overlay", &[Text, Text, Integer, Integer]),
    borrowed("strpos", &[Text, Text]),
    borrowed("starts_with", &[Text, Text]),
    borrowed("replace", &[Text, Text, Text]),
    borrowed("translate", &[Text, Text, Text]),
    borrowed("split_part", &[Text, Text, Integer]),
    borrowed("string_to_array", &[Text, Text]),
    borrowed("string_to_array", &[Text, Text, Text]),
    rewrite("regexp_split_to_array", &[Text, Text], |arguments| {
        split::at_matches("regexp_split_to_array", arguments)
    }),
    rewrite("regexp_split_to_array", &[Text, Text, Text], |arguments| {
        split::at_matches("regexp_split_to_array", arguments)
    }),
    rewrite("regexp_replace", &[Text, Text, Text], |arguments| {
        regex_function("regexp_replace", arguments)
    }),
    rewrite("regexp_replace", &[Text, Text, Text, Text], |arguments| {
        regex_function("regexp_replace", arguments)
    }),
    rewrite("regexp_match", &[Text, Text], |arguments| regex_function("regexp_match", arguments)),
    rewrite("regexp_match", &[Text, Text, Text], |arguments| {
        regex_function("regexp_match", arguments)
    }),
    rewrite("regexp_like", &[Text, Text], |arguments| regex_function("regexp_like", arguments)),
    rewrite("regexp_like", &[Text, Text, Text], |arguments| {
        regex_function("regexp_like", arguments)
    }),
    rewrite("regexp_count", &[Text, Text], |arguments| as_integer("regexp_count", arguments)),
    rewrite("regexp_count", &[Text, Text, Integer], |arguments| {
        as_integer("regexp_count", arguments)
    }),
    rewrite("regexp_count", &[Text, Text, Integer, Text], |arguments| {
        as_integer("regexp_count", arguments)
    }),
    kernel("to_hex", &[Integer], Text, hexadecimal::<i32>),
    kernel("to_hex", &[BigInt], Text, hexadecimal::<i64>),
    borrowed("md5", &[Text]),
    borrowed("md5", &[Bytea]),
    kernel("encode", &[Bytea, Text], Text, encode),
    borrowed("decode", &[Text, Text]),
    kernel("json_typeof", &[Json], Text, json_kind),
    kernel("jsonb_typeof", &[Jsonb], Text, json_kind),
    kernel("json_array_length", &[Json], Integer, json_length),
    kernel("jsonb_array_length", &[Jsonb], Integer, json_length),
];

/// Calls a counting function of DataFusion's, which gives bigint, and 0 for NULL.
fn as_integer(name: &str, arguments: Vec<Operand>) -> Result<Operand> {
    let nulls =
        arguments.iter().map(|it| Ok(Operand::boolean(it.repeat()?.into_expr()?.is_null())));
    let nulls: Vec<_> = nulls.collect::<Result<_>>()?;
    let results = vec![Operand::Literal(None); nulls.len()];
    let count = regex_function(name, arguments)?.cast(&Integer, Coercion::Assignment)?;
    conditional::case(None, nulls, results, Some(count))
}

/// `substring(text FROM pattern)`: the first group of the first match, or else all of it.
fn first_match(arguments: Vec<Operand>) -> Result<Operand> {
    arrays::element(regex_function("regexp_match", arguments)?, Operand::constant(1, Integer))
}

fn byte_length(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let bytes = columns[0].as_binary::<i32>();
    strict::<Int32Type>(columns, &Integer, |row| Ok(bytes.value_length(row)))
}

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
                return Err(Error::new(
                    SqlState::SUBSTRING_ERROR,
                    "negative substring length not allowed",
                ));
            }
            rest = split(rest, i64::from(lengths[row]) + skipped.min(0)).0;
        }
        out.extend_from_slice(rest.as_bytes());
        Ok(true)
    })
}

fn pad(columns: &[ArrayRef], on_left: bool) -> Result<ArrayRef> {
    let (texts, widths, fills) =
        (strings(&columns[0]), values::<i32>(&columns[1]), columns.get(2).map(strings));
    strict_text(texts.len(), columns, |row, out| {
        let width = usize::try_from(widths[row]).unwrap_or(0);
        check_text_size(width * char::MAX.len_utf8())?;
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
        check_text_size(size)?;
        while out.len() < size {
            out.extend_from_slice(text);
        }
        Ok(true)
    })
}

fn json_kind(columns: &[ArrayRef]) -> Result<ArrayRef> {
    strict_text(columns[0].len(), columns, |row, out| {
        out.extend_from_slice(json::kind(strings(&columns[0]).value(row)).as_bytes());
        Ok(true)
    })
}

fn json_length(columns: &[ArrayRef]) -> Result<ArrayRef> {
    strict::<Int32Type>(columns, &Integer, |row| {
        json::array_length(strings(&columns[0]).value(row)).ok_or_else(|| {
            Error::new(SqlState::INVALID_PARAMETER_VALUE, "cannot get array length of a non-array")
        })
    })
}

fn encode(columns: &[ArrayRef]) -> Result<ArrayRef> {
    const BASE64: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    const GROUPS_PER_LINE: usize = 19;
    strict_text(columns[0].len(), columns, |row, out| {
        let bytes = columns[0].as_binary::<i32>().value(row);
        match strings(&columns[1]).value(row) {
            "hex" => bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))?,
            "escape" => bytes.iter().try_for_each(|byte| match byte {
                b'\\' => out.write_all(br"\\"),
                0 | 128.. => write!(out, "\\{byte:03o}"),
                _ => out.write_all(&[*byte]),
            })?,
            "base64" => {
                for (count, group) in (1..).zip(bytes.chunks(3)) {
                    let bits = (0..3)
                        .fold(0, |bits, at| bits << 8 | usize::from(*group.get(at).unwrap_or(&0)));
                    out.extend((0..4).map(|at| {
                        if at <= group.len() { BASE64[bits >> (18 - 6 * at) & 63] } else { b'=' }
                    }));
                    out.extend((count % GROUPS_PER_LINE == 0 && group.len() == 3).then_some(b'\n'));
                }
            }
            other => {
                return Err(Error::new(
                    SqlState::INVALID_PARAMETER_VALUE,
                    format!("unrecognized encoding: \"{other}\""),
                ));
            }
        }
        Ok(true)
    })
}

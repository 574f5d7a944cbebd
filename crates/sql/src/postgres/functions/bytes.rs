//! Functions on byte strings, and between them and text.

use std::io::Write;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::Int32Type;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use freshet_types::SqlType::{Bytea, Integer, Text};
use freshet_types::{Error, Result, SqlState, text};

use super::strings::negative_length;
use super::{Overload, borrowed, kernel};
use crate::postgres::kernel::{strict, strict_bytes, strict_text, strings, values};

pub const FUNCTIONS: &[Overload] = &[
    kernel("length", &[Bytea], Integer, length),
    kernel("octet_length", &[Bytea], Integer, length),
    kernel("substr", &[Bytea, Integer, Integer], Bytea, substring).optional(1),
    kernel("substring", &[Bytea, Integer, Integer], Bytea, substring).optional(1),
    kernel("get_byte", &[Bytea, Integer], Integer, byte),
    borrowed("md5", &[Bytea]),
    borrowed("sha224", &[Bytea]),
    borrowed("sha256", &[Bytea]),
    borrowed("sha384", &[Bytea]),
    borrowed("sha512", &[Bytea]),
    kernel("encode", &[Bytea, Text], Text, encode),
    kernel("decode", &[Text, Text], Bytea, decode),
    kernel("convert_to", &[Text, Text], Bytea, |columns| {
        strict_bytes(columns, |row, out| {
            out.extend_from_slice(strings(&columns[0]).value(row).as_bytes());
            check_utf8(&columns[1], row)
        })
    }),
    kernel("convert_from", &[Bytea, Text], Text, |columns| {
        strict_text(columns[0].len(), columns, |row, out| {
            // No text holds a zero byte, so one becomes a byte that is not UTF-8 either.
            out.extend(bytes(columns, row).iter().map(|&byte| if byte == 0 { 0xff } else { byte }));
            check_utf8(&columns[1], row).map(|()| true)
        })
    }),
];

fn bytes(columns: &[ArrayRef], row: usize) -> &[u8] {
    columns[0].as_binary::<i32>().value(row)
}

fn check_utf8(encodings: &ArrayRef, row: usize) -> Result<()> {
    let name = strings(encodings).value(row);
    if ["utf8", "utf-8", "unicode"].iter().any(|it| it.eq_ignore_ascii_case(name)) {
        return Ok(());
    }
    Err(Error::unsupported(format!("the encoding \"{name}\" is not supported"))
        .with_hint("Use UTF8."))
}

fn length(columns: &[ArrayRef]) -> Result<ArrayRef> {
    strict::<Int32Type>(columns, &Integer, |row| Ok(bytes(columns, row).len() as i32))
}

fn substring(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (starts, lengths) = (values::<i32>(&columns[1]), columns.get(2).map(values::<i32>));
    strict_bytes(columns, |row, out| {
        let (bytes, start) = (bytes(columns, row), i64::from(starts[row]) - 1);
        let end = match lengths.as_ref().map(|lengths| lengths[row]) {
            Some(..0) => return Err(negative_length()),
            length => length.map_or(i64::MAX, |length| start + i64::from(length)),
        };
        let [start, end] = [start, end].map(|at| at.clamp(0, bytes.len() as i64) as usize);
        out.extend_from_slice(&bytes[start..end]);
        Ok(())
    })
}

fn byte(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let indexes = values::<i32>(&columns[1]);
    strict::<Int32Type>(columns, &Integer, |row| {
        let byte = usize::try_from(indexes[row]).ok().and_then(|at| bytes(columns, row).get(at));
        byte.map(|byte| i32::from(*byte)).ok_or_else(|| {
            let message = format!("index {} out of valid range", indexes[row]);
            Error::new(SqlState::ARRAY_SUBSCRIPT_ERROR, message)
        })
    })
}

/// A way to write bytes as text.
enum Encoding {
    Hex,
    Escape,
    Base64,
}

impl Encoding {
    fn named(name: &str) -> Result<Self> {
        let all = [("hex", Self::Hex), ("escape", Self::Escape), ("base64", Self::Base64)];
        let found = all.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        found.map(|(_, encoding)| encoding).ok_or_else(|| {
            let message = format!("unrecognized encoding: \"{name}\"");
            Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
        })
    }
}

fn encode(columns: &[ArrayRef]) -> Result<ArrayRef> {
    /// The bytes that make a line of 76 characters.
    const LINE: usize = 57;
    let mut line = String::new();
    strict_text(columns[0].len(), columns, |row, out| {
        let bytes = bytes(columns, row);
        match Encoding::named(strings(&columns[1]).value(row))? {
            Encoding::Hex => bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))?,
            Encoding::Escape => bytes.iter().try_for_each(|byte| match byte {
                b'\\' => out.write_all(br"\\"),
                0 | 128.. => write!(out, "\\{byte:03o}"),
                _ => out.write_all(&[*byte]),
            })?,
            Encoding::Base64 => {
                for chunk in bytes.chunks(LINE) {
                    line.clear();
                    BASE64_STANDARD.encode_string(chunk, &mut line);
                    out.extend(line.bytes().chain((chunk.len() == LINE).then_some(b'\n')));
                }
            }
        }
        Ok(true)
    })
}

fn decode(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (mut reader, mut written) = (text::Reader::new(&Bytea, columns[0].len()), Vec::new());
    let (mut digits, mut decoded) = (Vec::new(), Vec::new());
    for (text, encoding) in strings(&columns[0]).iter().zip(strings(&columns[1])) {
        let Some((text, encoding)) = text.zip(encoding) else {
            reader.push_null();
            continue;
        };
        // Each encoding is brought to one of the two text forms of the type.
        written.clear();
        match Encoding::named(encoding)? {
            Encoding::Hex => write!(written, "\\x{text}")?,
            Encoding::Escape if text.starts_with("\\x") => written.push(b'\\'),
            Encoding::Escape => written.extend_from_slice(text.as_bytes()),
            Encoding::Base64 => {
                digits.clear();
                decoded.clear();
                digits.extend(text.bytes().filter(|byte| !byte.is_ascii_whitespace()));
                BASE64_STANDARD.decode_vec(&digits, &mut decoded).map_err(|error| {
                    let message = format!("invalid base64 sequence: {error}");
                    Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
                })?;
                written.extend_from_slice(b"\\x");
                decoded.iter().try_for_each(|byte| write!(written, "{byte:02x}"))?;
            }
        }
        reader.push(&written)?;
    }
    Ok(reader.finish())
}

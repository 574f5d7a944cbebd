//! `bytea`: read as `\x` and hexadecimal pairs or in the older escape form, written as the first.

use super::scan::{Scanner, hex_digit, hex_pair};
use super::string;
use crate::{Error, Result, SqlState};

pub(super) fn parse(input: &[u8], out: &mut Vec<u8>) -> Result<()> {
    string::check(input)?;
    match input.strip_prefix(b"\\x") {
        Some(digits) => parse_hex(Scanner(digits), out),
        None => parse_escaped(input, out),
    }
}

fn parse_hex(mut scanner: Scanner, out: &mut Vec<u8>) -> Result<()> {
    loop {
        scanner.take_while(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'));
        if scanner.is_done() {
            return Ok(());
        }
        out.push((take_digit(&mut scanner)? << 4) | take_digit(&mut scanner)?);
    }
}

fn take_digit(scanner: &mut Scanner) -> Result<u8> {
    let rest = scanner.0;
    scanner.take().and_then(hex_digit).ok_or_else(|| {
        let message = match String::from_utf8_lossy(rest).chars().next() {
            Some(character) => format!("invalid hexadecimal digit: \"{character}\""),
            None => "invalid hexadecimal data: odd number of digits".to_owned(),
        };
        Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
    })
}

fn parse_escaped(mut input: &[u8], out: &mut Vec<u8>) -> Result<()> {
    loop {
        let (byte, rest) = match input {
            [] => return Ok(()),
            [b'\\', b'\\', rest @ ..] => (b'\\', rest),
            [b'\\', high @ b'0'..=b'3', middle @ b'0'..=b'7', low @ b'0'..=b'7', rest @ ..] => {
                (((high - b'0') << 6) | ((middle - b'0') << 3) | (low - b'0'), rest)
            }
            [b'\\', ..] => {
                let message = "invalid input syntax for type bytea";
                return Err(Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message));
            }
            [byte, rest @ ..] => (*byte, rest),
        };
        out.push(byte);
        input = rest;
    }
}

pub(super) fn write(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(b"\\x");
    out.extend(bytes.iter().flat_map(|&byte| hex_pair(byte)));
}

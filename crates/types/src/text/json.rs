//! `json` and `jsonb`.
//!
//! Both are stored as text. A `json` value is only checked. A `jsonb` value is rewritten to what
//! PostgreSQL prints for it: keys sorted by length and then by bytes, the last of equal keys kept,
//! one space after `:` and `,`, the fewest escapes, and numbers in full with every digit kept.

use std::iter::repeat_n;

use super::numeric::Written;
use super::quoted;
use super::scan::{Scanner, hex_digit, hex_pair};
use super::writer::join;
use crate::{Error, MAX_VALUE_BYTES, Result, SqlState};

/// How deep arrays and objects may nest. It bounds the parser's stack.
const MAX_DEPTH: usize = 256;

/// The most digits before and after the point of a `jsonb` number, as in PostgreSQL.
const MAX_WHOLE_DIGITS: i64 = 131_072;
const MAX_FRACTION_DIGITS: i64 = 16_383;

/// The characters that have a short escape, each with the letter after the backslash.
const ESCAPES: [(u8, u8); 7] = [
    (b'"', b'"'),
    (b'\\', b'\\'),
    (8, b'b'),
    (12, b'f'),
    (b'\n', b'n'),
    (b'\r', b'r'),
    (b'\t', b't'),
];

/// Refuses an array or object that is the `depth`th of those around one another, if that is too deep.
pub fn check_json_depth(depth: usize) -> Result<()> {
    if depth <= MAX_DEPTH {
        return Ok(());
    }
    let message = format!("JSON is nested more than {MAX_DEPTH} levels deep");
    Err(Error::new(SqlState::STATEMENT_TOO_COMPLEX, message))
}

/// Checks that UTF-8 text is JSON.
pub(super) fn validate(input: &[u8]) -> Result<()> {
    Parser { scanner: Scanner(input), out: None }.document()
}

/// Appends the `jsonb` form of UTF-8 text.
pub(super) fn normalize(input: &[u8], out: &mut Vec<u8>) -> Result<()> {
    let limit = out.len() + MAX_VALUE_BYTES;
    Parser { scanner: Scanner(input), out: Some(Output { bytes: out, limit }) }.document()
}

/// Appends UTF-8 text as a JSON string, in quotes.
pub fn write_json_string(text: &[u8], out: &mut Vec<u8>) {
    let mut scanner = Scanner(text);
    out.push(b'"');
    loop {
        out.extend_from_slice(scanner.take_while(is_literal));
        let Some(byte) = scanner.take() else { return out.push(b'"') };
        match ESCAPES.iter().find(|(character, _)| *character == byte) {
            Some(&(_, letter)) => out.extend_from_slice(&[b'\\', letter]),
            None => out.extend(b"\\u00".iter().chain(&hex_pair(byte))),
        }
    }
}

/// Whether a byte stands for itself in a string.
fn is_literal(byte: u8) -> bool {
    byte >= b' ' && byte != b'"' && byte != b'\\'
}

/// Whether a byte continues a word or number.
fn is_wordy(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

struct Parser<'a> {
    scanner: Scanner<'a>,
    /// Absent when only checking.
    out: Option<Output<'a>>,
}

struct Output<'a> {
    bytes: &'a mut Vec<u8>,
    limit: usize,
}

impl Parser<'_> {
    fn document(&mut self) -> Result<()> {
        self.value(0)?;
        self.skip_spaces();
        if self.scanner.is_done() { Ok(()) } else { Err(self.expected("end of input")) }
    }

    fn value(&mut self, depth: usize) -> Result<()> {
        self.skip_spaces();
        match self.scanner.peek() {
            Some(b'[' | b'{') if depth == MAX_DEPTH => check_json_depth(depth + 1),
            Some(b'[') => self.array(depth + 1),
            Some(b'{') => self.object(depth + 1),
            Some(b'"') => {
                let text = self.string()?;
                self.out.iter_mut().for_each(|out| write_json_string(&text, out.bytes));
                Ok(())
            }
            Some(b'-' | b'0'..=b'9') => self.number(),
            _ => {
                let mut ahead = self.scanner;
                let word @ (b"true" | b"false" | b"null") = ahead.take_while(is_wordy) else {
                    return Err(self.expected("JSON value"));
                };
                self.scanner = ahead;
                self.emit(word);
                Ok(())
            }
        }
    }

    fn array(&mut self, depth: usize) -> Result<()> {
        self.scanner.take();
        self.emit(b"[");
        let mut more = !self.eat(b']');
        while more {
            self.value(depth)?;
            more = self.continues(b']')?;
            self.emit(if more { b", " } else { b"" });
        }
        self.emit(b"]");
        Ok(())
    }

    /// Emits the values as they come, then takes them back to put them in the order of their keys.
    fn object(&mut self, depth: usize) -> Result<()> {
        self.scanner.take();
        let start = self.emitted();
        let mut members = Vec::new();
        let mut more = !self.eat(b'}');
        while more {
            self.skip_spaces();
            let key = self.string()?;
            if !self.eat(b':') {
                return Err(self.expected("\":\""));
            }
            let from = self.emitted() - start;
            self.value(depth)?;
            if self.out.is_some() {
                members.push((key, from..self.emitted() - start));
            }
            more = self.continues(b'}')?;
        }
        let Some(out) = &mut self.out else { return Ok(()) };
        members.reverse();
        members.sort_by(|(a, _), (b, _)| (a.len(), a).cmp(&(b.len(), b)));
        members.dedup_by(|(a, _), (b, _)| a == b);
        let values = out.bytes.split_off(start);
        join(*b"{}", b", ", members, out.bytes, |(key, value), out| {
            write_json_string(&key, out);
            out.extend_from_slice(b": ");
            out.extend_from_slice(&values[value]);
        });
        Ok(())
    }

    /// Takes a comma or the closing bracket, and tells whether it was the comma.
    fn continues(&mut self, close: u8) -> Result<bool> {
        let more = self.eat(b',');
        if more || self.eat(close) {
            return Ok(more);
        }
        Err(self.expected(&format!("\",\" or \"{}\"", char::from(close))))
    }

    /// Takes a string. Gives its text if there is output, and otherwise nothing.
    fn string(&mut self) -> Result<Vec<u8>> {
        if !self.scanner.eat(b'"') {
            return Err(self.expected("string"));
        }
        let mut text = Vec::new();
        loop {
            let literal = self.scanner.take_while(is_literal);
            let escaped = match self.scanner.take() {
                Some(b'"') => None,
                Some(b'\\') => Some(self.escape()?),
                Some(byte) => {
                    return Err(invalid(format!(
                        "Character with value {byte:#04x} must be escaped."
                    )));
                }
                None => return Err(ended()),
            };
            if self.out.is_some() {
                text.extend_from_slice(literal);
                escaped
                    .inspect(|it| text.extend_from_slice(it.encode_utf8(&mut [0; 4]).as_bytes()));
            }
            if escaped.is_none() {
                return Ok(text);
            }
        }
    }

    /// Takes what follows a backslash.
    fn escape(&mut self) -> Result<char> {
        let rest = self.scanner.0;
        match self.scanner.take().ok_or_else(ended)? {
            b'u' => self.unicode(),
            b'/' => Ok('/'),
            byte => match ESCAPES.iter().find(|(_, letter)| *letter == byte) {
                Some(&(character, _)) => Ok(character.into()),
                None => {
                    let letter: String = String::from_utf8_lossy(rest).chars().take(1).collect();
                    Err(invalid(format!("Escape sequence \"\\{letter}\" is invalid.")))
                }
            },
        }
    }

    /// Takes what follows `\u`. Only `jsonb` has to make a character of it.
    fn unicode(&mut self) -> Result<char> {
        let first = self.code_unit()?;
        if self.out.is_none() {
            return Ok(char::REPLACEMENT_CHARACTER);
        }
        let is_pair =
            (0xd800..0xdc00).contains(&first) && self.scanner.eat(b'\\') && self.scanner.eat(b'u');
        let second = if is_pair { Some(self.code_unit()?) } else { None };
        match char::decode_utf16([first].into_iter().chain(second)).next() {
            Some(Ok('\0')) => {
                let message = "unsupported Unicode escape sequence";
                Err(Error::new(SqlState::UNTRANSLATABLE_CHARACTER, message)
                    .with_detail("\\u0000 cannot be converted to text."))
            }
            Some(Ok(character)) => Ok(character),
            _ => Err(invalid("Unicode low surrogate must follow a high surrogate.")),
        }
    }

    fn code_unit(&mut self) -> Result<u16> {
        (0..4)
            .try_fold(0, |unit, _| Some((unit << 4) | u16::from(hex_digit(self.scanner.take()?)?)))
            .ok_or_else(|| invalid("\"\\u\" must be followed by four hexadecimal digits."))
    }

    fn number(&mut self) -> Result<()> {
        let mut ahead = self.scanner;
        let is_negative = ahead.eat(b'-');
        let unsigned = ahead.0;
        // JSON is stricter than SQL: no leading zeros, and digits on both sides of a point.
        let written = Written::take(&mut ahead).filter(|written| {
            matches!(written.whole, [_] | [b'1'..=b'9', ..])
                && (unsigned.get(written.whole.len()) == Some(&b'.')) != written.fraction.is_empty()
                && !ahead.peek().is_some_and(is_wordy)
        });
        let written =
            written.ok_or_else(|| invalid(format!("Token {} is invalid.", self.token())))?;
        self.scanner = ahead;
        self.out.as_mut().map_or(Ok(()), |out| out.number(is_negative, &written))
    }

    fn skip_spaces(&mut self) {
        self.scanner.take_while(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r'));
    }

    fn eat(&mut self, byte: u8) -> bool {
        self.skip_spaces();
        self.scanner.eat(byte)
    }

    fn emit(&mut self, bytes: &[u8]) {
        self.out.iter_mut().for_each(|out| out.bytes.extend_from_slice(bytes));
    }

    fn emitted(&self) -> usize {
        self.out.as_ref().map_or(0, |out| out.bytes.len())
    }

    /// The word, number or single character that comes next, for an error.
    fn token(&self) -> String {
        let mut ahead = self.scanner;
        let word = ahead.take_while(|byte| is_wordy(byte) || matches!(byte, b'-' | b'+' | b'.'));
        quoted(self.scanner.0.get(..word.len().max(1)).unwrap_or_default())
    }

    fn expected(&self, what: &str) -> Error {
        if self.scanner.is_done() {
            return ended();
        }
        invalid(format!("Expected {what}, but found {}.", self.token()))
    }
}

impl Output<'_> {
    fn number(&mut self, is_negative: bool, written: &Written) -> Result<()> {
        let leading = written.digits().take_while(|&digit| digit == b'0').count();
        let is_zero = leading == written.whole.len() + written.fraction.len();
        let point = if is_zero { 0 } else { written.point() - leading as i64 };
        let places = (written.fraction.len() as i64 - written.exponent).max(0);
        if point > MAX_WHOLE_DIGITS || places > MAX_FRACTION_DIGITS {
            let message = "value overflows numeric format";
            return Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, message));
        }
        // An exponent makes a short number long.
        if self.bytes.len() > self.limit {
            let message = format!("jsonb value exceeds {} MB", MAX_VALUE_BYTES >> 20);
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
        }
        if is_negative && !is_zero {
            self.bytes.push(b'-');
        }
        // A number below one gets zeros in front, up to the one before the point.
        let mut digits = repeat_n(b'0', (1 - point).max(0) as usize)
            .chain(written.digits().skip(leading))
            .chain(std::iter::repeat(b'0'));
        self.bytes.extend(digits.by_ref().take(point.max(1) as usize));
        if places > 0 {
            self.bytes.push(b'.');
            self.bytes.extend(digits.take(places as usize));
        }
        Ok(())
    }
}

fn invalid(detail: impl Into<String>) -> Error {
    Error::new(SqlState::INVALID_TEXT_REPRESENTATION, "invalid input syntax for type json")
        .with_detail(detail)
}

fn ended() -> Error {
    invalid("The input string ended unexpectedly.")
}

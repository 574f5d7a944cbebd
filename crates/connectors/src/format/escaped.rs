//! The text format of `COPY`: fields between delimiters, with backslash escapes and no quotes.
//!
//! A field is NULL if it equals the null string before unescaping, so `\N` is NULL and `\\N` is
//! not. A backslash at the end of a line makes the line break part of the field.

use freshet_types::Result;
use memchr::memchr3;

use super::fields::{Fields, Record, malformed};
use super::lines::without_return;
use super::runs::{Delimited, Special};

/// Control characters, and the letters that stand for them after a backslash.
const CONTROLS: [(u8, u8); 6] =
    [(8, b'b'), (9, b't'), (10, b'n'), (11, b'v'), (12, b'f'), (13, b'r')];

/// Finds the fields of one record after another.
pub(crate) struct Splitter {
    delimiter: u8,
    null: Vec<u8>,
    /// The previous line ended with a backslash.
    open: bool,
}

impl Splitter {
    pub(crate) fn new(delimiter: u8, null: Vec<u8>) -> Self {
        Self { delimiter, null, open: false }
    }

    /// Finds the same fields in plain lines of that `width`.
    pub(crate) fn cutter(&self, width: usize) -> Delimited<'_> {
        let special = if self.null == br"\N" { Special::NullEscape } else { Special::Other(b'\\') };
        Delimited::new(width, self.delimiter, special, &self.null)
    }

    /// Reads one line.
    #[inline]
    pub(crate) fn split(&mut self, line: &[u8], fields: &mut Fields) -> Result<Record> {
        if !self.open && fields.cut(without_return(line), self.delimiter, b'\\', &self.null) {
            return Ok(Record::Complete);
        }
        self.split_escaped(line, fields)
    }

    fn split_escaped(&mut self, line: &[u8], fields: &mut Fields) -> Result<Record> {
        // Where the field began, unless that was on an earlier line.
        let mut start = (!std::mem::take(&mut self.open)).then_some(0);
        let mut from = 0;
        loop {
            let found = memchr3(self.delimiter, b'\\', b'\r', &line[from..]);
            let at = found.map_or(line.len(), |offset| from + offset);
            fields.buffer.extend_from_slice(&line[from..at]);
            let is_null = || start.is_some_and(|start| line[start..at] == self.null);
            match line[at..] {
                [] | [b'\r'] => {
                    fields.end_field(is_null());
                    return Ok(Record::Complete);
                }
                [b'\r', ..] => {
                    let hint = "Lines must end with LF or CRLF. Write \"\\r\" inside a field.";
                    return Err(malformed("literal carriage return found in data").with_hint(hint));
                }
                [b'\\'] => {
                    fields.buffer.push(b'\n');
                    self.open = true;
                    return Ok(Record::Continues);
                }
                [b'\\', b'.', ..] => return Err(malformed("end-of-copy marker corrupt")),
                [b'\\', first, ref rest @ ..] => {
                    let (byte, more) = unescape(first, rest);
                    fields.buffer.push(byte);
                    from = at + 2 + more;
                }
                _ => {
                    fields.end_field(is_null());
                    from = at + 1;
                    start = Some(from);
                }
            }
        }
    }
}

/// The byte meant by a backslash, `first` and perhaps some of `rest`, and how many of those.
fn unescape(first: u8, rest: &[u8]) -> (u8, usize) {
    let digits = |radix: u8, initial: u8| {
        let values = rest.iter().take(2).map_while(|b| char::from(*b).to_digit(radix.into()));
        values.fold((initial, 0), |(value, count), digit| {
            (value.wrapping_mul(radix).wrapping_add(digit as u8), count + 1)
        })
    };
    match first {
        b'0'..=b'7' => digits(8, first - b'0'),
        b'x' if rest.first().is_some_and(u8::is_ascii_hexdigit) => digits(16, 0),
        _ => (CONTROLS.iter().find(|(_, letter)| *letter == first).map_or(first, |c| c.0), 0),
    }
}

/// Appends a value that is not NULL.
pub(crate) fn write(value: &[u8], delimiter: u8, out: &mut Vec<u8>) {
    let special = |&byte: &u8| matches!(byte, 8..=13 | b'\\') || byte == delimiter;
    let mut rest = value;
    while let Some(at) = rest.iter().position(special) {
        let byte = rest[at];
        let letter = CONTROLS.iter().find(|(control, _)| *control == byte).map_or(byte, |c| c.1);
        out.extend_from_slice(&rest[..at]);
        out.extend_from_slice(&[b'\\', letter]);
        rest = &rest[at + 1..];
    }
    out.extend_from_slice(rest);
}

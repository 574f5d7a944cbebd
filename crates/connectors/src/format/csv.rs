//! CSV fields, read and written as PostgreSQL does.
//!
//! A line without quotes takes the fast path of [`Fields::cut`]. Any other is unquoted into the
//! buffer, and if it ends inside quotes the next line carries on from there. An unquoted field that
//! equals the null string is NULL; a quoted one never is.

use freshet_types::{Error, Result};
use memchr::{memchr2, memchr3};

use super::fields::{Fields, Record, malformed};
use super::lines::without_return;
use super::runs::{Delimited, Special};

/// The characters that give CSV its shape.
#[derive(Clone, Debug)]
pub(crate) struct Dialect {
    pub(crate) delimiter: u8,
    pub(crate) quote: u8,
    pub(crate) escape: u8,
    pub(crate) null: Vec<u8>,
}

/// Where a quote has its special meaning.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Quotes {
    /// Anywhere in a field, as in `COPY`.
    Anywhere,
    /// Only around a whole field, as in RFC 4180. So `5" disk` is plain text, and a quote that was
    /// never closed gives itself away at the next one.
    AroundFields,
    /// Likewise, but spaces may stand around the quotes, and are no part of an unquoted field.
    AroundTrimmedFields,
}

impl Quotes {
    /// The rule for a source with this value of option `trim`.
    pub(crate) fn of_source(trim: bool) -> Self {
        if trim { Self::AroundTrimmedFields } else { Self::AroundFields }
    }
}

/// Finds the fields of one record after another.
#[derive(Clone)]
pub(crate) struct Splitter {
    dialect: Dialect,
    quotes: Quotes,
    /// The previous line ended inside quotes.
    open: bool,
}

impl Splitter {
    pub(crate) fn new(dialect: Dialect, quotes: Quotes) -> Self {
        Self { dialect, quotes, open: false }
    }

    /// Finds the same fields in plain lines of that `width`.
    pub(crate) fn cutter(&self, width: usize) -> Delimited<'_> {
        let Dialect { delimiter, quote, escape, ref null } = self.dialect;
        let special = if quote == escape { Special::Quote(quote) } else { Special::Other(quote) };
        let trim = self.quotes == Quotes::AroundTrimmedFields;
        Delimited { trim, ..Delimited::new(width, delimiter, special, null) }
    }

    /// Whether `line` has a quote in it.
    pub(crate) fn has_quote(&self, line: &[u8]) -> bool {
        line.contains(&self.dialect.quote)
    }

    /// Forgets a record that was left incomplete.
    pub(crate) fn reset(&mut self) {
        self.open = false;
    }

    /// Reads one line. After an error, the next line starts a new record.
    #[inline]
    pub(crate) fn split(&mut self, line: &[u8], fields: &mut Fields) -> Result<Record> {
        let Dialect { delimiter, quote, ref null, .. } = self.dialect;
        if !self.open && fields.cut(without_return(line), delimiter, quote, null) {
            if self.quotes == Quotes::AroundTrimmedFields {
                fields.trim_all(line, null);
            }
            return Ok(Record::Complete);
        }
        self.split_quoted(line, fields)
    }

    fn split_quoted(&mut self, line: &[u8], fields: &mut Fields) -> Result<Record> {
        let Dialect { delimiter, quote, ref null, .. } = self.dialect;
        let strict = self.quotes != Quotes::Anywhere;
        let trim = self.quotes == Quotes::AroundTrimmedFields;
        let mut inside = std::mem::take(&mut self.open);
        let mut was_quoted = inside;
        let mut rest = line;
        loop {
            if inside {
                let Some(mut after) = self.dialect.unquote(rest, &mut fields.buffer) else {
                    fields.buffer.push(b'\n');
                    self.open = true;
                    return Ok(Record::Continues);
                };
                while trim
                    && delimiter != b' '
                    && let [b' ', more @ ..] = after
                {
                    after = more;
                }
                if strict && without_return(after).first().is_some_and(|b| *b != delimiter) {
                    return Err(malformed("unexpected text after a closing quote"));
                }
                (rest, inside) = (after, false);
            }
            let at = memchr3(delimiter, quote, b'\r', rest).unwrap_or(rest.len());
            fields.buffer.extend_from_slice(&rest[..at]);
            let ends_field = rest.get(at) != Some(&quote);
            if trim && !was_quoted && (ends_field || fields.current().trim_ascii().is_empty()) {
                fields.trim_current();
            }
            let is_null = |fields: &Fields| !was_quoted && fields.current() == null;
            match rest[at..] {
                [] | [b'\r'] => {
                    fields.end_field(is_null(fields));
                    return Ok(Record::Complete);
                }
                [b'\r', ..] => return Err(stray_return()),
                [byte, ..] if byte == delimiter => {
                    fields.end_field(is_null(fields));
                    was_quoted = false;
                }
                _ if strict && !fields.current().is_empty() => fields.buffer.push(quote),
                _ => (inside, was_quoted) = (true, true),
            }
            rest = &rest[at + 1..];
        }
    }
}

impl Dialect {
    /// Copies quoted text to `out`, and returns what follows the closing quote, if there is one.
    fn unquote<'a>(&self, mut text: &'a [u8], out: &mut Vec<u8>) -> Option<&'a [u8]> {
        while let Some(at) = memchr2(self.quote, self.escape, text) {
            out.extend_from_slice(&text[..at]);
            let byte = text[at];
            text = &text[at + 1..];
            match text.split_first() {
                Some((&next, rest)) if byte == self.escape && self.needs_escape(next) => {
                    out.push(next);
                    text = rest;
                }
                _ if byte == self.quote => return Some(text),
                _ => out.push(byte),
            }
        }
        out.extend_from_slice(text);
        None
    }

    fn needs_escape(&self, byte: u8) -> bool {
        byte == self.quote || byte == self.escape
    }

    /// Appends a value that is not NULL, in quotes if it needs them or `force` is set.
    pub(crate) fn write(&self, value: &[u8], force: bool, out: &mut Vec<u8>) {
        let special = |&b: &u8| b == self.delimiter || b == self.quote || b == b'\n' || b == b'\r';
        if !force && value != self.null && !value.iter().any(special) {
            return out.extend_from_slice(value);
        }
        out.push(self.quote);
        for &byte in value {
            if self.needs_escape(byte) {
                out.push(self.escape);
            }
            out.push(byte);
        }
        out.push(self.quote);
    }
}

/// The error for a quote that is never closed.
pub(crate) fn unterminated() -> Error {
    malformed("unterminated CSV quoted field")
}

fn stray_return() -> Error {
    malformed("unquoted carriage return found in data")
        .with_hint("Lines must end with LF or CRLF. Quote a field that holds a carriage return.")
}

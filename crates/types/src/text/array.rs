//! Arrays: `{1,NULL,"a b"}`. This file knows the braces, commas and quotes, and nothing of the
//! elements' types.

use super::scan::{Scanner, is_space};
use super::{quoted, string};
use crate::sql_type::{multidimensional, not_from_one};
use crate::{Error, Result, SqlState};

/// Calls `element` with the text of each element, or `None` for a NULL.
pub(super) fn parse(
    input: &[u8],
    mut element: impl FnMut(Option<&[u8]>) -> Result<()>,
) -> Result<()> {
    string::check(input)?;
    let mut parser = Parser { input, scanner: Scanner(input), text: Vec::new() };
    let declared = parser.bounds()?;
    if !parser.eat(b'{') {
        return Err(parser.malformed("Array value must start with \"{\" or dimension information."));
    }
    let mut count = 0;
    while !parser.eat(b'}') {
        if count > 0 && !parser.eat(b',') {
            return Err(parser.unexpected());
        }
        element(parser.element(count == 0)?)?;
        count += 1;
    }
    parser.scanner.skip_spaces();
    if !parser.scanner.is_done() {
        return Err(parser.malformed("Junk after closing right brace."));
    }
    if declared.is_some_and(|declared| declared != count) {
        return Err(parser.malformed("Specified array dimensions do not match array contents."));
    }
    Ok(())
}

struct Parser<'a> {
    input: &'a [u8],
    scanner: Scanner<'a>,
    /// The current element, without its quotes and backslashes.
    text: Vec<u8>,
}

impl Parser<'_> {
    fn eat(&mut self, byte: u8) -> bool {
        self.scanner.skip_spaces();
        self.scanner.eat(byte)
    }

    /// Takes `[1:n]=` or `[n]=` if it is there, and gives `n`.
    fn bounds(&mut self) -> Result<Option<i64>> {
        if !self.eat(b'[') {
            return Ok(None);
        }
        let first = self.bound()?;
        let (lower, upper) = if self.eat(b':') { (first, self.bound()?) } else { (1, first) };
        if !self.eat(b']') {
            Err(self.malformed("Missing \"]\" after array dimensions."))
        } else if self.eat(b'[') {
            Err(multidimensional())
        } else if !self.eat(b'=') {
            Err(self.malformed("Missing \"=\" after array dimensions."))
        } else if lower != 1 {
            Err(not_from_one())
        } else {
            Ok(Some(upper))
        }
    }

    fn bound(&mut self) -> Result<i64> {
        let sign = if self.scanner.minus() { -1 } else { 1 };
        let bound = self.scanner.number().map(|bound| sign * bound);
        bound.ok_or_else(|| self.malformed("Missing array dimension value."))
    }

    fn element(&mut self, is_first: bool) -> Result<Option<&[u8]>> {
        self.text.clear();
        self.scanner.skip_spaces();
        match self.scanner.peek() {
            Some(b'{') if is_first => return Err(multidimensional()),
            None | Some(b'{' | b'}' | b',') => return Err(self.unexpected()),
            Some(b'"') => self.in_quotes()?,
            Some(_) => {
                let has_escapes = self.bare()?;
                if !has_escapes && self.text.eq_ignore_ascii_case(b"null") {
                    return Ok(None);
                }
            }
        }
        Ok(Some(&self.text))
    }

    fn in_quotes(&mut self) -> Result<()> {
        self.scanner.take();
        while !self.scanner.eat(b'"') {
            self.scanner.eat(b'\\');
            let byte = self.scanner.take().ok_or_else(|| self.unexpected())?;
            self.text.push(byte);
        }
        Ok(())
    }

    /// Takes an element without quotes, less trailing space, and tells whether it had a backslash.
    fn bare(&mut self) -> Result<bool> {
        let (mut kept, mut has_escapes) = (0, false);
        while !matches!(self.scanner.peek(), Some(b'{' | b'}' | b',' | b'"')) {
            let is_escaped = self.scanner.eat(b'\\');
            let byte = self.scanner.take().ok_or_else(|| self.unexpected())?;
            self.text.push(byte);
            has_escapes |= is_escaped;
            if is_escaped || !is_space(byte) {
                kept = self.text.len();
            }
        }
        self.text.truncate(kept);
        Ok(has_escapes)
    }

    fn unexpected(&self) -> Error {
        self.malformed(&match self.scanner.peek() {
            None => "Unexpected end of input.".to_owned(),
            Some(byte @ (b'{' | b'}' | b',' | b'\\')) => {
                format!("Unexpected \"{}\" character.", char::from(byte))
            }
            Some(_) => "Unexpected array element.".to_owned(),
        })
    }

    fn malformed(&self, detail: &str) -> Error {
        let message = format!("malformed array literal: {}", quoted(self.input));
        Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message).with_detail(detail)
    }
}

/// Puts the element that `out` holds from `start` on in quotes, if it would not read back as it is.
pub(super) fn quote(start: usize, out: &mut Vec<u8>) {
    let text = &out[start..];
    let is_special =
        |&byte: &u8| matches!(byte, b'{' | b'}' | b',' | b'"' | b'\\') || is_space(byte);
    if text.is_empty() || text.eq_ignore_ascii_case(b"null") || text.iter().any(is_special) {
        let end = out.len();
        out.push(b'"');
        for index in start..end {
            if matches!(out[index], b'"' | b'\\') {
                out.push(b'\\');
            }
            out.push(out[index]);
        }
        out.push(b'"');
        out.drain(start..end);
    }
}

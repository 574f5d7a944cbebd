//! The fast path: an object whose keys have no escapes.
//!
//! Numbers and strings without escapes are passed over here, and other values by the general
//! parser. Anything else, valid or not, gives `None`: that parser then reads the whole line, and
//! explains what is wrong.

use std::ops::Range;

use serde::Deserialize;
use serde_json::Deserializer;
use serde_json::value::RawValue;

use crate::format::words::Word;

/// Shows `visit` each key of the object in `line`, and where its value is.
#[inline]
pub(super) fn members(line: &str, mut visit: impl FnMut(&str, Range<usize>)) -> Option<()> {
    let mut cursor = Cursor { line, at: 0 };
    cursor.expect(b'{')?;
    loop {
        cursor.expect(b'"')?;
        let end = cursor.closing_quote(cursor.at)?;
        let key = line.get(cursor.at..end)?;
        cursor.at = end + 1;
        cursor.expect(b':')?;
        visit(key, cursor.value()?);
        if cursor.expect(b',').is_none() {
            cursor.expect(b'}')?;
            return cursor.peek().is_none().then_some(());
        }
    }
}

struct Cursor<'a> {
    line: &'a str,
    at: usize,
}

impl Cursor<'_> {
    #[inline]
    fn byte(&self, at: usize) -> Option<u8> {
        self.line.as_bytes().get(at).copied()
    }

    /// Moves to the next byte that is not a space, and returns it.
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        loop {
            match self.byte(self.at)? {
                b' ' | b'\t' | b'\r' | b'\n' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    #[inline]
    fn expect(&mut self, byte: u8) -> Option<()> {
        (self.peek()? == byte).then(|| self.at += 1)
    }

    #[inline]
    fn value(&mut self) -> Option<Range<usize>> {
        let end = match self.peek()? {
            b'"' => self.closing_quote(self.at + 1).map(|quote| quote + 1),
            b'-' => self.number_end(self.at + 1),
            _ => self.number_end(self.at),
        };
        let end = end.or_else(|| self.general_end())?;
        Some(std::mem::replace(&mut self.at, end)..end)
    }

    /// The end of the text that begins at `from`, unless it has an escape or a control character.
    #[inline]
    fn closing_quote(&self, mut from: usize) -> Option<usize> {
        loop {
            let word = Word::first(self.line.as_bytes().get(from..)?);
            match (word.equal(b'"') | word.equal(b'\\') | word.below(b' ')).next() {
                Some(index) => return Some(from + index).filter(|&at| self.byte(at) == Some(b'"')),
                None => from += Word::BYTES,
            }
        }
    }

    /// The end of the unsigned number that begins at `from`, unless it has an exponent.
    #[inline]
    fn number_end(&self, from: usize) -> Option<usize> {
        let digits_end = |from: usize| {
            let rest = self.line.as_bytes().get(from..)?;
            let count = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
            (count > 0).then_some(from + count)
        };
        let mut end = if self.byte(from)? == b'0' { from + 1 } else { digits_end(from)? };
        if self.byte(end)? == b'.' {
            end = digits_end(end + 1)?;
        }
        (!matches!(self.byte(end)?, b'e' | b'E')).then_some(end)
    }

    fn general_end(&self) -> Option<usize> {
        let mut parser = Deserializer::from_str(self.line.get(self.at..)?);
        Some(self.at + <&RawValue>::deserialize(&mut parser).ok()?.get().len())
    }
}

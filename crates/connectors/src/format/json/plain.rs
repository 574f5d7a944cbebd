//! The fast path: an object whose keys have no escapes.
//!
//! Numbers and strings without escapes are passed over here, and other values by the general
//! parser. Anything else, valid or not, gives `None`: that parser then reads the whole line, and
//! explains what is wrong.

use std::ops::Range;

use freshet_types::text::Word;
use serde::Deserialize;
use serde_json::Deserializer;
use serde_json::value::RawValue;

/// Shows `visit` each key of the object in `line`, and where its value is.
#[inline]
pub(super) fn members(line: &str, mut visit: impl FnMut(&str, Range<usize>)) -> Option<()> {
    let mut cursor = Cursor { line, at: 0 };
    cursor.expect(b'{')?;
    loop {
        cursor.expect(b'"')?;
        let end = closing_quote(line.as_bytes(), cursor.at)?;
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
    /// Moves to the next byte that is not a space, and returns it.
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.line.as_bytes().get(self.at)? {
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
            b'"' => closing_quote(self.line.as_bytes(), self.at + 1).map(|quote| quote + 1),
            _ => number_end(self.line.as_bytes(), self.at),
        };
        let end = end.or_else(|| self.general_end())?;
        Some(std::mem::replace(&mut self.at, end)..end)
    }

    fn general_end(&self) -> Option<usize> {
        let mut parser = Deserializer::from_str(self.line.get(self.at..)?);
        Some(self.at + <&RawValue>::deserialize(&mut parser).ok()?.get().len())
    }
}

/// The end of the string that begins at `from`, unless it has an escape or a control character.
#[inline]
pub(super) fn closing_quote(text: &[u8], mut from: usize) -> Option<usize> {
    loop {
        let word = Word::first(text.get(from..)?);
        match (word.equal(b'"') | word.equal(b'\\') | word.below(b' ')).next() {
            Some(index) => return Some(from + index).filter(|&at| text.get(at) == Some(&b'"')),
            None => from += Word::BYTES,
        }
    }
}

/// The end of the number that begins at `from`, unless it has an exponent.
#[inline]
pub(super) fn number_end(text: &[u8], from: usize) -> Option<usize> {
    let byte = |at: usize| text.get(at).copied();
    let digits_end = |from: usize| {
        let count = text.get(from..)?.iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then_some(from + count)
    };
    let from = from + usize::from(byte(from)? == b'-');
    let mut end = if byte(from)? == b'0' { from + 1 } else { digits_end(from)? };
    if byte(end)? == b'.' {
        end = digits_end(end + 1)?;
    }
    (!matches!(byte(end)?, b'e' | b'E')).then_some(end)
}

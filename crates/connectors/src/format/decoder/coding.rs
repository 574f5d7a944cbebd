//! How a file's bytes stand for lines of text.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use memchr::memchr_iter;

use crate::format::encoding::{self, Transcoder};
use crate::format::options::{Format, Kind};

#[derive(Clone, Copy)]
pub(super) struct Coding {
    encoding: Option<&'static Encoding>,
    /// The length of the byte-order mark.
    pub(super) mark: usize,
    /// What ends a line: a line feed or, as on old Macs, a carriage return.
    pub(super) line_end: u8,
}

impl Coding {
    pub(super) fn of(head: &[u8], format: &Format) -> Self {
        let (encoding, mark) = encoding::detect(head, format.encoding);
        let feeds = Self { encoding, mark, line_end: b'\n' };
        let returns = Self { line_end: b'\r', ..feeds };
        // A return at the very end may be the first half of a CRLF.
        let inner = returns.ends(head).filter(|end| *end < head.len()).count();
        // Excel on a Mac ends records with returns, and breaks lines within cells by feeds.
        let is_mac = inner > 0
            && match &format.kind {
                Kind::Csv(dialect, _) => {
                    feeds.count_ends(head) <= inner / 2 && first_end_is_return(head, dialect.quote)
                }
                _ => feeds.count_ends(head) == 0,
            };
        if is_mac { returns } else { feeds }
    }

    /// The offsets at which lines begin after a line end. `bytes` begins with a character.
    pub(super) fn ends(self, bytes: &[u8]) -> impl DoubleEndedIterator<Item = usize> {
        memchr_iter(self.line_end, bytes).filter_map(move |at| match self.encoding {
            Some(it) if it == UTF_16LE => {
                (at % 2 == 0 && bytes.get(at + 1) == Some(&0)).then_some(at + 2)
            }
            Some(it) if it == UTF_16BE => (at % 2 == 1 && bytes[at - 1] == 0).then_some(at + 1),
            _ => Some(at + 1),
        })
    }

    /// How many [`ends`](Self::ends) there are.
    pub(super) fn count_ends(self, bytes: &[u8]) -> usize {
        match self.is_wide() {
            true => self.ends(bytes).count(),
            false => memchr_iter(self.line_end, bytes).count(),
        }
    }

    /// `length` without half a unit of UTF-16 at its end.
    pub(super) fn whole_units(self, length: usize) -> usize {
        if self.is_wide() { length & !1 } else { length }
    }

    fn is_wide(self) -> bool {
        self.encoding.is_some_and(encoding::is_wide)
    }

    pub(super) fn text<'a>(self, bytes: &'a [u8], converted: &'a mut Vec<u8>) -> &'a [u8] {
        let Some(encoding) = self.encoding else { return bytes };
        Transcoder::convert(encoding, bytes, converted);
        converted
    }
}

/// Whether the first line break outside quotes is a return alone. Zeros are halves of UTF-16.
fn first_end_is_return(head: &[u8], quote: u8) -> bool {
    let mut is_quoted = false;
    let mut bytes = head.iter().copied().filter(|byte| *byte != 0);
    let first = bytes.find(|&byte| {
        is_quoted ^= byte == quote;
        !is_quoted && matches!(byte, b'\r' | b'\n')
    });
    first == Some(b'\r') && bytes.next() != Some(b'\n')
}

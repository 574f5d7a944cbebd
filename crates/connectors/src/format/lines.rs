//! Lines out of bytes that arrive in arbitrary pieces.
//!
//! A line that lies within one piece is handed on in place; only one that straddles pieces is
//! copied. Since nothing looks at a line before it is whole, a character, a quote or a CRLF cut in
//! two needs no care anywhere else. At most `limit` bytes are ever held.

use freshet_types::{Error, Result, SqlState};
use memchr::memchr;

/// The byte-order mark of UTF-8.
pub(crate) const UTF8_MARK: &[u8] = b"\xEF\xBB\xBF";

/// One line, without its line feed. A carriage return before it is still there, because inside
/// quotes it is data; see [`without_return`].
pub(crate) enum Line<'a> {
    Whole(&'a [u8]),
    /// Too long, or not UTF-8 at all; with as much of its start as was kept.
    Unreadable(&'a [u8], Error),
}

/// What takes the lines.
pub(crate) trait LineReader {
    /// Reads as many whole lines at the start of `text` as suits it, each within the limit, and
    /// returns their length.
    fn read_run(&mut self, text: &[u8]) -> Result<usize>;

    fn read_line(&mut self, line: Line<'_>) -> Result<()>;
}

/// What the start of the input says about its encoding.
#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    Unknown,
    Utf8,
    /// It began like a UTF-16 byte-order mark, which may also be just one bad line.
    Doubtful,
    Utf16,
}

/// Splits one input into lines.
pub(crate) struct Lines {
    limit: usize,
    /// The start of a line whose end has not arrived.
    partial: Vec<u8>,
    /// The current line was reported as too long, and its rest is being dropped.
    skipping: bool,
    encoding: Encoding,
}

impl Lines {
    /// `limit` is the most bytes that may come before a line feed.
    pub(crate) fn new(limit: usize) -> Self {
        Self { limit, partial: Vec::new(), skipping: false, encoding: Encoding::Unknown }
    }

    /// Gives `reader` every line that `bytes` completes, until it fails.
    pub(crate) fn push(&mut self, mut bytes: &[u8], reader: &mut impl LineReader) -> Result<()> {
        while let Some(end) = memchr(b'\n', bytes) {
            let is_whole = self.partial.is_empty() && !self.skipping && end <= self.limit;
            if is_whole
                && self.encoding == Encoding::Utf8
                && let taken @ 1.. = reader.read_run(bytes)?
            {
                bytes = &bytes[taken..];
                continue;
            }
            if is_whole {
                reader.read_line(self.encoding.check(&bytes[..end]))?;
            } else {
                self.hold(&bytes[..end], reader)?;
                if !std::mem::take(&mut self.skipping) {
                    reader.read_line(self.encoding.check(&self.partial))?;
                    self.partial.clear();
                }
            }
            bytes = &bytes[end + 1..];
        }
        self.hold(bytes, reader)
    }

    /// The last line, if the input ended without a line feed.
    pub(crate) fn last(&mut self) -> Option<Line<'_>> {
        match self.encoding.check(&self.partial) {
            _ if self.partial.is_empty() => None,
            Line::Whole([]) => None,
            line => Some(line),
        }
    }

    fn hold(&mut self, bytes: &[u8], reader: &mut impl LineReader) -> Result<()> {
        if self.skipping {
            return Ok(());
        }
        let room = self.limit - self.partial.len();
        self.partial.extend_from_slice(&bytes[..bytes.len().min(room)]);
        if bytes.len() <= room {
            return Ok(());
        }
        self.skipping = true;
        let start = std::mem::take(&mut self.partial);
        reader.read_line(match self.encoding.check(&start) {
            Line::Whole(start) => Line::Unreadable(start, too_long(self.limit)),
            unreadable => unreadable,
        })
    }
}

impl Encoding {
    #[inline]
    fn check<'a>(&mut self, line: &'a [u8]) -> Line<'a> {
        if *self == Self::Utf8 { Line::Whole(line) } else { self.detect(line) }
    }

    /// UTF-16 is told by the zero byte that it puts beside every ASCII character, line feeds
    /// included. A byte-order mark alone condemns only its own line.
    #[cold]
    fn detect<'a>(&mut self, line: &'a [u8]) -> Line<'a> {
        let wide = |text: &[u8]| {
            matches!(text, [1..=127, 0, 1..=127, 0, ..] | [0, 1..=127, 0, 1..=127, ..])
        };
        *self = match (*self, line) {
            (Self::Unknown, [0xFF, 0xFE, text @ ..] | [0xFE, 0xFF, text @ ..]) => {
                if wide(text) || text.ends_with(&[0]) { Self::Utf16 } else { Self::Doubtful }
            }
            (Self::Unknown, _) if wide(line) => Self::Utf16,
            (Self::Doubtful, [0, ..] | [.., 0]) | (Self::Utf16, _) => Self::Utf16,
            _ => {
                *self = Self::Utf8;
                return Line::Whole(line.strip_prefix(UTF8_MARK).unwrap_or(line));
            }
        };
        let error = Error::new(
            SqlState::CHARACTER_NOT_IN_REPERTOIRE,
            "invalid byte sequence for encoding \"UTF8\": the input looks like UTF-16",
        );
        let hint = "Convert it to UTF-8, or give a source the option encoding = 'UTF-16'.";
        Line::Unreadable(line, error.with_hint(hint))
    }
}

/// The error for a line, or a record of several lines, that is over the limit.
pub(crate) fn too_long(limit: usize) -> Error {
    let message = format!("line is longer than the limit of {limit} bytes");
    Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
}

/// A line without the first half of its CRLF.
#[inline]
pub(crate) fn without_return(line: &[u8]) -> &[u8] {
    line.strip_suffix(b"\r").unwrap_or(line)
}

/// Up to `limit` bytes of input as text that can be shown and stored: bytes that are not UTF-8,
/// and zero bytes, are written as `\xNN`, and `...` marks a cut.
pub(crate) fn excerpt(bytes: &[u8], limit: usize) -> String {
    let mut end = bytes.len().min(limit);
    let earliest = end.saturating_sub(3);
    while end > earliest && bytes.get(end).is_some_and(|byte| byte & 0xC0 == 0x80) {
        end -= 1;
    }
    let mut text = String::with_capacity(end);
    for chunk in bytes[..end].utf8_chunks() {
        text.push_str(&chunk.valid().replace('\0', "\\x00"));
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    if end < bytes.len() {
        text.push_str("...");
    }
    text
}

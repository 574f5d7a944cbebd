//! Plain lines of CSV, or of the text format of `COPY`.
//!
//! Such a line has the right number of fields, and something in at least one. A field may be in
//! quotes, but holds no quote, escape or line break.

use freshet_types::text::Span;

use super::hits::Hits;
use super::whole::trimmed;
use super::{Cells, Cutter};
use crate::format::fields::MAX_FIELDS;

/// The byte that makes a field more than its text.
#[derive(Clone, Copy)]
pub(crate) enum Special {
    /// A quote that is its own escape.
    Quote(u8),
    /// A backslash, where the null string is `\N`.
    NullEscape,
    /// One that is never plain.
    Other(u8),
}

impl Special {
    fn byte(self) -> u8 {
        match self {
            Self::Quote(byte) | Self::Other(byte) => byte,
            Self::NullEscape => b'\\',
        }
    }
}

pub(crate) struct Delimited<'a> {
    pub(crate) width: usize,
    pub(crate) delimiter: u8,
    pub(crate) special: Special,
    pub(crate) null: &'a [u8],
    /// Whether spaces around an unquoted value are dropped.
    pub(crate) trim: bool,
    /// Whether an empty value is NULL, quoted or not.
    pub(crate) empty_is_null: bool,
    /// A line whose first value is this may be something else than a row.
    pub(crate) marker: Option<&'a [u8]>,
    pub(crate) max_line_bytes: usize,
}

impl Cutter for Delimited<'_> {
    fn width(&self) -> usize {
        self.width
    }

    fn cut(&self, text: &[u8], cells: &mut Cells) {
        if !(1..MAX_FIELDS).contains(&self.width) {
            return;
        }
        let mut hits = Hits::new(text, [self.delimiter, self.special.byte()]);
        cells.fill(|start, fields| self.line(text, start, &mut hits, fields));
    }
}

impl<'a> Delimited<'a> {
    pub(crate) fn new(width: usize, delimiter: u8, special: Special, null: &'a [u8]) -> Self {
        let (trim, empty_is_null, marker, max_line_bytes) = (false, false, None, usize::MAX);
        Self { width, delimiter, special, null, trim, empty_is_null, marker, max_line_bytes }
    }

    /// Cuts the line that begins at `start`, and returns where the next one does.
    #[inline(always)]
    fn line(
        &self,
        text: &[u8],
        start: usize,
        hits: &mut Hits,
        fields: &mut [Span],
    ) -> Option<usize> {
        let (mut from, mut after) = (start, self.delimiter);
        for field in &mut *fields {
            if after != self.delimiter {
                return None;
            }
            let mut end = hits.next()?;
            after = text[end];
            if after != self.special.byte() {
                *field = self.bare(text, from, end);
            } else if end == from {
                (*field, end) = self.marked(text, from, hits)?;
                after = text[end];
            } else {
                return None;
            }
            from = end + 1;
        }
        if after == b'\r' {
            (after, from) = (text[hits.next().filter(|next| *next == from)?], from + 1);
        }
        let value = |field: &Span| field.of(text).unwrap_or_default();
        let first = value(&fields[0]);
        let is_plain = after == b'\n'
            && from - 1 - start <= self.max_line_bytes
            && Some(first) != self.marker
            && (!first.is_empty() || fields.iter().any(|field| !value(field).is_empty()));
        is_plain.then_some(from)
    }

    /// The value of a field without the special byte.
    #[inline(always)]
    fn bare(&self, text: &[u8], start: usize, end: usize) -> Span {
        let value = &text[start..end];
        match (value.first(), value.last()) {
            (first @ Some(b'!'..), Some(b'!'..)) if first != self.null.first() => {
                Span::new(start, end)
            }
            _ => self.doubtful(text, start, end),
        }
    }

    /// The same for one that may be NULL, or have spaces around it.
    fn doubtful(&self, text: &[u8], start: usize, end: usize) -> Span {
        let (start, end) = if self.trim { trimmed(text, start, end) } else { (start, end) };
        if text[start..end].iter().eq(self.null) { Span::NULL } else { self.value(start, end) }
    }

    /// The value and the end of a field that begins with the special byte.
    #[inline(always)]
    fn marked(&self, text: &[u8], start: usize, hits: &mut Hits) -> Option<(Span, usize)> {
        let (span, last) = match self.special {
            Special::Quote(quote) => {
                let close = hits.find(|hit| text[*hit] != self.delimiter)?;
                (text[close] == quote).then(|| (self.value(start + 1, close), close))?
            }
            Special::NullEscape if text.get(start + 1) == Some(&b'N') => (Span::NULL, start + 1),
            _ => return None,
        };
        hits.next().filter(|end| *end == last + 1).map(|end| (span, end))
    }

    #[inline]
    fn value(&self, start: usize, end: usize) -> Span {
        if self.empty_is_null && start == end { Span::NULL } else { Span::new(start, end) }
    }
}

//! The fields of the record being read.
//!
//! One [`Fields`] is reused for every record. Its spans point either into the line itself, when no
//! field needs unescaping, or into a buffer of unescaped bytes, which also lets a record continue
//! over several lines.

use std::ops::Range;

use arrow::datatypes::Schema;
use freshet_types::text::Word;
use freshet_types::{Error, Result, SqlState};

use super::lines::excerpt;

/// The most fields a record may have. It keeps a line of nothing but delimiters from costing many
/// times its size; PostgreSQL's tables end at 1,600 columns.
pub(super) const MAX_FIELDS: usize = 4096;

/// Whether a line ended its record.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Record {
    Complete,
    /// The line break was quoted or escaped, and belongs to a field.
    Continues,
}

struct Span {
    bytes: Range<usize>,
    null: bool,
}

/// The fields found so far.
#[derive(Default)]
pub(crate) struct Fields {
    spans: Vec<Span>,
    /// Unescaped bytes; those after the last span are the field being built.
    pub(crate) buffer: Vec<u8>,
    field_start: usize,
    in_line: bool,
}

impl Fields {
    /// Starts a record whose fields are built in the buffer.
    pub(crate) fn clear(&mut self) {
        self.spans.clear();
        self.buffer.clear();
        self.field_start = 0;
        self.in_line = false;
    }

    /// The fast path: takes `line` as a whole record, cut at each delimiter. Returns false, and is
    /// cleared, if the line holds `special` or a carriage return and so needs a closer look.
    #[inline]
    pub(crate) fn cut(&mut self, line: &[u8], delimiter: u8, special: u8, null: &[u8]) -> bool {
        self.clear();
        let span = |bytes: Range<usize>| Span { null: line[bytes.clone()] == *null, bytes };
        let mut start = 0;
        for from in (0..line.len()).step_by(Word::BYTES) {
            let word = Word::first(&line[from..]);
            for index in word.equal(delimiter) | word.equal(special) | word.equal(b'\r') {
                let at = from + index;
                if line.get(at) != Some(&delimiter) || self.spans.len() == MAX_FIELDS {
                    self.spans.clear();
                    return false;
                }
                self.spans.push(span(start..at));
                start = at + 1;
            }
        }
        self.spans.push(span(start..line.len()));
        self.in_line = true;
        true
    }

    /// The bytes of the field being built.
    pub(crate) fn current(&self) -> &[u8] {
        &self.buffer[self.field_start..]
    }

    /// Ends the field being built.
    pub(crate) fn end_field(&mut self, null: bool) {
        if self.spans.len() <= MAX_FIELDS {
            self.spans.push(Span { bytes: self.field_start..self.buffer.len(), null });
        }
        self.field_start = self.buffer.len();
    }

    /// Decides anew whether a field is NULL, from its bytes and whether it was.
    pub(crate) fn set_null(
        &mut self,
        index: usize,
        line: &[u8],
        null: impl Fn(&[u8], bool) -> bool,
    ) {
        let source = if self.in_line { line } else { &self.buffer };
        if let Some(span) = self.spans.get_mut(index) {
            span.null = null(&source[span.bytes.clone()], span.null);
        }
    }

    /// The values of a complete record whose last line was `line`.
    #[inline]
    pub(crate) fn values<'a>(&'a self, line: &'a [u8]) -> impl Iterator<Item = Option<&'a [u8]>> {
        let source = if self.in_line { line } else { &self.buffer };
        self.spans.iter().map(move |span| (!span.null).then(|| &source[span.bytes.clone()]))
    }

    /// The value at `index` of a complete record whose last line was `line`, unless it is NULL.
    #[inline]
    pub(crate) fn get<'a>(&'a self, index: usize, line: &'a [u8]) -> Option<&'a [u8]> {
        let source = if self.in_line { line } else { &self.buffer };
        self.spans.get(index).filter(|span| !span.null).map(|span| &source[span.bytes.clone()])
    }

    /// The fields as the names of a header.
    pub(crate) fn names(&self, line: &[u8]) -> Vec<String> {
        self.values(line)
            .map(|name| String::from_utf8_lossy(name.unwrap_or_default()).into())
            .collect()
    }

    /// How many fields there are.
    pub(crate) fn len(&self) -> usize {
        self.spans.len()
    }

    /// Whether no field has anything in it.
    #[inline]
    pub(crate) fn is_blank(&self) -> bool {
        self.spans.iter().all(|span| span.bytes.is_empty())
    }

    /// Takes the spaces from around each field that [`cut`](Self::cut) found in `line`.
    #[inline]
    pub(crate) fn trim_all(&mut self, line: &[u8], null: &[u8]) {
        for span in &mut self.spans {
            let value = &line[span.bytes.clone()];
            if let [0..=b' ', ..] | [.., 0..=b' '] = value {
                let start = span.bytes.end - value.trim_ascii_start().len();
                let value = value.trim_ascii();
                *span = Span { bytes: start..start + value.len(), null: value == null };
            }
        }
    }

    /// Takes the spaces from around the field being built.
    pub(crate) fn trim_current(&mut self) {
        self.field_start = self.buffer.len() - self.current().trim_ascii_start().len();
        self.buffer.truncate(self.field_start + self.current().trim_ascii_end().len());
    }

    /// Fails unless there is one field for each column.
    #[inline]
    pub(crate) fn check_count(&self, line: &[u8], schema: &Schema) -> Result<()> {
        if self.spans.len() == schema.fields().len() {
            return Ok(());
        }
        Err(self.wrong_count(line, schema))
    }

    #[cold]
    fn wrong_count(&self, line: &[u8], schema: &Schema) -> Error {
        let Some(missing) = schema.fields().get(self.spans.len()) else {
            return malformed("extra data after last expected column");
        };
        let error = malformed(format!("missing data for column \"{}\"", missing.name()));
        let (1, Some(Some(only))) = (self.spans.len(), self.values(line).next()) else {
            return error;
        };
        let splits = |byte: u8| only.split(|b| *b == byte).count() == schema.fields().len();
        let likely = [(b',', "','"), (b';', "';'"), (b'\t', "E'\\t'"), (b'|', "'|'")];
        match likely.into_iter().find(|(byte, _)| splits(*byte)) {
            Some((_, delimiter)) => {
                error.with_hint(format!("The input may be CSV with the delimiter {delimiter}."))
            }
            None => error,
        }
    }

    /// Fails unless the fields are the columns' names, in order.
    pub(crate) fn check_header(&self, line: &[u8], schema: &Schema) -> Result<()> {
        let (got, expected) = (self.spans.len(), schema.fields().len());
        if got != expected {
            return Err(malformed(format!(
                "wrong number of fields in header line: got {got}, expected {expected}"
            )));
        }
        for ((value, field), number) in self.values(line).zip(schema.fields()).zip(1..) {
            let name = field.name();
            if value != Some(name.as_bytes()) {
                let got = value.map_or("null value".into(), |v| format!("\"{}\"", excerpt(v, 100)));
                return Err(malformed(format!(
                    "column name mismatch in header line field {number}: \
                     got {got}, expected \"{name}\""
                )));
            }
        }
        Ok(())
    }
}

/// The error for input that does not follow its format.
pub(crate) fn malformed(message: impl Into<String>) -> Error {
    Error::new(SqlState::BAD_COPY_FILE_FORMAT, message)
}

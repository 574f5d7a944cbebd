//! A source's CSV records.
//!
//! A quote that is never closed looks like a field with line breaks, and would swallow the good
//! lines after it. So the lines of an open record are held, and once the record proves hopeless
//! (text after a closing quote, too long, end of input, or the source tires of waiting) only its
//! first line is rejected and the others are read again.

use freshet_types::{Error, Result, SqlType};

use super::rows::Rows;
use crate::format::columns::Feed;
use crate::format::csv::{self, Dialect, Quotes};
use crate::format::fields::{Fields, Record, malformed};
use crate::format::header;
use crate::format::lines::without_return;
use crate::format::options::{Format, Header};
use crate::format::runs::{Delimited, Run};
use crate::source::{Batch, Column};

/// The most lines that one CSV record of a source may span.
pub const MAX_RECORD_LINES: usize = 1000;

#[derive(Clone)]
pub(super) struct CsvRecords {
    splitter: csv::Splitter,
    columns: Vec<Column>,
    feeds: Vec<Feed>,
    empty_is_null: bool,
    trim: bool,
    /// What is expected of the next record.
    header: Header,
    /// The header's fields; empty without one.
    names: Vec<String>,
    /// How many fields a record has.
    width: usize,
    /// Whether a record may end with a delimiter, and so have an empty field too many.
    pub(super) trailing_delimiter: bool,
    /// The header did not match, so no line after it can be trusted.
    mismatch: Option<Error>,
    max_bytes: usize,
    /// The lines of a record that is still inside quotes, joined by line feeds.
    held: Vec<u8>,
    held_lines: usize,
    /// The number of the first of them.
    held_from: u64,
    records_opened: u64,
}

impl CsvRecords {
    pub(super) fn new(
        format: &Format,
        dialect: &Dialect,
        header: Header,
        columns: &[Column],
    ) -> Result<Self> {
        let feed = |(field, column): (usize, &Column)| {
            let ty = SqlType::of(&column.field)?;
            let takes_any_text = matches!(ty, SqlType::Text | SqlType::Varchar(_) | SqlType::Bytea);
            Ok(Feed { field: Some(field), blank_is_null: !takes_any_text })
        };
        Ok(Self {
            splitter: csv::Splitter::new(dialect.clone(), Quotes::of_source(format.trim)),
            columns: columns.to_vec(),
            feeds: columns.iter().enumerate().map(feed).collect::<Result<_>>()?,
            empty_is_null: false,
            trim: format.trim,
            header,
            names: Vec::new(),
            width: columns.len(),
            trailing_delimiter: false,
            mismatch: None,
            max_bytes: format.max_line_bytes,
            held: Vec::new(),
            held_lines: 0,
            held_from: 0,
            records_opened: 0,
        })
    }

    /// Reads the records from here on by a header with these `names`.
    pub(super) fn follow_header(&mut self, names: Vec<String>, rows: &mut Rows) -> Result<()> {
        let matching = if rows.is_strict { header::as_list } else { header::by_name_or_place };
        let sources = matching(&names, &self.columns)?;
        rows.omitted = (0..sources.len()).filter(|&at| sources[at].is_none()).collect();
        self.feeds.iter_mut().zip(sources).for_each(|(feed, field)| feed.field = field);
        (self.width, self.names) = (names.len(), names);
        Ok(())
    }

    /// Takes an empty value for NULL in text columns too, quoted or not.
    pub(super) fn read_empty_as_null(&mut self) {
        self.empty_is_null = true;
    }

    /// A number that identifies the record whose lines are held, if there is one.
    pub(super) fn open_record(&self) -> Option<u64> {
        (!self.held.is_empty()).then_some(self.records_opened)
    }

    /// Forgets the open record, for a caller that will bring its lines again, and counts them.
    pub(super) fn release(&mut self) -> usize {
        self.splitter.reset();
        if std::mem::take(&mut self.held).is_empty() { 0 } else { self.held_lines }
    }

    /// Reads plain lines at the start of `text`, if the next line should be the start of a row.
    pub(super) fn read_run(&self, text: &[u8], rows: &mut Rows) -> Run {
        if self.header != Header::Absent || self.mismatch.is_some() || !self.held.is_empty() {
            return Run::default();
        }
        let cutter = Delimited {
            empty_is_null: self.empty_is_null,
            marker: self.names.first().map(String::as_bytes),
            max_line_bytes: self.max_bytes,
            ..self.splitter.cutter(self.width)
        };
        rows.read_run(&cutter, &self.feeds, text)
    }

    pub(super) fn read(&mut self, line: &[u8], rows: &mut Rows, out: &mut Batch) {
        if let Some(error) = &self.mismatch {
            return rows.reject(line, error, out);
        }
        if !self.held.is_empty() {
            return self.read_on(line, rows, out);
        }
        // In a single column, an empty line is a value.
        if without_return(line).is_empty() && self.width != 1 {
            return;
        }
        match self.splitter.split(line, &mut rows.fields) {
            Ok(Record::Complete) => self.complete(line, line, rows, out),
            Ok(Record::Continues) => {
                self.held.extend_from_slice(line);
                (self.held_lines, self.held_from) = (1, rows.line);
                self.records_opened += 1;
            }
            Err(error) => {
                self.lose_header(&error);
                rows.reject(line, &error, out);
            }
        }
    }

    /// Reads what must be exactly one record.
    pub(super) fn read_whole(&mut self, record: &[u8], rows: &mut Rows, out: &mut Batch) {
        let mut lines = record.split(|byte| *byte == b'\n');
        let error = loop {
            let Some(line) = lines.next() else { break csv::unterminated() };
            match self.splitter.split(line, &mut rows.fields) {
                Ok(Record::Continues) => {}
                Ok(Record::Complete) if lines.next().is_none() => {
                    return self.push(line, record, rows, out);
                }
                Ok(Record::Complete) => break malformed("the message holds more than one record"),
                Err(error) => break error,
            }
        };
        self.splitter.reset();
        rows.reject(record, &error, out);
    }

    /// Reads a further line of the open record.
    fn read_on(&mut self, line: &[u8], rows: &mut Rows, out: &mut Batch) {
        self.held.push(b'\n');
        self.held.extend_from_slice(line);
        self.held_lines += 1;
        match self.splitter.split(line, &mut rows.fields) {
            _ if self.held.len() > self.max_bytes => self.abandon(rows, out),
            Ok(Record::Continues) if self.held_lines < MAX_RECORD_LINES => {}
            Ok(Record::Continues) | Err(_) => self.abandon(rows, out),
            Ok(Record::Complete) => {
                let mut record = std::mem::take(&mut self.held);
                rows.line = self.held_from;
                self.complete(line, &record, rows, out);
                record.clear();
                self.held = record;
            }
        }
    }

    fn complete(&mut self, line: &[u8], record: &[u8], rows: &mut Rows, out: &mut Batch) {
        // Empty text is something, where quotes tell it from NULL.
        let has_text = || {
            self.header == Header::Absent && !self.empty_is_null && self.splitter.has_quote(line)
        };
        if self.trim && rows.fields.is_blank() && !has_text() {
            return;
        }
        self.mismatch = match std::mem::replace(&mut self.header, Header::Absent) {
            Header::Absent if !rows.is_strict && self.repeats_header(line, &rows.fields) => return,
            Header::Absent => return self.push(line, record, rows, out),
            Header::Present => self.follow_header(rows.fields.names(line), rows).err(),
            Header::Match => rows.fields.check_header(line, rows.columns.schema()).err(),
        };
        if let Some(error) = &self.mismatch {
            rows.reject(record, error, out);
        }
    }

    /// Files that were joined have a header at each seam. In one column, it may be just a value.
    #[inline]
    fn repeats_header(&self, line: &[u8], fields: &Fields) -> bool {
        let names = self.names.iter().map(String::as_bytes);
        self.names.len() > 1 && names.eq(fields.values(line).map(Option::unwrap_or_default))
    }

    /// Appends the record in the fields, whose last line is `line` and whose text is `record`.
    #[inline]
    fn push(&self, line: &[u8], record: &[u8], rows: &mut Rows, out: &mut Batch) {
        let fields = &rows.fields;
        if fields.len() != self.width
            && let Err(error) = self.check_width(line, rows)
        {
            return rows.reject(record, &error, out);
        }
        let values = self.feeds.iter().map(|feed| {
            let value = fields.get(feed.field?, line)?;
            let is_null = match feed.blank_is_null {
                true => value.trim_ascii().is_empty(),
                false => self.empty_is_null && value.is_empty(),
            };
            (!is_null).then_some(value)
        });
        if let Err(bad) = rows.columns.push(values, &rows.omitted) {
            rows.reject_value(record, &bad, out);
        }
    }

    fn check_width(&self, line: &[u8], rows: &Rows) -> Result<()> {
        let count = rows.fields.len();
        let ends_empty = || rows.fields.get(self.width, line).is_none_or(<[u8]>::is_empty);
        if self.trailing_delimiter && count == self.width + 1 && ends_empty() {
            return Ok(());
        }
        if self.names.is_empty() {
            return rows.fields.check_count(line, rows.columns.schema());
        }
        Err(malformed(format!("the header has {} fields, but this record has {count}", self.width)))
    }

    /// Notes that a line was unreadable, in case it was the header.
    pub(super) fn lose_header(&mut self, error: &Error) {
        if std::mem::replace(&mut self.header, Header::Absent) != Header::Absent {
            self.mismatch = Some(malformed(format!("the header line was unreadable: {error}")));
        }
    }

    /// Rejects the first line of the open record, and reads the others again.
    pub(super) fn abandon(&mut self, rows: &mut Rows, out: &mut Batch) {
        let held = std::mem::take(&mut self.held);
        let mut lines = held.split(|byte| *byte == b'\n');
        if let Some(first) = lines.next().filter(|first| !first.is_empty()) {
            self.splitter.reset();
            self.lose_header(&csv::unterminated());
            rows.line = self.held_from;
            rows.reject(first, &csv::unterminated(), out);
            for (line, number) in lines.zip(self.held_from + 1..) {
                rows.line = number;
                self.read(line, rows, out);
            }
        }
    }
}

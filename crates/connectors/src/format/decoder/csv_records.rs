//! A source's CSV records.
//!
//! A quote that is never closed looks like a field with line breaks, and would swallow the good
//! lines after it. So the lines of an open record are held, and once the record proves hopeless
//! (text after a closing quote, too long, end of input, or the source tires of waiting) only its
//! first line is rejected and the others are read again.

use freshet_types::Error;

use super::rows::{Rows, reject};
use crate::format::csv::{self, Dialect, Quotes};
use crate::format::fields::{Record, malformed};
use crate::format::lines::without_return;
use crate::format::options::Header;
use crate::source::Batch;

/// The most lines that one CSV record of a source may span.
pub const MAX_RECORD_LINES: usize = 1000;

pub(super) struct CsvRecords {
    splitter: csv::Splitter,
    /// What is expected of the next record.
    header: Header,
    /// The header did not match, so no line after it can be trusted.
    mismatch: Option<Error>,
    max_bytes: usize,
    /// The lines of a record that is still inside quotes, joined by line feeds.
    held: Vec<u8>,
    held_lines: usize,
    records_opened: u64,
}

impl CsvRecords {
    pub(super) fn new(dialect: &Dialect, header: Header, max_bytes: usize) -> Self {
        let splitter = csv::Splitter::new(dialect.clone(), Quotes::AroundFields);
        Self {
            splitter,
            header,
            mismatch: None,
            max_bytes,
            held: Vec::new(),
            held_lines: 0,
            records_opened: 0,
        }
    }

    /// A number that identifies the record whose lines are held, if there is one.
    pub(super) fn open_record(&self) -> Option<u64> {
        (!self.held.is_empty()).then_some(self.records_opened)
    }

    pub(super) fn read(&mut self, line: &[u8], rows: &mut Rows, out: &mut Batch) {
        if let Some(error) = &self.mismatch {
            return reject(line, None, error, out);
        }
        if !self.held.is_empty() {
            return self.read_on(line, rows, out);
        }
        // In a single column, an empty line is a value.
        if without_return(line).is_empty() && rows.columns.schema().fields().len() != 1 {
            return;
        }
        match self.splitter.split(line, &mut rows.fields) {
            Ok(Record::Complete) => self.complete(line, line, rows, out),
            Ok(Record::Continues) => {
                self.held.extend_from_slice(line);
                self.held_lines = 1;
                self.records_opened += 1;
            }
            Err(error) => {
                self.lose_header(&error);
                reject(line, None, &error, out);
            }
        }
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
                self.complete(line, &record, rows, out);
                record.clear();
                self.held = record;
            }
        }
    }

    fn complete(&mut self, line: &[u8], record: &[u8], rows: &mut Rows, out: &mut Batch) {
        let schema = rows.columns.schema();
        match std::mem::replace(&mut self.header, Header::Absent) {
            Header::Absent => match rows.fields.check_count(line, schema) {
                Ok(()) => rows.push(line, record, out),
                Err(error) => reject(record, None, &error, out),
            },
            Header::Present => self.mismatch = rows.fields.check_order(line, schema).err(),
            Header::Match => self.mismatch = rows.fields.check_header(line, schema).err(),
        }
        if let Some(error) = &self.mismatch {
            reject(record, None, error, out);
        }
    }

    /// Notes that a line was unreadable, in case it was the header.
    pub(super) fn lose_header(&mut self, error: &Error) {
        if std::mem::replace(&mut self.header, Header::Absent) == Header::Match {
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
            reject(first, None, &csv::unterminated(), out);
            lines.for_each(|line| self.read(line, rows, out));
        }
    }
}

//! Decoding for sources, where a bad record costs only itself.
//!
//! Bad data is never an error here: it becomes a [`Rejected`](crate::Rejected) record beside the
//! good rows. The rows and rejections do not depend on how the input is cut into pieces.

mod csv_records;
mod json_records;
mod rows;

use arrow::datatypes::Schema;
use freshet_types::Result;

use self::csv_records::CsvRecords;
pub use self::csv_records::MAX_RECORD_LINES;
use self::json_records::JsonRecords;
pub use self::rows::MAX_PAYLOAD_BYTES;
use self::rows::{Rows, reject};
use super::fields::malformed;
use super::lines::{Line, Lines, without_return};
use super::options::{Format, Kind};
use crate::connector::invalid;
use crate::source::{Batch, Column};

/// Decodes one input, such as one connection, from its first byte.
pub struct Decoder {
    lines: Lines,
    records: Records,
    rows: Rows,
}

enum Records {
    Text,
    Csv(CsvRecords),
    Json(JsonRecords),
}

impl Decoder {
    /// A decoder that fills `columns`: CSV all of them in order, JSON those it names, and text
    /// the one that has no default.
    pub fn new(format: &Format, columns: &[Column]) -> Result<Self> {
        let (records, columns) = match &format.kind {
            Kind::Text => (Records::Text, std::slice::from_ref(text_column(columns)?)),
            Kind::Json => (Records::Json(JsonRecords::new(columns)?), columns),
            Kind::Csv(dialect, header) => {
                (Records::Csv(CsvRecords::new(dialect, *header, format.max_line_bytes)), columns)
            }
        };
        let schema = Schema::new(columns.iter().map(|c| c.field.clone()).collect::<Vec<_>>());
        let rows = Rows::new(&schema)?;
        Ok(Self { lines: Lines::new(format.max_line_bytes), records, rows })
    }

    /// Adds to `out` every record that `bytes` completes. Bad data is never an error.
    pub fn push(&mut self, bytes: &[u8], out: &mut Batch) -> Result<()> {
        self.lines.push(bytes, |line| self.records.read(line, &mut self.rows, out))?;
        self.rows.flush(out)
    }

    /// Ends the input; its last line needs no line feed.
    pub fn finish(mut self, out: &mut Batch) -> Result<()> {
        if let Some(line) = self.lines.last() {
            self.records.read(line, &mut self.rows, out)?;
        }
        self.records.drain(&mut self.rows, out);
        self.rows.flush(out)
    }

    /// Ends input that was cut off. A last line without a line feed may be only the start of what
    /// was sent, so it is rejected.
    pub fn abort(mut self, out: &mut Batch) -> Result<()> {
        self.records.drain(&mut self.rows, out);
        if let Some(Line::Whole(line) | Line::Unreadable(line, _)) = self.lines.last() {
            reject(line, None, &malformed("the input was cut off in the middle of a line"), out);
        }
        self.rows.flush(out)
    }

    /// If lines are held back behind an open quote, a number that identifies that record.
    pub fn open_record(&self) -> Option<u64> {
        match &self.records {
            Records::Csv(csv) => csv.open_record(),
            _ => None,
        }
    }

    /// Stops waiting for the quote of the [open record](Self::open_record) to be closed.
    pub fn abandon_record(&mut self, out: &mut Batch) -> Result<()> {
        if let Records::Csv(csv) = &mut self.records {
            csv.abandon(&mut self.rows, out);
        }
        self.rows.flush(out)
    }
}

fn text_column(columns: &[Column]) -> Result<&Column> {
    let mut plain = columns.iter().filter(|column| !column.has_default);
    match (plain.next().or(columns.first()), plain.next()) {
        (Some(column), None) => Ok(column),
        _ => Err(invalid("format text puts each line into one column").with_hint(
            "Use format = 'csv' or 'json', or give the other columns a DEFAULT or an expression.",
        )),
    }
}

impl Records {
    fn read(&mut self, line: Line<'_>, rows: &mut Rows, out: &mut Batch) -> Result<()> {
        match (self, line) {
            (Self::Text, Line::Whole(line)) => {
                let value = std::iter::once(Some(without_return(line)));
                if let Err(bad) = rows.columns.push(value, &[]) {
                    rows.reject(line, &bad, out);
                }
            }
            (Self::Csv(csv), Line::Whole(line)) => csv.read(line, rows, out),
            (Self::Json(json), Line::Whole(line)) => json.read(line, rows, out)?,
            (records, Line::Unreadable(start, error)) => {
                records.drain(rows, out);
                if let Self::Csv(csv) = records {
                    csv.lose_header(&error);
                }
                reject(start, None, &error, out);
            }
        }
        Ok(())
    }

    /// Leaves no line held.
    fn drain(&mut self, rows: &mut Rows, out: &mut Batch) {
        if let Self::Csv(csv) = self {
            while csv.open_record().is_some() {
                csv.abandon(rows, out);
            }
        }
    }
}

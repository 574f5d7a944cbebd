//! Where a source's records end up: as rows, or as rejections.

use arrow::datatypes::Schema;
use freshet_types::{Error, Result, text};

use crate::format::columns::{BadValue, Columns};
use crate::format::fields::Fields;
use crate::format::lines::{excerpt, without_return};
use crate::source::{Batch, Rejected};

/// How much of a rejected record is kept.
pub const MAX_PAYLOAD_BYTES: usize = 4096;

/// Rows that the columns first have room for. Small, since each connection has a decoder.
const INITIAL_ROWS: usize = 64;

/// The rows decoded since the last flush.
pub(super) struct Rows {
    pub(super) columns: Columns<text::Reader>,
    pub(super) fields: Fields,
    /// The columns that these rows leave to their defaults.
    pub(super) omitted: Vec<usize>,
}

impl Rows {
    pub(super) fn new(schema: &Schema) -> Result<Self> {
        let columns = Columns::new(schema, INITIAL_ROWS)?;
        Ok(Self { columns, fields: Fields::default(), omitted: Vec::new() })
    }

    /// Appends the record in `fields`, whose last line is `line` and whose whole text is `record`.
    pub(super) fn push(&mut self, line: &[u8], record: &[u8], out: &mut Batch) {
        if let Err(bad) = self.columns.push(self.fields.values(line), &self.omitted) {
            self.reject(record, &bad, out);
        }
    }

    pub(super) fn reject(&self, record: &[u8], bad: &BadValue, out: &mut Batch) {
        reject(record, Some(self.columns.schema().field(bad.column).name()), &bad.error, out);
    }

    pub(super) fn flush(&mut self, out: &mut Batch) -> Result<()> {
        if let Some(batch) = self.columns.take()? {
            let given = (0..batch.num_columns()).filter(|column| !self.omitted.contains(column));
            out.rows.push(batch.project(&given.collect::<Vec<_>>())?);
        }
        Ok(())
    }
}

/// Sets `record` aside, with all that `error` says on one line.
pub(super) fn reject(record: &[u8], column: Option<&str>, error: &Error, out: &mut Batch) {
    let mut detail = column.map(|name| format!("column {name}: ")).unwrap_or_default();
    detail.push_str(&excerpt(error.message().as_bytes(), MAX_PAYLOAD_BYTES));
    for sentence in error.detail().into_iter().chain(error.hint()) {
        detail.push_str(if detail.ends_with('.') { " " } else { ". " });
        detail.push_str(&excerpt(sentence.as_bytes(), MAX_PAYLOAD_BYTES));
    }
    out.rejected
        .push(Rejected { detail, payload: excerpt(without_return(record), MAX_PAYLOAD_BYTES) });
}

//! Where a source's records end up: as rows, or as rejections.

use std::fmt::Display;
use std::sync::OnceLock;

use arrow::datatypes::Schema;
use freshet_types::{Error, Result, SqlState};

use crate::format::columns::{BadValue, Columns, Feed};
use crate::format::fields::Fields;
use crate::format::lines::{excerpt, without_return};
use crate::format::runs::{Cutter, Run, Runs};
use crate::format::spelling::{SpelledReader, Spelling};
use crate::source::{Batch, Column, Rejected};

/// How much of a rejected record is kept.
pub const MAX_PAYLOAD_BYTES: usize = 4096;

/// How much of it an error quotes.
pub(super) const CONTEXT_BYTES: usize = 100;

/// Rows that the columns first have room for. Small, since each connection has a decoder.
const INITIAL_ROWS: usize = 64;

/// The rows decoded since the last flush.
pub(super) struct Rows {
    pub(super) columns: Columns<SpelledReader>,
    pub(super) fields: Fields,
    pub(super) runs: Runs,
    /// The columns that these rows leave to their defaults.
    pub(super) omitted: Vec<usize>,
    /// The file being read, if it is one, and the line that the current record begins on.
    pub(super) file: Option<String>,
    pub(super) line: u64,
    /// Whether a bad record is not set aside, but kept as the `refusal` of the whole input.
    pub(super) is_strict: bool,
    refusal: OnceLock<Error>,
    /// What `columns` was made from.
    schema: Schema,
    spelling: Spelling,
}

impl Rows {
    pub(super) fn new(columns: &[Column], spelling: Spelling) -> Result<Self> {
        let fields: Vec<_> = columns.iter().map(|it| it.field.clone()).collect();
        Self::of(Schema::new(fields), spelling)
    }

    fn of(schema: Schema, spelling: Spelling) -> Result<Self> {
        Ok(Self {
            columns: Columns::with(&schema, |ty| SpelledReader::with(ty, INITIAL_ROWS, spelling))?,
            fields: Fields::default(),
            runs: Runs::new(),
            omitted: Vec::new(),
            file: None,
            line: 0,
            is_strict: false,
            refusal: OnceLock::new(),
            schema,
            spelling,
        })
    }

    /// No rows yet, for another part of the same input.
    pub(super) fn twin(&self) -> Result<Self> {
        let (omitted, file) = (self.omitted.clone(), self.file.clone());
        Ok(Self { omitted, file, ..Self::of(self.schema.clone(), self.spelling)? })
    }

    /// Appends the rows of the plain lines at the start of `text`, or some of them.
    pub(super) fn read_run(&mut self, cutter: &impl Cutter, feeds: &[Feed], text: &[u8]) -> Run {
        self.runs.read(cutter, text, usize::MAX, |cells| {
            self.columns.push_run(text, cells, feeds.iter().copied(), &self.omitted)
        })
    }

    /// Sets `record` aside for one of its values.
    pub(super) fn reject_value(&self, record: &[u8], bad: &BadValue, out: &mut Batch) {
        let column = self.columns.schema().field(bad.column).name();
        self.set_aside(record, Some(column.as_str()), &bad.error, out);
    }

    /// Sets `record` aside as a whole.
    pub(super) fn reject(&self, record: &[u8], error: &Error, out: &mut Batch) {
        self.set_aside(record, None, error, out);
    }

    /// Fails if it is strict, and has met a bad record.
    pub(super) fn check(&mut self) -> Result<()> {
        self.refusal.take().map_or(Ok(()), Err)
    }

    fn set_aside(&self, record: &[u8], column: Option<&str>, error: &Error, out: &mut Batch) {
        if self.is_strict {
            self.refusal
                .get_or_init(|| error.clone().with_context(place(self.line, column, record)));
            return;
        }
        let column = column.map(|column| format!("column {column}: ")).unwrap_or_default();
        let place = self.file.as_ref().map(|file| format!("{file}, line {}: ", self.line));
        let mut rejected = describe(place.unwrap_or_default() + &column, record, error);
        let is_encoding = error.state() == SqlState::CHARACTER_NOT_IN_REPERTOIRE;
        if is_encoding && error.hint().is_none() && str::from_utf8(record).is_err() {
            rejected.detail +=
                ". Set option \"encoding\" to that of the input, such as 'Windows-1252' or 'GBK'.";
        }
        out.rejected.push(rejected);
    }

    pub(super) fn flush(&mut self, out: &mut Batch) -> Result<()> {
        if let Some(batch) = self.columns.take()? {
            let given = (0..batch.num_columns()).filter(|column| !self.omitted.contains(column));
            out.rows.push(batch.project(&given.collect::<Vec<_>>())?);
        }
        Ok(())
    }
}

/// Says where a bad `record` is, as the context of an error.
pub(super) fn place(line: u64, column: Option<&str>, record: &[u8]) -> String {
    let column = column.map(|column| format!(", column {column}")).unwrap_or_default();
    match without_return(record) {
        [] => format!("line {line}{column}"),
        record => format!("line {line}{column}: {}", excerpt(record, CONTEXT_BYTES)),
    }
}

/// The rejection of the `record` found `at` some place, with all that `error` says on one line.
pub(crate) fn rejected(at: &dyn Display, record: &[u8], error: &Error) -> Rejected {
    describe(format!("{at}: "), record, error)
}

fn describe(mut detail: String, record: &[u8], error: &Error) -> Rejected {
    detail.push_str(&excerpt(error.message().as_bytes(), MAX_PAYLOAD_BYTES));
    for sentence in error.detail().into_iter().chain(error.hint()) {
        detail.push_str(if detail.ends_with('.') { " " } else { ". " });
        detail.push_str(&excerpt(sentence.as_bytes(), MAX_PAYLOAD_BYTES));
    }
    Rejected { detail, payload: excerpt(without_return(record), MAX_PAYLOAD_BYTES) }
}

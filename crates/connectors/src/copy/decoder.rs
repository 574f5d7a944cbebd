//! `COPY … FROM`: batches of rows out of the client's messages, which may be cut anywhere.

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use freshet_types::text::{self, Zone};
use freshet_types::{Error, Result};

use super::options::{CopyFormat, Kind};
use super::{binary, textual};
use crate::format::columns::{BadValue, Columns, Reader};
use crate::format::lines::excerpt;
use crate::format::runs::{Cutter, Runs};

/// The longest row that `COPY` takes.
pub const MAX_COPY_ROW_BYTES: usize = 64 << 20;

/// A batch ends at this many rows, or after this many bytes of input.
const BATCH_ROWS: usize = 1 << 16;
const BATCH_BYTES: usize = 16 << 20;

/// Rows that the columns first have room for; many a `COPY` is short.
const INITIAL_ROWS: usize = 1024;

/// How much of a line or value an error quotes.
const CONTEXT_BYTES: usize = 100;

/// Decodes the data of one `COPY … FROM STDIN`. It is of no use after an error.
pub struct CopyDecoder(Input);

enum Input {
    Textual(Box<textual::Decoder>),
    Binary(Box<binary::Decoder>),
}

impl CopyDecoder {
    /// A decoder for the columns in `schema`. `relation` is named in errors.
    pub fn new(format: &CopyFormat, relation: &str, schema: SchemaRef) -> Result<Self> {
        format.force_quote.only_for("TO")?;
        let textual = |splitter| {
            textual::Decoder::new(splitter, format, Target::new(relation, &schema)?)
                .map(|decoder| Input::Textual(Box::new(decoder)))
        };
        Ok(Self(match &format.kind {
            Kind::Text { delimiter, null } => textual(textual::Splitter::text(*delimiter, null))?,
            Kind::Csv(dialect) => textual(textual::Splitter::csv(dialect))?,
            Kind::Binary => {
                Input::Binary(Box::new(binary::Decoder::new(Target::new(relation, &schema)?)))
            }
        }))
    }

    /// Reads a `timestamptz` without an offset in `zone`, and not in UTC.
    pub fn in_zone(mut self, zone: Zone) -> Self {
        if let Input::Textual(decoder) = &mut self.0 {
            decoder.target().columns.set_zone(zone);
        }
        self
    }

    /// Reads more data, and returns the batches that it filled. All their fields are nullable, but
    /// a NULL for a field that the given schema does not allow it in is an error.
    pub fn push(&mut self, bytes: &[u8]) -> Result<Vec<RecordBatch>> {
        match &mut self.0 {
            Input::Textual(decoder) => decoder.push(bytes),
            Input::Binary(decoder) => decoder.push(bytes),
        }
    }

    /// Ends the data, and returns the remaining rows.
    pub fn finish(self) -> Result<Vec<RecordBatch>> {
        match self.0 {
            Input::Textual(decoder) => decoder.finish(),
            Input::Binary(decoder) => decoder.finish(),
        }
    }
}

/// Collects rows into batches, and knows where in the input an error is.
pub(super) struct Target<R> {
    relation: String,
    /// The number of the line being read, from 1; in the binary format, of the row.
    pub(super) line: u64,
    columns: Columns<R>,
    bytes: usize,
    full: Vec<RecordBatch>,
}

impl<R: Reader> Target<R> {
    fn new(relation: &str, schema: &Schema) -> Result<Self> {
        let columns = Columns::new(schema, INITIAL_ROWS)?;
        Ok(Self { relation: relation.to_owned(), line: 0, columns, bytes: 0, full: Vec::new() })
    }

    pub(super) fn schema(&self) -> &Schema {
        self.columns.schema()
    }

    /// Appends a row that took `bytes` of input.
    #[inline]
    pub(super) fn push<'a>(
        &mut self,
        values: impl Iterator<Item = Option<&'a [u8]>>,
        bytes: usize,
    ) -> Result<(), BadValue> {
        self.bytes += bytes;
        self.columns.push(values, &[])
    }

    /// Ends the batch if it is large enough.
    #[inline]
    pub(super) fn cut_if_full(&mut self) -> Result<()> {
        if self.columns.rows() >= BATCH_ROWS || self.bytes >= BATCH_BYTES {
            self.full.extend(self.columns.take()?);
            self.bytes = 0;
        }
        Ok(())
    }

    pub(super) fn take_full(&mut self) -> Vec<RecordBatch> {
        std::mem::take(&mut self.full)
    }

    pub(super) fn finish(mut self) -> Result<Vec<RecordBatch>> {
        self.full.extend(self.columns.take()?);
        Ok(self.full)
    }

    /// Says that `error` is in the current line, and in which `column` and `text` if known.
    pub(super) fn locate(&self, error: Error, column: Option<usize>, text: Option<&[u8]>) -> Error {
        let mut context = format!("COPY {}, line {}", self.relation, self.line);
        if let Some(column) = column {
            context += &format!(", column {}", self.schema().field(column).name());
        }
        if let Some(text) = text {
            context += &format!(": \"{}\"", excerpt(text, CONTEXT_BYTES));
        }
        error.with_context(context)
    }
}

impl Target<text::Reader> {
    /// Appends the rows of a run at the start of `text`, and returns its length.
    pub(super) fn read_run(
        &mut self,
        runs: &mut Runs,
        cutter: &impl Cutter,
        text: &[u8],
    ) -> Result<usize> {
        let feeds = (0..cutter.width()).map(|field| Some(field).into());
        let room = BATCH_ROWS - self.columns.rows();
        let run =
            runs.read(cutter, text, room, |cells| self.columns.push_run(text, cells, feeds, &[]));
        self.line += run.lines as u64;
        self.bytes += run.bytes;
        self.cut_if_full().map(|()| run.bytes)
    }
}

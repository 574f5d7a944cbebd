//! A source's JSON records.
//!
//! A missing key gives the column's default, while `null` gives NULL. Defaults are expressions,
//! which only the engine can evaluate, so such a column is left out of the record batch, and a new
//! batch begins whenever the set of columns left out changes.

use freshet_types::Result;
use memchr::memchr;

use super::rows::Rows;
use crate::format::json::{Shape, Shaped, Splitter};
use crate::format::options::Format;
use crate::format::runs::Run;
use crate::source::{Batch, Column};

#[derive(Clone)]
pub(super) struct JsonRecords {
    splitter: Splitter,
    with_default: Vec<usize>,
    /// That of the last run.
    shape: Option<Shape>,
    max_line_bytes: usize,
}

impl JsonRecords {
    pub(super) fn new(format: &Format, columns: &[Column]) -> Result<Self> {
        Ok(Self {
            splitter: Splitter::new(columns, format.spelling)?,
            with_default: (0..columns.len()).filter(|&at| columns[at].has_default).collect(),
            shape: None,
            max_line_bytes: format.max_line_bytes,
        })
    }

    /// Reads lines that have the shape of the first in `text`.
    pub(super) fn read_run(
        &mut self,
        text: &[u8],
        rows: &mut Rows,
        out: &mut Batch,
    ) -> Result<Run> {
        let (first, most) = (memchr(b'\n', text).map_or(0, |end| end + 1), self.max_line_bytes);
        self.read_shaped(text, first, |_, length| length <= most + 1, rows, out)
    }

    /// Reads objects that have the shape of the `first` bytes of `text`, for as long as it `allows`
    /// their indexes and lengths.
    pub(super) fn read_shaped(
        &mut self,
        text: &[u8],
        first: usize,
        allows: impl Fn(usize, usize) -> bool,
        rows: &mut Rows,
        out: &mut Batch,
    ) -> Result<Run> {
        let line = if allows(0, first) { &text[..first] } else { &[] };
        let fits = |shape: &Shape| shape.fits(line);
        let known = self.shape.take().filter(fits);
        self.shape = known.or_else(|| Shape::of(line, &mut self.splitter).filter(fits));
        let Some(shape) = &self.shape else {
            rows.runs.stumble();
            return Ok(Run::default());
        };
        self.omit(|column| shape.feeds[column].field.is_none(), rows, out)?;
        Ok(rows.read_run(&Shaped { shape, allows }, &shape.feeds, text))
    }

    pub(super) fn read(&mut self, line: &[u8], rows: &mut Rows, out: &mut Batch) -> Result<()> {
        if line.trim_ascii().is_empty() {
            return Ok(());
        }
        self.read_object(line, rows, out)
    }

    /// Reads what must be exactly one object.
    pub(super) fn read_object(
        &mut self,
        line: &[u8],
        rows: &mut Rows,
        out: &mut Batch,
    ) -> Result<()> {
        let object = match self.splitter.scan(line) {
            Ok(object) => object,
            Err(error) => {
                rows.reject(line, &error, out);
                return Ok(());
            }
        };
        self.omit(|column| self.splitter.lacks(column), rows, out)?;
        let split = self.splitter.split(object, &mut rows.fields);
        if let Err(bad) =
            split.and_then(|()| rows.columns.push(rows.fields.values(line), &rows.omitted))
        {
            rows.reject_value(line, &bad, out);
        }
        Ok(())
    }

    /// Leaves out, from here on, the columns that have a default and that a record `lacks`.
    fn omit(&self, lacks: impl Fn(usize) -> bool, rows: &mut Rows, out: &mut Batch) -> Result<()> {
        let omitted = self.with_default.iter().filter(|&&column| lacks(column));
        if !omitted.clone().eq(&rows.omitted) {
            rows.flush(out)?;
            rows.omitted.clear();
            rows.omitted.extend(omitted);
        }
        Ok(())
    }
}

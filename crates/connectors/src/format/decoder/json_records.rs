//! A source's JSON records.
//!
//! A missing key gives the column's default, while `null` gives NULL. Defaults are expressions,
//! which only the engine can evaluate, so such a column is left out of the record batch, and a new
//! batch begins whenever the set of columns left out changes.

use freshet_types::Result;

use super::rows::Rows;
use crate::format::json;
use crate::format::spelling::Spelling;
use crate::source::{Batch, Column};

pub(super) struct JsonRecords {
    splitter: json::Splitter,
    with_default: Vec<usize>,
}

impl JsonRecords {
    pub(super) fn new(columns: &[Column], spelling: Spelling) -> Result<Self> {
        let with_default = (0..columns.len()).filter(|&index| columns[index].has_default).collect();
        Ok(Self { splitter: json::Splitter::new(columns, spelling)?, with_default })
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
        let omitted = self.with_default.iter().filter(|&&column| self.splitter.lacks(column));
        if !omitted.clone().eq(&rows.omitted) {
            rows.flush(out)?;
            rows.omitted.clear();
            rows.omitted.extend(omitted);
        }
        let split = self.splitter.split(object, &mut rows.fields);
        if let Err(bad) =
            split.and_then(|()| rows.columns.push(rows.fields.values(line), &rows.omitted))
        {
            rows.reject_value(line, &bad, out);
        }
        Ok(())
    }
}

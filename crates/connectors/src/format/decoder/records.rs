//! From lines to rows, in whichever format.

use freshet_types::Result;

use super::csv_records::CsvRecords;
use super::json_records::JsonRecords;
use super::rows::Rows;
use crate::connector::invalid;
use crate::format::lines::{Line, without_return};
use crate::format::options::{Format, Kind};
use crate::format::runs::{Run, WholeLines};
use crate::source::{Batch, Column};

#[derive(Clone)]
pub(super) enum Records {
    Text(WholeLines),
    Csv(Box<CsvRecords>),
    Json(Box<JsonRecords>),
}

impl Records {
    /// The reader of `format`, and the rows that it fills.
    pub(super) fn new(format: &Format, columns: &[Column]) -> Result<(Self, Rows)> {
        let Format { spelling, trim, max_line_bytes, .. } = *format;
        Ok(match &format.kind {
            Kind::Text => {
                let column = std::slice::from_ref(text_column(columns)?);
                (Self::Text(WholeLines { trim, max_line_bytes }), Rows::new(column, spelling)?)
            }
            Kind::Json => (
                Self::Json(JsonRecords::new(format, columns)?.into()),
                Rows::new(columns, spelling)?,
            ),
            Kind::Csv(dialect, header) => {
                let records = CsvRecords::new(format, dialect, *header, columns)?;
                let rows = Rows::new(columns, spelling.beside(dialect.delimiter))?;
                (Self::Csv(Box::new(records)), rows)
            }
        })
    }

    /// Reads a run at the start of `text`. If that is empty, the next line is for [`Self::read`].
    #[inline]
    pub(super) fn read_run(
        &mut self,
        text: &[u8],
        rows: &mut Rows,
        out: &mut Batch,
    ) -> Result<Run> {
        Ok(match self {
            _ if !rows.runs.is_due() => Run::default(),
            Self::Text(lines) => rows.read_run(lines, &[Some(0).into()], text),
            Self::Csv(csv) => csv.read_run(text, rows),
            Self::Json(json) => json.read_run(text, rows, out)?,
        })
    }

    #[inline]
    pub(super) fn read(&mut self, line: Line<'_>, rows: &mut Rows, out: &mut Batch) -> Result<()> {
        match (self, line) {
            (Self::Text(text), Line::Whole(line)) if text.trim && line.trim_ascii().is_empty() => {}
            (Self::Text(text), Line::Whole(line)) => {
                let value = if text.trim { line.trim_ascii() } else { without_return(line) };
                read_text(value, rows, out);
            }
            (Self::Csv(csv), Line::Whole(line)) => csv.read(line, rows, out),
            (Self::Json(json), Line::Whole(line)) => json.read(line, rows, out)?,
            (records, Line::Unreadable(start, error)) => {
                let line = rows.line;
                records.drain(rows, out);
                if let Self::Csv(csv) = records {
                    csv.lose_header(&error);
                }
                rows.line = line;
                rows.reject(start, &error, out);
            }
        }
        Ok(())
    }

    /// Leaves no line held.
    pub(super) fn drain(&mut self, rows: &mut Rows, out: &mut Batch) {
        if let Self::Csv(csv) = self {
            while csv.open_record().is_some() {
                csv.abandon(rows, out);
            }
        }
    }
}

/// Appends a row of one value.
pub(super) fn read_text(value: &[u8], rows: &mut Rows, out: &mut Batch) {
    if let Err(bad) = rows.columns.push(std::iter::once(Some(value)), &[]) {
        rows.reject_value(value, &bad, out);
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

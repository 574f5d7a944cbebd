//! The lines of a script's response.
//!
//! A statement with a result gives `columns`, any number of `rows`, and `complete`; one without gives
//! only `complete`. The last line is `end` or `error`, and `notice` and `alive` may come anywhere.

use std::ops::Range;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use freshet_types::text::{Writer, Zone};
use freshet_types::{Error, Result, SqlType};
use serde::Serialize;

use crate::refusal::Report;

/// A line of rows takes no further row once it is this long.
const LINE_BYTES: usize = 64 << 10;

/// Any line but one of rows.
#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Line<'a> {
    /// If the result is `live`, it follows a `SUBSCRIBE` and has no end.
    Columns {
        columns: Vec<Column>,
        live: bool,
    },
    /// The statement has committed, unless it is in a transaction block.
    Complete {
        tag: String,
        truncated: bool,
    },
    Notice(Report<'a>),
    Error(Report<'a>),
    Alive,
    End,
}

#[derive(Serialize)]
pub struct Column {
    name: String,
    r#type: String,
}

impl Line<'_> {
    pub fn columns(schema: &Schema, live: bool) -> Result<Line<'static>> {
        let mut columns = Vec::new();
        for field in schema.fields() {
            let (name, ty) = (field.name().clone(), SqlType::of(field)?);
            columns.push(Column { name, r#type: ty.to_string() });
        }
        Ok(Line::Columns { columns, live })
    }
}

/// A line that has the first few of `rows`, as PostgreSQL's text. It takes them out of the range.
pub fn rows(
    batch: &RecordBatch,
    schema: &Schema,
    rows: &mut Range<usize>,
    zone: Zone,
) -> Result<Vec<u8>> {
    let mut writers = Vec::new();
    for (column, field) in batch.columns().iter().zip(schema.fields()) {
        writers.push(Writer::new(column, &SqlType::of(field)?)?.in_zone(zone));
    }
    let (mut line, mut text) = (br#"{"type":"rows","rows":["#.to_vec(), Vec::new());
    let first = rows.start;
    while line.len() < LINE_BYTES
        && let Some(row) = rows.next()
    {
        line.extend_from_slice(if row == first { b"[" } else { b",[" });
        for (index, writer) in writers.iter().enumerate() {
            text.clear();
            writer.write(row, &mut text);
            let value = (!writer.is_null(row)).then(|| String::from_utf8_lossy(&text));
            line.extend((index > 0).then_some(b','));
            serde_json::to_writer(&mut line, &value)
                .map_err(|it| Error::internal(it.to_string()))?;
        }
        line.push(b']');
    }
    line.extend_from_slice(b"]}\n");
    Ok(line)
}

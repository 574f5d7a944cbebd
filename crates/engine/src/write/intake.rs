//! Turns the columns that a writer gives into whole rows.
//!
//! Every row enters a stream or table through here, whether from `INSERT`, `COPY`, `UPDATE` or a
//! connector. The work is per column; rows are looked at singly only to name the one that failed.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, TimestampMicrosecondArray, new_null_array};
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::DFSchema;
use freshet_sql::{Fill, Planner, Relation, from_datafusion};
use freshet_types::{
    Changes, Error, MAX_VALUE_BYTES, Result, SqlState, SqlType, Timestamp, conform, row, text,
};

use crate::query::{Compiler, Formula, Givens};

/// The most bytes in the values of one row: room for the largest value, and as much again.
const MAX_ROW_BYTES: usize = 2 * MAX_VALUE_BYTES;

/// Completes the rows of one relation from a fixed set of its columns.
pub(crate) struct Intake {
    relation: Arc<Relation>,
    given: SchemaRef,
    /// The relation's columns, all nullable: what expressions are evaluated against.
    open: SchemaRef,
    sources: Vec<Source>,
}

enum Source {
    Given(usize),
    Null,
    Arrival,
    Default(Formula),
    Generated(Formula),
}

/// Where a batch lies in its statement, for errors to name.
#[derive(Clone, Copy)]
pub(crate) struct Numbering {
    /// `INSERT INTO` or `COPY`; `None` where rows have no numbers that a user would know.
    command: Option<&'static str>,
    rows_before: u64,
}

impl Numbering {
    pub const UNNUMBERED: Numbering = Numbering { command: None, rows_before: 0 };

    pub fn new(command: &'static str, rows_before: u64) -> Numbering {
        Numbering { command: Some(command), rows_before }
    }

    /// Adds to `error` the row, and the column if there is one.
    pub fn name(
        self,
        error: Error,
        relation: &Relation,
        row: usize,
        column: Option<usize>,
    ) -> Error {
        let number = self.rows_before + row as u64 + 1;
        let row = self.command.map(|command| format!("{command} {}, row {number}", relation.name));
        let column = column.map(|column| format!("column {}", relation.columns[column].name));
        let parts: Vec<_> = row.into_iter().chain(column).collect();
        if parts.is_empty() { error } else { error.with_context(parts.join(", ")) }
    }
}

impl Intake {
    /// Prepares for batches that hold the columns `given` of `relation`, in that order.
    pub fn new(planner: &Planner, relation: &Arc<Relation>, given: &[usize]) -> Result<Intake> {
        // A default or generated column means the same whoever writes.
        let planner = &planner.in_zone(&relation.time_zone)?;
        let fields = relation.schema.fields().iter();
        let open: Vec<_> = fields.map(|field| Field::clone(field).with_nullable(true)).collect();
        let open = Arc::new(Schema::new(open));
        let compile = |expr, field| {
            let compiler = Compiler { planner, givens: Givens::at(Timestamp::default()) };
            let input = DFSchema::try_from(open.clone()).map_err(from_datafusion)?;
            compiler.value(&planner.expression(expr, &open, field, "")?, &input)
        };
        let mut sources = Vec::with_capacity(relation.columns.len());
        for (index, (column, field)) in relation.columns.iter().zip(open.fields()).enumerate() {
            sources.push(match (&column.fill, given.iter().position(|given| *given == index)) {
                (fill, Some(_)) if fill.is_computed() => return Err(generated(&column.name)),
                (_, Some(position)) => Source::Given(position),
                (Fill::None, None) => Source::Null,
                (Fill::ProcTime, None) => Source::Arrival,
                (Fill::Default(expr), None) => Source::Default(compile(expr, field)?),
                (Fill::Generated(expr), None) => Source::Generated(compile(expr, field)?),
            });
        }
        let given = Arc::new(open.project(given)?);
        Ok(Intake { relation: relation.clone(), given, open, sources })
    }

    /// The columns that a batch must hold, all nullable.
    pub fn given(&self) -> &SchemaRef {
        &self.given
    }

    /// Adds defaults, generated columns and arrival times to `rows`, and checks `NOT NULL` and
    /// their sizes. An error names the row by its `numbering`.
    pub fn complete_at(
        &self,
        given: &[ArrayRef],
        rows: usize,
        now: Timestamp,
        numbering: Numbering,
    ) -> Result<RecordBatch> {
        if rows == 0 {
            return Ok(RecordBatch::new_empty(self.relation.schema.clone()));
        }
        let mut columns = Vec::with_capacity(self.sources.len());
        for (source, column) in self.sources.iter().zip(&self.relation.columns) {
            columns.push(match source {
                Source::Given(position) => given[*position].clone(),
                Source::Arrival => arrival(now, rows, &column.ty),
                _ => new_null_array(&column.ty.arrow(), rows),
            });
        }
        // Generated columns may read defaults, so those come first.
        for is_generated in [false, true] {
            let mut partial = None;
            for (index, source) in self.sources.iter().enumerate() {
                let ((Source::Default(formula), false) | (Source::Generated(formula), true)) =
                    (source, is_generated)
                else {
                    continue;
                };
                let partial = match &partial {
                    Some(partial) => partial,
                    None => partial.insert(Changes::batch(&self.open, columns.clone(), rows)?),
                };
                columns[index] = self.evaluate(formula, partial, now, index, numbering)?;
            }
        }
        self.check_not_null(&columns, numbering)?;
        self.check_size(&columns, numbering)?;
        Changes::batch(&self.relation.schema, columns, rows)
    }

    fn evaluate(
        &self,
        formula: &Formula,
        rows: &RecordBatch,
        now: Timestamp,
        column: usize,
        numbering: Numbering,
    ) -> Result<ArrayRef> {
        let evaluate = |rows: &RecordBatch| {
            conform(&formula.column(rows, Givens::at(now))?, &self.relation.columns[column].ty)
        };
        evaluate(rows).map_err(|error| {
            let failure = |row| Some((row, evaluate(&rows.slice(row, 1)).err()?));
            match (0..rows.num_rows()).find_map(failure) {
                Some((row, error)) => numbering.name(error, &self.relation, row, Some(column)),
                None => error,
            }
        })
    }

    fn check_size(&self, columns: &[ArrayRef], numbering: Numbering) -> Result<()> {
        if columns.iter().map(|it| it.get_buffer_memory_size()).sum::<usize>() <= MAX_ROW_BYTES {
            return Ok(());
        }
        let count = columns.first().map_or(0, |column| column.len());
        let Some((row, bytes)) = first_too_big(columns, 0..count)? else { return Ok(()) };
        let message = format!("row is too big: size {bytes}, maximum size {MAX_ROW_BYTES}");
        let error = Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
            .with_hint("Spread the values over several rows.");
        Err(numbering.name(error, &self.relation, row, None))
    }

    fn check_not_null(&self, columns: &[ArrayRef], numbering: Numbering) -> Result<()> {
        let relation = &self.relation;
        let first_null = |column: usize| {
            let values = &columns[column];
            let violated = !relation.columns[column].nullable && values.null_count() > 0;
            let row = violated.then(|| (0..values.len()).find(|&row| values.is_null(row)))??;
            Some((row, column))
        };
        let Some((row, column)) = (0..columns.len()).filter_map(first_null).min() else {
            return Ok(());
        };
        let message = format!(
            "null value in column \"{}\" of relation \"{}\" violates not-null constraint",
            relation.columns[column].name, relation.name
        );
        let values = show(relation, columns, 0..columns.len(), row)?;
        let error = Error::new(SqlState::NOT_NULL_VIOLATION, message)
            .with_detail(format!("Failing row contains ({values})."));
        Err(numbering.name(error, relation, row, Some(column)))
    }
}

/// The first of `rows` that has more than [`MAX_ROW_BYTES`], and its size.
fn first_too_big(columns: &[ArrayRef], rows: Range<usize>) -> Result<Option<(usize, usize)>> {
    let part: Vec<_> = columns.iter().map(|it| it.slice(rows.start, rows.len())).collect();
    let (bytes, middle) = (row::encoded_len(&part, rows.len())?, rows.start.midpoint(rows.end));
    if bytes <= MAX_ROW_BYTES || rows.len() == 1 {
        return Ok((bytes > MAX_ROW_BYTES).then_some((rows.start, bytes)));
    }
    let first = first_too_big(columns, rows.start..middle)?;
    if first.is_some() { Ok(first) } else { first_too_big(columns, middle..rows.end) }
}

/// The error for a value given to a column that is always computed.
pub(super) fn generated(column: &str) -> Error {
    Error::new(SqlState::GENERATED_ALWAYS, format!("cannot write to column \"{column}\""))
        .with_detail(format!("Column \"{column}\" is a generated column."))
        .with_hint("Leave the column out, or give it DEFAULT.")
}

/// The values of `row` in the columns `which`, as error details list them.
pub(super) fn show(
    relation: &Relation,
    columns: &[ArrayRef],
    which: impl IntoIterator<Item = usize>,
    row: usize,
) -> Result<String> {
    /// The most characters of one value that an error repeats.
    const MAX_SHOWN: usize = 64;

    let mut values = Vec::new();
    for column in which {
        let writer =
            text::Writer::new(&columns[column].slice(row, 1), &relation.columns[column].ty)?;
        let mut bytes = Vec::new();
        writer.write(0, &mut bytes);
        let text = String::from_utf8_lossy(&bytes);
        values.push(match text.char_indices().nth(MAX_SHOWN) {
            _ if writer.is_null(0) => "null".to_owned(),
            Some((cut, _)) => format!("{}...", &text[..cut]),
            None => text.into_owned(),
        });
    }
    Ok(values.join(", "))
}

/// What a transaction sees in a `PROCTIME()` column until the commit stamps it.
fn arrival(now: Timestamp, rows: usize, ty: &SqlType) -> ArrayRef {
    Arc::new(TimestampMicrosecondArray::from_value(now.0, rows).with_data_type(ty.arrow()))
}

//! The batch being built: one typed reader for each column, filled a row or a run at a time.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Field, Schema, SchemaRef};
use freshet_types::text::Span;
use freshet_types::{Error, Result, SqlState, SqlType, binary, text};

use super::runs::Cells;

/// Parses values of one type, from their text or their binary form.
pub(crate) trait Reader {
    fn new(ty: &SqlType, capacity: usize) -> Self;
    fn push(&mut self, value: &[u8]) -> Result<()>;
    fn push_null(&mut self);
    fn truncate(&mut self, len: usize);
    fn finish(&mut self) -> ArrayRef;
}

macro_rules! forward_reader {
    ($reader:ty) => {
        impl Reader for $reader {
            fn new(ty: &SqlType, capacity: usize) -> Self {
                <$reader>::new(ty, capacity)
            }
            #[inline]
            fn push(&mut self, value: &[u8]) -> Result<()> {
                <$reader>::push(self, value)
            }
            fn push_null(&mut self) {
                <$reader>::push_null(self);
            }
            fn truncate(&mut self, len: usize) {
                <$reader>::truncate(self, len);
            }
            fn finish(&mut self) -> ArrayRef {
                <$reader>::finish(self)
            }
        }
    };
}
forward_reader!(text::Reader);
forward_reader!(binary::Reader);

/// A reader of text forms, which can also take many values at once.
pub(crate) trait RunReader: Reader {
    /// See [`text::Reader::push_usual`].
    fn push_usual(&mut self, text: &[u8], spans: impl Iterator<Item = Span> + Clone) -> usize;
    fn push_nulls(&mut self, count: usize);
}

impl RunReader for text::Reader {
    #[inline]
    fn push_usual(&mut self, text: &[u8], spans: impl Iterator<Item = Span> + Clone) -> usize {
        text::Reader::push_usual(self, text, spans)
    }

    fn push_nulls(&mut self, count: usize) {
        text::Reader::push_nulls(self, count);
    }
}

/// What a column makes of a record's fields.
#[derive(Clone, Copy)]
pub(crate) struct Feed {
    /// The one that fills it. Without one, it is NULL.
    pub(crate) field: Option<usize>,
    /// Whether a value of only spaces is NULL.
    pub(crate) blank_is_null: bool,
}

impl From<Option<usize>> for Feed {
    fn from(field: Option<usize>) -> Self {
        Self { field, blank_is_null: false }
    }
}

/// A value that its column does not take.
pub(crate) struct BadValue {
    pub(crate) column: usize,
    pub(crate) error: Error,
}

struct Column<R> {
    reader: R,
    required: bool,
}

/// Rows read so far, as columns.
pub(crate) struct Columns<R> {
    /// All fields are nullable here.
    schema: SchemaRef,
    columns: Vec<Column<R>>,
    rows: usize,
}

impl<R: Reader> Columns<R> {
    /// A NULL for a field of `schema` that is not nullable will be a [`BadValue`].
    pub(crate) fn new(schema: &Schema, capacity: usize) -> Result<Self> {
        Self::with(schema, |ty| R::new(ty, capacity))
    }

    /// Like [`new`](Self::new), with the readers that `reader` makes.
    pub(crate) fn with(schema: &Schema, reader: impl Fn(&SqlType) -> R) -> Result<Self> {
        let mut columns = Vec::new();
        for field in schema.fields() {
            let reader = reader(&SqlType::of(field)?);
            columns.push(Column { reader, required: !field.is_nullable() });
        }
        let nullable = schema.fields().iter().map(|field| Field::clone(field).with_nullable(true));
        Ok(Self { schema: Arc::new(Schema::new(nullable.collect::<Vec<_>>())), columns, rows: 0 })
    }

    pub(crate) fn schema(&self) -> &Schema {
        &self.schema
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    /// Appends a row, given one value for each column, or else nothing. The columns in `omitted`
    /// may be NULL regardless, because the caller will drop them from the batch.
    #[inline]
    pub(crate) fn push<'a>(
        &mut self,
        values: impl Iterator<Item = Option<&'a [u8]>>,
        omitted: &[usize],
    ) -> Result<(), BadValue> {
        for (index, (column, value)) in self.columns.iter_mut().zip(values).enumerate() {
            let error = match value {
                Some(value) => match column.reader.push(value) {
                    Ok(()) => continue,
                    Err(error) => error,
                },
                None if column.required && !omitted.contains(&index) => {
                    null_violation(self.schema.field(index).name())
                }
                None => {
                    column.reader.push_null();
                    continue;
                }
            };
            self.columns[..index].iter_mut().for_each(|column| column.reader.truncate(self.rows));
            return Err(BadValue { column: index, error });
        }
        self.rows += 1;
        Ok(())
    }

    /// Takes the rows read so far, if there are any.
    pub(crate) fn take(&mut self) -> Result<Option<RecordBatch>> {
        if self.rows == 0 {
            return Ok(None);
        }
        let options =
            RecordBatchOptions::new().with_row_count(Some(std::mem::take(&mut self.rows)));
        let arrays = self.columns.iter_mut().map(|column| column.reader.finish()).collect();
        Ok(Some(RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options)?))
    }
}

impl<R: RunReader> Columns<R> {
    /// Appends a row for each line of `cells` up to the first with a bad value, and counts them.
    /// `omitted` is as for [`push`](Self::push).
    pub(crate) fn push_run(
        &mut self,
        text: &[u8],
        cells: &Cells,
        feeds: impl IntoIterator<Item = Feed>,
        omitted: &[usize],
    ) -> usize {
        let mut lines = cells.lines();
        for (index, (column, feed)) in self.columns.iter_mut().zip(feeds).enumerate() {
            let takes_null = !column.required || omitted.contains(&index);
            lines = push_field(&mut column.reader, text, cells, lines, feed, takes_null);
        }
        self.rows += lines;
        if lines < cells.lines() {
            self.columns.iter_mut().for_each(|column| column.reader.truncate(self.rows));
        }
        lines
    }
}

/// Appends a value from each of so many `lines` up to the first bad one, and counts them.
fn push_field(
    reader: &mut impl RunReader,
    text: &[u8],
    cells: &Cells,
    lines: usize,
    feed: Feed,
    takes_null: bool,
) -> usize {
    let Some(field) = feed.field else {
        let lines = if takes_null { lines } else { 0 };
        reader.push_nulls(lines);
        return lines;
    };
    let (mut done, mut singly) = (0, 0);
    while done < lines {
        let usual = reader.push_usual(text, cells.field(field, done..lines));
        done += usual;
        // Where no value is usual, ever more are taken singly before that is tried again.
        singly = if usual == 0 { 2 * singly + 1 } else { 1 };
        for span in cells.field(field, done..lines.min(done + singly)) {
            match span.of(text).filter(|it| !(feed.blank_is_null && it.trim_ascii().is_empty())) {
                Some(value) if reader.push(value).is_ok() => {}
                None if takes_null => reader.push_null(),
                _ => return done,
            }
            done += 1;
        }
    }
    lines
}

impl Columns<text::Reader> {
    /// Reads a `timestamptz` without an offset in `zone`.
    pub(crate) fn set_zone(&mut self, zone: text::Zone) {
        let zoned = |it: Column<text::Reader>| Column { reader: it.reader.in_zone(zone), ..it };
        self.columns = self.columns.drain(..).map(zoned).collect();
    }
}

/// The error for a NULL in a column that takes none.
pub(crate) fn null_violation(column: &str) -> Error {
    let message = format!("null value in column \"{column}\" violates not-null constraint");
    Error::new(SqlState::NOT_NULL_VIOLATION, message)
}

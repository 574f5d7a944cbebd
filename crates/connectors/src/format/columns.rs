//! The batch being built: one typed reader for each column, filled a whole row at a time.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Field, Schema, SchemaRef};
use freshet_types::{Error, Result, SqlState, SqlType, binary, text};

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

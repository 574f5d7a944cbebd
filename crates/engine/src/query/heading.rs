//! Gives a result the names and Arrow forms that the client was told of.

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use freshet_types::{Changes, Result, SqlType, conform};

/// The columns of a result, and their types.
pub(super) struct Heading(SchemaRef, Vec<SqlType>);

impl Heading {
    pub fn new(schema: &SchemaRef) -> Result<Heading> {
        let types = schema.fields().iter().map(|field| SqlType::of(field));
        Ok(Heading(schema.clone(), types.collect::<Result<_>>()?))
    }

    /// `rows` under these names, and in the Arrow form of these types.
    pub fn conform(&self, rows: &RecordBatch) -> Result<RecordBatch> {
        self.over(|at| rows.column(at), rows.num_rows())
    }

    /// The same for so many `rows`, given the `column` at each position.
    pub fn over<'a>(
        &self,
        column: impl Fn(usize) -> &'a ArrayRef,
        rows: usize,
    ) -> Result<RecordBatch> {
        let mut columns = Vec::with_capacity(self.1.len());
        for (at, (field, ty)) in self.0.fields().iter().zip(&self.1).enumerate() {
            let column = column(at);
            let is_conformed = column.data_type() == field.data_type();
            columns.push(if is_conformed { column.clone() } else { conform(column, ty)? });
        }
        Changes::batch(&self.0, columns, rows)
    }
}

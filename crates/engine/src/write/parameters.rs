//! A `VALUES` list of nothing but parameters, which is how drivers insert.

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::compute::concat;
use arrow::datatypes::SchemaRef;
use freshet_types::{Result, SqlType, text};

use super::insert::Row;
use super::syntax::placeholder;

/// Where each parameter goes in the rows to insert.
pub(super) struct ParameterGrid {
    schema: SchemaRef,
    columns: Vec<Column>,
}

struct Column {
    /// The parameter in each row.
    cells: Vec<usize>,
    /// The type of all those parameters, and that of the column.
    given: SqlType,
    stored: SqlType,
}

impl ParameterGrid {
    /// The grid of `rows`, if every cell is a parameter that needs no cast to go into `schema`.
    pub fn new(rows: &[Row], schema: &SchemaRef, types: &[SqlType]) -> Option<ParameterGrid> {
        let mut columns = Vec::new();
        for (index, field) in schema.fields().iter().enumerate() {
            let cells = rows.iter().map(|row| placeholder(row.content.get(index)?));
            let cells: Vec<_> = cells.collect::<Option<_>>()?;
            let (given, stored) = (types.get(*cells.first()?)?, SqlType::of(field).ok()?);
            let uniform = cells.iter().all(|&cell| types.get(cell) == Some(given));
            if !uniform || (*given != stored && !differ_in_limits(given, &stored)) {
                return None;
            }
            columns.push(Column { cells, given: given.clone(), stored });
        }
        Some(ParameterGrid { schema: schema.clone(), columns })
    }

    /// The rows that `parameters` make.
    pub fn rows(&self, parameters: &[ArrayRef]) -> Result<RecordBatch> {
        let mut columns = Vec::with_capacity(self.columns.len());
        for (column, field) in self.columns.iter().zip(self.schema.fields()) {
            let values = match column.cells.as_slice() {
                [only] => parameters[*only].clone(),
                cells => {
                    let values = cells.iter().map(|&cell| parameters[cell].as_ref());
                    concat(&values.collect::<Vec<&dyn Array>>())?
                }
            };
            columns.push(column.limit(values, field.name())?);
        }
        Ok(RecordBatch::try_new(self.schema.clone(), columns)?)
    }
}

impl Column {
    /// Applies the column's length, or precision and scale, as reading `values` from text does.
    fn limit(&self, values: ArrayRef, name: &str) -> Result<ArrayRef> {
        if self.given == self.stored {
            return Ok(values);
        }
        let writer = text::Writer::new(&values, &self.given)?;
        let (mut reader, mut text) = (text::Reader::new(&self.stored, values.len()), Vec::new());
        for row in 0..values.len() {
            if writer.is_null(row) {
                reader.push_null();
                continue;
            }
            text.clear();
            writer.write(row, &mut text);
            let place = || format!("VALUES row {}, column {name}", row + 1);
            reader.push(&text).map_err(|error| error.with_context(place()))?;
        }
        Ok(reader.finish())
    }
}

fn differ_in_limits(given: &SqlType, stored: &SqlType) -> bool {
    use SqlType::{Numeric, Text, Varchar};
    matches!((given, stored), (Numeric(_), Numeric(_)) | (Text | Varchar(_), Text | Varchar(_)))
}

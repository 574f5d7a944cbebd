//! The leaves of a plan: a stored relation, or `VALUES`. They keep no state.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use freshet_types::{Changes, Error, RelationId, Result};

use crate::operator::{Context, Emit, Operator};

pub(crate) struct Scan {
    pub relation: RelationId,
    pub schema: SchemaRef,
}

impl Operator for Scan {
    fn push(&mut self, _: usize, _: Changes, _: &Context, _: Emit) -> Result<()> {
        Err(Error::internal("a scan has no inputs"))
    }

    fn finish(&mut self, cx: &Context, emit: Emit) -> Result<()> {
        for changes in cx.step.changes.get(&self.relation).into_iter().flatten() {
            // The relation may have gained columns since the view was planned.
            let columns = changes.rows().columns().iter().take(self.schema.fields().len());
            emit(changes.with_columns(&self.schema, columns.cloned().collect())?)?;
        }
        Ok(())
    }
}

pub(crate) struct Values {
    pub rows: RecordBatch,
    /// Whether the rows go into a lookup beside a stream's, and so must wait for what it looks up.
    pub looks_up: bool,
}

impl Operator for Values {
    fn push(&mut self, _: usize, _: Changes, _: &Context, _: Emit) -> Result<()> {
        Err(Error::internal("VALUES has no inputs"))
    }

    fn finish(&mut self, cx: &Context, emit: Emit) -> Result<()> {
        let is_due = if self.looks_up { cx.step.first_lookup } else { cx.step.first };
        if is_due { emit(Changes::inserts(self.rows.clone())) } else { Ok(()) }
    }
}

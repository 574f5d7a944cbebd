//! The select list. Keeps no state.

use arrow::datatypes::SchemaRef;
use freshet_sql::stream::Scalar;
use freshet_types::{Changes, Result};

use crate::encoding::fit;
use crate::evaluate::evaluate;
use crate::operator::{Context, Emit, Transform};

pub(crate) struct Project {
    pub columns: Vec<Scalar>,
    pub schema: SchemaRef,
}

impl Transform for Project {
    fn apply(&self, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        let (changes, columns) = evaluate(&self.columns, &changes, cx)?;
        emit(changes.with_columns(&self.schema, fit(columns, &self.schema)?)?)
    }
}

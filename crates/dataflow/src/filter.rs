//! `WHERE` and `HAVING`. Keeps no state.

use arrow::array::{ArrayRef, AsArray, BooleanArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use freshet_sql::stream::Scalar;
use freshet_types::{Changes, Result};

use crate::evaluate::evaluate;
use crate::operator::{Context, Emit, Transform};

pub(crate) struct Filter(pub Scalar);

impl Transform for Filter {
    fn apply(&self, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        let (changes, values) = evaluate(std::slice::from_ref(&self.0), &changes, cx)?;
        emit(changes.filter(&truth(&values[0])?)?)
    }
}

/// The values of a condition, which may be an untyped NULL.
pub(crate) fn truth(values: &ArrayRef) -> Result<BooleanArray> {
    Ok(cast(values, &DataType::Boolean)?.as_boolean().clone())
}

//! The arguments of one aggregate function, in the cheapest form that it takes.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Int64Array};
use arrow::compute::{max, min};
use arrow::datatypes::Int64Type;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use freshet_sql::postgres::takes_unscaled;
use freshet_types::Result;

use crate::query::scan::columns::{Columns, Term, expand, is_narrow};

/// The arguments and the `FILTER` of a function.
#[derive(Debug)]
pub(super) struct Call {
    arguments: Vec<Term>,
    filter: Option<Term>,
    narrow: Narrow,
}

/// What becomes of an argument that is a narrow numeric.
#[derive(Debug)]
enum Narrow {
    Kept,
    /// Only the value that this picks is widened.
    Picked(fn(&Int64Array) -> Option<i64>),
    Widened,
}

impl Call {
    pub fn new(
        function: &AggregateFunctionExpr,
        arguments: Vec<Term>,
        filter: Option<Term>,
        is_grouped: bool,
    ) -> Call {
        let takes_all_rows = !is_grouped && filter.is_none();
        let narrow = match function.fun().name() {
            _ if function.is_distinct() => Narrow::Widened,
            _ if takes_unscaled(function.fun()) => Narrow::Kept,
            "count" => Narrow::Kept,
            "min" if takes_all_rows => Narrow::Picked(min),
            "max" if takes_all_rows => Narrow::Picked(max),
            _ => Narrow::Widened,
        };
        Call { arguments, filter, narrow }
    }

    /// Its arguments for `input`, and which rows of them count.
    pub fn prepare(&self, input: &Columns) -> Result<(Vec<ArrayRef>, Option<BooleanArray>)> {
        let filter = self.filter.as_ref().map(|filter| filter.holds(input)).transpose()?;
        let argument = |term: &Term| {
            let values = term.evaluate(input)?;
            match self.narrow {
                Narrow::Kept if is_narrow(&values, term.ty()) => Ok(values),
                Narrow::Picked(pick) if is_narrow(&values, term.ty()) => {
                    let picked = Int64Array::from(vec![pick(values.as_primitive::<Int64Type>())]);
                    expand(&(Arc::new(picked) as ArrayRef), term.ty())
                }
                _ => expand(&values, term.ty()),
            }
        };
        let arguments = self.arguments.iter().map(argument).collect::<Result<_>>()?;
        Ok((arguments, filter.map(BooleanArray::from)))
    }
}

//! Keeping DataFusion from taking a key for unique once its rows have been repeated.
//!
//! Its optimizer knows that the keys of a `GROUP BY` are unique, and goes on believing that above
//! an `unnest`, be it the query's own or that of a hopping window. It then drops a `DISTINCT`, or
//! the further keys of a sort or a grouping. It derives this anew after every rewrite, so the only
//! lasting cure is to pass the columns through a function that it cannot see into.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result};
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, Projection, Unnest, Volatility, create_udf,
};

/// Hides what is known of the input of each `unnest` in `plan` that may have a key.
pub(super) fn hide_keys(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut is_stale = false;
    let hidden = plan.transform_up_with_subqueries(|plan| match plan {
        LogicalPlan::Unnest(unnest) if may_have_key(&unnest.input)? => {
            is_stale = true;
            let input = Arc::new(opaque(unnest.input)?);
            let unnest = Unnest::try_new(input, unnest.exec_columns, unnest.options)?;
            Ok(Transformed::yes(LogicalPlan::Unnest(unnest)))
        }
        _ if is_stale && !plan.schema().functional_dependencies().is_empty() => {
            plan.recompute_schema().map(Transformed::yes)
        }
        _ => Ok(Transformed::no(plan)),
    });
    Ok(hidden?.data)
}

fn may_have_key(plan: &LogicalPlan) -> Result<bool> {
    use LogicalPlan::{Aggregate, Distinct, Window};
    plan.exists(|node| Ok(matches!(node, Aggregate(_) | Distinct(_) | Window(_))))
}

/// The same columns under the same names.
fn opaque(input: Arc<LogicalPlan>) -> Result<LogicalPlan> {
    let columns = input.schema().iter().map(|(table, field)| {
        let (ty, same) = (field.data_type(), Arc::new(|it: &[ColumnarValue]| Ok(it[0].clone())));
        create_udf("repeated", vec![ty.clone()], ty.clone(), Volatility::Immutable, same)
            .call(vec![Expr::Column(Column::from((table, field)))])
            .alias_qualified(table.cloned(), field.name())
    });
    Projection::try_new(columns.collect(), Arc::clone(&input)).map(LogicalPlan::Projection)
}

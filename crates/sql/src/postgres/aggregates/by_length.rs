//! Grouping by intervals in an ad hoc query.
//!
//! `'1 day'` equals `'24 hours'`, but DataFusion groups by the bytes. So each interval key gives
//! way to its length, and one of the group's own values is shown for it. This runs after the
//! optimizer, when `DISTINCT` and `UNION` have become groupings too.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Aggregate, Expr, ExprSchemable, LogicalPlan, Projection};
use freshet_types::SqlType;

use super::any_row;
use crate::planner::to_datafusion;
use crate::postgres::Operand;
use crate::postgres::compare::key;

/// Makes every grouping of `plan` take equal intervals for the same.
pub(crate) fn group_intervals(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| match &node {
        LogicalPlan::Aggregate(step)
            if step.group_expr.iter().any(|key| is_interval(key, step)) =>
        {
            regroup(step).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(node)),
    });
    Ok(rewritten?.data)
}

fn is_interval(key: &Expr, step: &Aggregate) -> bool {
    key.get_type(step.input.schema()).is_ok_and(|ty| ty == SqlType::Interval.arrow())
}

fn regroup(step: &Aggregate) -> Result<LogicalPlan> {
    let (mut keys, mut calls) = (step.group_expr.clone(), step.aggr_expr.clone());
    let mut results: Vec<_> = step.schema.columns().into_iter().map(Expr::Column).collect();
    for (at, interval) in
        step.group_expr.iter().enumerate().filter(|(_, key)| is_interval(key, step))
    {
        let (interval, shown) = (interval.clone().unalias(), format!("#interval:{at}"));
        let length =
            key(Operand::Typed(interval.clone(), SqlType::Interval)).map_err(to_datafusion)?;
        keys[at] = length.alias(format!("#length:{at}"));
        calls.push(any_row(interval).alias(&shown));
        let (table, field) = step.schema.qualified_field(at);
        results[at] = Expr::Column(datafusion::common::Column::new_unqualified(shown))
            .alias_qualified(table.cloned(), field.name());
    }
    let grouped = LogicalPlan::Aggregate(Aggregate::try_new(Arc::clone(&step.input), keys, calls)?);
    Projection::try_new(results, Arc::new(grouped)).map(LogicalPlan::Projection)
}

//! Grouping, in an ad hoc query, by values that may be equal and yet differ.
//!
//! `'1 day'` equals `'24 hours'`, but DataFusion goes by the bytes. So each such value gives way to
//! its [`key`], and a group shows one of its own values. This runs after the optimizer, when
//! `DISTINCT` and `UNION` have become groupings too.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::{Aggregate, Expr, ExprSchemable, LogicalPlan, Projection};
use freshet_types::SqlType;

use super::any_row;
use crate::planner::to_datafusion;
use crate::postgres::Operand;
use crate::postgres::compare::{key, key_type};

/// Makes every grouping of `plan` take equal values for the same.
pub(crate) fn group_by_keys(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Aggregate(step)
            if step.group_expr.iter().any(|it| keyed_type(it, step.input.schema()).is_some()) =>
        {
            regroup(&step).map(Transformed::yes)
        }
        other => Ok(Transformed::no(other)),
    });
    rewritten.data()
}

/// The type of `expr`, if it is compared by its keys.
fn keyed_type(expr: &Expr, over: &DFSchema) -> Option<SqlType> {
    SqlType::from_arrow(&expr.get_type(over).ok()?).ok().filter(|ty| key_type(ty).is_some())
}

fn regroup(step: &Aggregate) -> Result<LogicalPlan> {
    let (mut keys, mut calls) = (step.group_expr.clone(), step.aggr_expr.clone());
    let mut results: Vec<_> = step.schema.columns().into_iter().map(Expr::Column).collect();
    for (at, value) in step.group_expr.iter().enumerate() {
        let Some(ty) = keyed_type(value, step.input.schema()) else { continue };
        let (value, shown) = (value.clone().unalias(), format!("#shown:{at}"));
        let key = key(Operand::Typed(value.clone(), ty)).map_err(to_datafusion)?;
        keys[at] = key.alias(format!("#key:{at}"));
        calls.push(any_row(value).alias(&shown));
        let (table, field) = step.schema.qualified_field(at);
        results[at] = Expr::Column(Column::new_unqualified(shown))
            .alias_qualified(table.cloned(), field.name());
    }
    let grouped = LogicalPlan::Aggregate(Aggregate::try_new(Arc::clone(&step.input), keys, calls)?);
    Projection::try_new(results, Arc::new(grouped)).map(LogicalPlan::Projection)
}

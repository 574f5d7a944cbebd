//! Grouping and joining, in an ad hoc query, by values that may be equal and yet differ.
//!
//! `'1 day'` equals `'24 hours'`, but DataFusion goes by the bytes. So each such value gives way to
//! its [`key`], and a group shows one of its own values. This runs after the optimizer, when
//! `DISTINCT` and `UNION` have become groupings too.
//!
//! A comparison that a user wrote has its keys already. The joins that stand for a subquery do not,
//! and must find an outer row's group whichever value that shows.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::{
    Aggregate, BinaryExpr, Expr, ExprSchemable, Join, LogicalPlan, Operator, Projection,
    binary_expr,
};
use freshet_types::SqlType;

use super::any_row;
use crate::planner::to_datafusion;
use crate::postgres::Operand;
use crate::postgres::compare::{key, key_type};

/// Makes every grouping and join of `plan` take equal values for the same.
pub(crate) fn group_intervals(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::Aggregate(step)
            if step.group_expr.iter().any(|it| keyed_type(it, step.input.schema()).is_some()) =>
        {
            regroup(&step).map(Transformed::yes)
        }
        LogicalPlan::Join(join) => rejoin(join).map(Transformed::yes),
        other => Ok(Transformed::no(other)),
    });
    rewritten.data()
}

/// The type of `expr`, if it is compared by its keys.
fn keyed_type(expr: &Expr, over: &DFSchema) -> Option<SqlType> {
    SqlType::from_arrow(&expr.get_type(over).ok()?).ok().filter(|ty| key_type(ty).is_some())
}

fn key_of(expr: Expr, ty: &SqlType) -> Result<Expr> {
    key(Operand::Typed(expr, ty.clone())).map_err(to_datafusion)
}

fn regroup(step: &Aggregate) -> Result<LogicalPlan> {
    let (mut keys, mut calls) = (step.group_expr.clone(), step.aggr_expr.clone());
    let mut results: Vec<_> = step.schema.columns().into_iter().map(Expr::Column).collect();
    for (at, value) in step.group_expr.iter().enumerate() {
        let Some(ty) = keyed_type(value, step.input.schema()) else { continue };
        let (value, shown) = (value.clone().unalias(), format!("#shown:{at}"));
        keys[at] = key_of(value.clone(), &ty)?.alias(format!("#key:{at}"));
        calls.push(any_row(value).alias(&shown));
        let (table, field) = step.schema.qualified_field(at);
        results[at] = Expr::Column(Column::new_unqualified(shown))
            .alias_qualified(table.cloned(), field.name());
    }
    let grouped = LogicalPlan::Aggregate(Aggregate::try_new(Arc::clone(&step.input), keys, calls)?);
    Projection::try_new(results, Arc::new(grouped)).map(LogicalPlan::Projection)
}

fn rejoin(mut join: Join) -> Result<LogicalPlan> {
    let inputs = [Arc::clone(join.left.schema()), Arc::clone(join.right.schema())];
    let type_of = |side: &Expr| inputs.iter().find_map(|input| keyed_type(side, input));
    for (left, right) in &mut join.on {
        if let Some(ty) = keyed_type(left, &inputs[0]) {
            (*left, *right) = (key_of(left.clone(), &ty)?, key_of(right.clone(), &ty)?);
        }
    }
    let by_keys = |part: Expr| -> Result<Transformed<Expr>> {
        let op = Operator::IsNotDistinctFrom;
        if let Expr::BinaryExpr(BinaryExpr { left, op: written, right }) = &part
            && *written == op
            && let Some(ty) = type_of(left)
        {
            let (left, right) = (key_of((**left).clone(), &ty)?, key_of((**right).clone(), &ty)?);
            return Ok(Transformed::yes(binary_expr(left, op, right)));
        }
        Ok(Transformed::no(part))
    };
    join.filter = join.filter.take().map(|it| it.transform_up(by_keys).data()).transpose()?;
    Ok(LogicalPlan::Join(join))
}

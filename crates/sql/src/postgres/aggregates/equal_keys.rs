//! Grouping and sorting, in an ad hoc query, by values that may be equal and yet differ.
//!
//! `'1 day'` equals `'24 hours'`, but DataFusion goes by the bytes. So each such value gives way to
//! its [`key`], and a group shows one of its own values. This runs after the optimizer, when
//! `DISTINCT` and `UNION` have become groupings too. A view needs none of it: the keys of its state
//! are the same for equal values.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult};
use datafusion::common::{Column, DFSchema, Result};
use datafusion::logical_expr::{Aggregate, Expr, ExprSchemable, LogicalPlan, Projection, SortExpr};
use freshet_types::SqlType;

use super::any_row;
use crate::planner::to_datafusion;
use crate::postgres::Operand;
use crate::postgres::compare::{key, key_type, without_negative_zero};

/// Makes every grouping and sort of `plan` take equal values for the same.
pub(crate) fn compare_by_keys(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| match tie_zeros(node)? {
        LogicalPlan::Aggregate(step)
            if step.group_expr.iter().any(|it| keyed_type(it, step.input.schema()).is_some()) =>
        {
            regroup(&step).map(Transformed::yes)
        }
        other => Ok(Transformed::yes(other)),
    });
    rewritten.data()
}

/// Lets the next key of a sort decide between -0 and 0, which DataFusion would put in that order.
fn tie_zeros(mut node: LogicalPlan) -> Result<LogicalPlan> {
    match &mut node {
        LogicalPlan::Sort(sort) => drop_signs(&mut sort.expr, sort.input.schema())?,
        // Here are the sorts of `DISTINCT ON`.
        LogicalPlan::Aggregate(step) => {
            let names = step.schema.fields().iter().rev().map(|field| field.name());
            for (call, name) in step.aggr_expr.iter_mut().rev().zip(names) {
                if let Expr::AggregateFunction(mut function) = call.clone().unalias()
                    && function.params.order_by.len() > 1
                {
                    drop_signs(&mut function.params.order_by, step.input.schema())?;
                    *call = Expr::AggregateFunction(function).alias(name);
                }
            }
        }
        _ => {}
    }
    Ok(node)
}

/// Turns -0 into 0 in all keys but the last, whose ties may come in any order.
fn drop_signs(keys: &mut [SortExpr], over: &DFSchema) -> Result<()> {
    for key in keys.iter_mut().rev().skip(1) {
        let ty = key.expr.get_type(over)?;
        if ty.is_floating() {
            let value = SqlType::from_arrow(&ty).map(|ty| Operand::Typed(key.expr.clone(), ty));
            let unsigned = value.and_then(without_negative_zero).and_then(Operand::into_expr);
            key.expr = unsigned.map_err(to_datafusion)?;
        }
    }
    Ok(())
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

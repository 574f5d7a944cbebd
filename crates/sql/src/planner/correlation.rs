//! Subqueries that refer to the query around them.
//!
//! DataFusion makes a join of such a subquery by moving its conditions upward. That changes the
//! meaning of any step in between that looks at several rows together, so those are refused.

use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, Projection};
use freshet_types::{Error, Result, SqlType};

use super::binder::Place;
use super::rows::{columns_of, filter};
use super::select::{find, replace};
use super::subquery::is_in;
use super::{from_datafusion, to_datafusion};
use crate::postgres::Operand;

/// Refuses a subquery that would mean something else as a join.
pub(super) fn check_joinable(plan: &LogicalPlan) -> Result<()> {
    let checked = plan.apply(|node| {
        let construct = match node {
            LogicalPlan::Aggregate(step) if step.group_expr.is_empty() => {
                "an aggregate without GROUP BY"
            }
            LogicalPlan::Limit(_) => "LIMIT or OFFSET",
            LogicalPlan::Window(_) => "a window function",
            LogicalPlan::Distinct(Distinct::On(_)) => "DISTINCT ON",
            LogicalPlan::RecursiveQuery(_) => "WITH RECURSIVE",
            // A lateral subquery has been checked already, and is a join of its own.
            LogicalPlan::Subquery(_) => return Ok(TreeNodeRecursion::Jump),
            _ => return Ok(TreeNodeRecursion::Continue),
        };
        if !is_correlated(node) {
            return Ok(TreeNodeRecursion::Jump);
        }
        let error = Error::unsupported(format!(
            "{construct} is not supported at this place in a correlated subquery"
        ));
        Err(to_datafusion(error.with_hint("Write the query as a join.")))
    });
    checked.map(drop).map_err(from_datafusion)
}

/// The input of the aggregate without `GROUP BY` at the top of `plan`, if it has one there. As the
/// last step of a scalar or lateral subquery, DataFusion gets that right.
pub(super) fn below_total(plan: &LogicalPlan) -> &LogicalPlan {
    match plan {
        LogicalPlan::Projection(select) => below_total(&select.input),
        LogicalPlan::Filter(having) => below_total(&having.input),
        LogicalPlan::Aggregate(step) => &step.input,
        _ => plan,
    }
}

/// Adds a condition to the `WHERE` of a subquery. DataFusion cannot move up two correlated filters
/// that stand on each other.
pub(super) fn restrict(plan: LogicalPlan, mut condition: Expr) -> Result<LogicalPlan> {
    match plan {
        LogicalPlan::Projection(select)
            if !select.expr.iter().any(|expr| expr.is_volatile() || is_in(expr)) =>
        {
            let columns = select.schema.columns().into_iter().map(Expr::Column);
            replace(
                &mut condition,
                &columns.zip(select.expr.iter().cloned().map(Expr::unalias)).collect::<Vec<_>>(),
            )?;
            let input = restrict(Arc::unwrap_or_clone(select.input), condition)?;
            Projection::try_new(select.expr, Arc::new(input))
                .map(LogicalPlan::Projection)
                .map_err(from_datafusion)
        }
        LogicalPlan::Filter(known) => {
            filter(Arc::unwrap_or_clone(known.input), known.predicate.and(condition))
        }
        other => filter(other, condition),
    }
}

pub(super) fn has_aggregate(expr: &Expr) -> bool {
    !find([expr], |part| matches!(part, Expr::AggregateFunction(_) | Expr::WindowFunction(_)))
        .is_empty()
}

/// The select list of a subquery that has no other clause, as expressions at `place`.
pub(super) fn without_from(plan: &LogicalPlan, place: Place) -> Result<Option<Vec<Expr>>> {
    let LogicalPlan::Projection(select) = plan else { return Ok(None) };
    let mut exprs: Vec<_> = select.expr.iter().map(|expr| expr.clone().unalias()).collect();
    if let Some(inner) = without_from(&select.input, place)? {
        let replacements: Vec<_> = columns_of(&select.input).into_iter().zip(inner).collect();
        exprs.iter_mut().try_for_each(|expr| replace(expr, &replacements))?;
        return Ok(Some(exprs));
    }
    let is_plain =
        matches!(*select.input, LogicalPlan::EmptyRelation(_)) && !exprs.iter().any(is_in);
    is_plain.then(|| exprs.into_iter().map(|expr| from_inside(expr, place)).collect()).transpose()
}

/// Whether `plan` aggregates all its rows into one, which it must keep unless `allows_having`.
pub(super) fn is_one_group(plan: &LogicalPlan, allows_having: bool) -> bool {
    match plan {
        LogicalPlan::Projection(select) => is_one_group(&select.input, allows_having),
        LogicalPlan::Filter(having) => allows_having && is_one_group(&having.input, true),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        _ => false,
    }
}

pub(super) fn is_correlated(plan: &LogicalPlan) -> bool {
    !plan.all_out_ref_exprs().is_empty()
}

/// The type of `column`, if it is one of those at `place`.
fn type_at(column: &Column, place: Place) -> Option<SqlType> {
    place.columns.iter().find_map(|known| match &known.value {
        Operand::Typed(Expr::Column(known), ty) if known == column => Some(ty.clone()),
        _ => None,
    })
}

/// An expression at `place`, as a subquery there would write it.
pub(super) fn to_inside(expr: Expr, place: Place) -> Result<Expr> {
    if has_aggregate(&expr) || is_in(&expr) || expr.is_volatile() {
        return Err(Error::unsupported(
            "comparing this expression with the rows of a subquery is not supported here",
        )
        .with_hint("Compute it in a subquery in FROM first."));
    }
    let moved = expr.transform_up(|part| match part {
        Expr::Column(column) if let Some(ty) = type_at(&column, place) => Ok(Transformed::yes(
            Expr::OuterReferenceColumn(ty.field(&column.name, true).into(), column),
        )),
        other => Ok(Transformed::no(other)),
    });
    Ok(moved.map_err(from_datafusion)?.data)
}

/// The reverse of [`to_inside`].
fn from_inside(expr: Expr, place: Place) -> Result<Expr> {
    let moved = expr.transform_up(|part| match part {
        Expr::OuterReferenceColumn(_, column) if type_at(&column, place).is_some() => {
            Ok(Transformed::yes(Expr::Column(column)))
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(moved.map_err(from_datafusion)?.data)
}

//! `LATERAL`, and subqueries in the condition of a join.

use std::sync::Arc;

use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, Join, JoinType, LogicalPlan, lit};
use freshet_types::{Error, Result};

use super::build::{Names, conditions_of, restore, restrict};
use super::filtered;
use super::outer::Outer;
use super::references::{reads, to_inside};
use crate::planner::rows::{columns_of, join, select};
use crate::planner::subquery;

/// Whether the right side of `join` refers to its left side.
pub(super) fn is_lateral(join: &Join) -> bool {
    matches!(*join.right, LogicalPlan::Subquery(_))
}

/// If `node` is a filter, moves what it can of it to the left side of a lateral join below it. There
/// it may be the key of a join, and spares the subquery rows that nobody asks for.
pub(super) fn filter_before_lateral(node: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Filter(filter) = &node else { return Ok(node) };
    let mut conditions = split_conjunction_owned(filter.predicate.clone());
    match sink(&filter.input, &mut conditions)? {
        Some(input) => restrict(input, conditions),
        None => Ok(node),
    }
}

/// `plan` with those of `conditions` that can go below a lateral join in it, if it has one.
fn sink(plan: &LogicalPlan, conditions: &mut Vec<Expr>) -> Result<Option<LogicalPlan>> {
    let LogicalPlan::Join(join @ Join { join_type: JoinType::Inner | JoinType::Left, .. }) = plan
    else {
        return Ok(None);
    };
    let deeper = sink(&join.left, conditions)?;
    if deeper.is_none() && !is_lateral(join) {
        return Ok(None);
    }
    let is_of_left = |it: &mut Expr| {
        is_lateral(join)
            && !subquery::is_in(it)
            && !it.is_volatile()
            && it.column_refs().iter().all(|column| join.left.schema().has_column(column))
    };
    let left = deeper.unwrap_or_else(|| LogicalPlan::clone(&join.left));
    let left = restrict(left, conditions.extract_if(.., is_of_left).collect())?;
    Ok(Some(LogicalPlan::Join(Join { left: Arc::new(left), ..join.clone() })))
}

/// A join that is lateral, or has subqueries in its condition.
pub(super) fn rewrite(original: &Join, names: &Names) -> Result<LogicalPlan> {
    let (kind, on) = (original.join_type, conditions_of(original));
    let left = LogicalPlan::clone(&original.left);
    let right = match &*original.right {
        LogicalPlan::Subquery(lateral) => LogicalPlan::clone(&lateral.subquery),
        right => right.clone(),
    };
    if kind == JoinType::Inner {
        let (tests, plain) = on.into_iter().partition(subquery::is_in);
        let pairs = match is_lateral(original) {
            true => lateral(left, kind, right, plain, names)?,
            false => join(left, kind, right, plain)?,
        };
        return filtered(pairs, tests, names);
    }

    let (kind, left, right) =
        if kind == JoinType::Right { (JoinType::Left, right, left) } else { (kind, left, right) };
    // A subquery that depends on one side alone is joined to that side.
    let of_right = right.schema().clone();
    let (mut left, mut right) = (Outer::new(left, names), Outer::new(right, names));
    let mut on = left.lift_all(on, &|it| !reads(it, &of_right))?;
    if !is_lateral(original) {
        let of_left = left.plan.schema();
        on = right.lift_all(on, &|it| !reads(it, of_left))?;
    }
    let plan = match kind {
        _ if !is_lateral(original) && !on.iter().any(subquery::is_in) => {
            join(left.plan, kind, right.plan, on)?
        }
        JoinType::Left => lateral(left.plan, kind, right.plan, on, names)?,
        _ => {
            return Err(Error::unsupported(
                "a subquery that depends on both sides of a FULL JOIN is not supported",
            ));
        }
    };
    restore(plan, &original.schema)
}

/// Joins each row of `left` with the rows of `right` that are computed for it and satisfy `on`.
fn lateral(
    left: LogicalPlan,
    kind: JoinType,
    right: LogicalPlan,
    on: Vec<Expr>,
    names: &Names,
) -> Result<LogicalPlan> {
    let (mut columns, heading) = (columns_of(&left), right.schema().columns());
    let on = on.into_iter().filter(|it| *it != lit(true));
    let on = on.map(|it| to_inside(it, left.schema())).collect::<Result<_>>()?;
    let right = filtered(right, on, names)?;
    let mut outer = Outer::new(left, names);
    let rows = outer.puller(&right).pull(&right)?;
    let values =
        if kind == JoinType::Inner { outer.inner_join(rows)? } else { outer.left_join(rows)? };
    let named = values.into_iter().zip(heading);
    columns
        .extend(named.map(|(value, column)| value.alias_qualified(column.relation, column.name)));
    select(outer.plan, columns)
}

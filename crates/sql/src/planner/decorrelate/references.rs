//! References from a subquery to the row of a query around it.
//!
//! No two relations of a plan share a name, so a reference belongs to the query that has its column.
//! One that reaches further out is, for the time being, a constant like any other.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator};
use freshet_types::Result;

use crate::planner::select::find;
use crate::planner::{from_datafusion, subquery};

/// Every reference in `plan` and in its subqueries, each once.
pub(in crate::planner) fn outer_references(plan: &LogicalPlan) -> Vec<Expr> {
    let mut found = Vec::new();
    // The visitor never fails.
    let _ = plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            found.extend(find([expr], |part| referent(part).is_some()));
            Ok(TreeNodeRecursion::Continue)
        })
    });
    find(&found, |_| true)
}

/// The column that `expr` refers to, if it is a reference.
pub(super) fn referent(expr: &Expr) -> Option<&Column> {
    if let Expr::OuterReferenceColumn(_, column) = expr { Some(column) } else { None }
}

/// Whether `expr` is a reference to a column of `outer`.
pub(super) fn is_reference(expr: &Expr, outer: &DFSchema) -> bool {
    referent(expr).is_some_and(|column| outer.has_column(column))
}

/// The references to `outer` in `exprs`, each once.
pub(super) fn references<'e>(
    exprs: impl IntoIterator<Item = &'e Expr>,
    outer: &DFSchema,
) -> Vec<Expr> {
    find(exprs, |part| is_reference(part, outer))
}

/// Whether there is a reference to `outer` in `expr`.
pub(super) fn refers_to(expr: &Expr, outer: &DFSchema) -> bool {
    !references([expr], outer).is_empty()
}

/// Whether `expr`, or a subquery in it, reads a column of `schema`.
pub(super) fn reads(expr: &Expr, schema: &DFSchema) -> bool {
    let is_read = |part: &Expr| match (part, subquery::of(part)) {
        (Expr::Column(column), _) => schema.has_column(column),
        (_, Some(query)) => !references(&outer_references(&query.subquery), schema).is_empty(),
        _ => false,
    };
    !find([expr], is_read).is_empty()
}

/// If `condition` equates the outer row with the subquery's: the outer operand, and the inner one.
pub(super) fn as_key<'e>(condition: &'e Expr, outer: &DFSchema) -> Option<(&'e Expr, &'e Expr)> {
    let Expr::BinaryExpr(BinaryExpr {
        left,
        op: Operator::Eq | Operator::IsNotDistinctFrom,
        right,
    }) = condition
    else {
        return None;
    };
    [(&**left, &**right), (&**right, &**left)].into_iter().find(|(theirs, ours)| {
        !theirs.any_column_refs() && ours.any_column_refs() && !refers_to(ours, outer)
    })
}

/// `expr` as a subquery writes it, with references for the columns of `outer`.
pub(super) fn to_inside(expr: Expr, outer: &DFSchema) -> Result<Expr> {
    let moved = expr.transform_up(|part| match part {
        Expr::Column(column) if let Some(index) = outer.maybe_index_of_column(&column) => {
            Ok(Transformed::yes(Expr::OuterReferenceColumn(outer.fields()[index].clone(), column)))
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(moved.map_err(from_datafusion)?.data)
}

/// The reverse of [`to_inside`].
pub(super) fn from_inside(exprs: Vec<Expr>, outer: &DFSchema) -> Result<Vec<Expr>> {
    let moved = exprs.into_iter().map(|expr| {
        expr.transform_up(|part| match part {
            Expr::OuterReferenceColumn(_, column) if outer.has_column(&column) => {
                Ok(Transformed::yes(Expr::Column(column)))
            }
            other => Ok(Transformed::no(other)),
        })
    });
    moved.map(|moved| Ok(moved.map_err(from_datafusion)?.data)).collect()
}

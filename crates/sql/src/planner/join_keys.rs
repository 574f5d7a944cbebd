//! Lets a condition in `ON` protect a key, as in `LEFT JOIN b ON a.x <> 0 AND 10 / a.x = b.y`.
//!
//! A key is computed for every row of its side. An inner join tests the conditions on that side
//! first, but any other must keep the rows that fail them. So their key is made NULL instead.

use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{
    BinaryExpr, Case, Expr, ExprSchemable, JoinType, LogicalPlan, Operator,
};

use super::subquery;
use crate::postgres::chain::conjunction;
use crate::postgres::extent::Extent;
use crate::postgres::guard::can_fail;

/// The most terms of a condition that protect one key, and the most keys that they protect.
const MAX_COPIES: usize = 16;

/// `condition`, with no key that is computed for a row which the terms before it rule out.
pub(super) fn guard_keys(
    condition: Expr,
    left: &LogicalPlan,
    kind: JoinType,
    right: &LogicalPlan,
) -> Expr {
    let (left, right) = (left.schema(), right.schema());
    match kind {
        JoinType::Inner => condition,
        JoinType::Right => guard_side(condition, right, left),
        JoinType::Full => guard_side(guard_side(condition, left, right), right, left),
        _ => guard_side(condition, left, right),
    }
}

fn guard_side(condition: Expr, side: &DFSchema, other: &DFSchema) -> Expr {
    let mut terms: Vec<_> = split_conjunction(&condition).into_iter().cloned().collect();
    let mut guards: Vec<_> = terms.iter().cloned().enumerate().collect();
    guards.retain(|(_, term)| is_of(term, side) && Extent::of(term).is_repeatable());
    guards.truncate(MAX_COPIES);

    let mut has_changed = false;
    let keys = terms.iter_mut().enumerate();
    let keys = keys.filter_map(|(at, term)| Some((at, risky_key(term, side, other)?)));
    for (at, key) in keys.take(MAX_COPIES) {
        // As in `WHERE`, a term that cannot fail protects those before it too.
        let tested = guards.iter().filter(|(place, term)| *place < at || !can_fail(term));
        let Some(guard) = conjunction(tested.map(|(_, term)| term.clone()).collect::<Vec<_>>())
        else {
            continue;
        };
        // A join in a subquery is built anew for each query around it.
        if !matches!(&*key, Expr::Case(it) if it.when_then_expr.iter().all(|it| *it.0 == guard)) {
            let branch = (guard.into(), std::mem::take(key).into());
            (*key, has_changed) = (Expr::Case(Case::new(None, vec![branch], None)), true);
        }
    }
    conjunction(terms).filter(|_| has_changed).unwrap_or(condition)
}

/// The operand over `side`, if `term` equates that with one over the `other`, and it can fail.
fn risky_key<'e>(term: &'e mut Expr, side: &DFSchema, other: &DFSchema) -> Option<&'e mut Expr> {
    let Expr::BinaryExpr(BinaryExpr {
        left,
        op: Operator::Eq | Operator::IsNotDistinctFrom,
        right,
    }) = term
    else {
        return None;
    };
    let (key, partner) = if is_of(left, side) { (left, right) } else { (right, left) };
    let is_risky = is_of(key, side) && is_of(partner, other) && can_fail(key);
    // Inside a `CASE` a time would have no watermark, and the join could not free its state.
    (is_risky && !matches!(key.get_type(side), Ok(DataType::Timestamp(..)))).then_some(&mut **key)
}

/// Whether `expr` depends on a row of `side`, and on nothing else.
fn is_of(expr: &Expr, side: &DFSchema) -> bool {
    expr.any_column_refs()
        && expr.column_refs().iter().all(|column| side.has_column(column))
        && !(expr.is_volatile() || expr.contains_outer() || subquery::is_in(expr))
}

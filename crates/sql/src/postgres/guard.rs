//! Lets one side of `AND` or `OR` protect the other, as in `x <> 0 AND 1 / x > 1`.
//!
//! DataFusion computes both sides for a whole batch, or skips rows when it thinks that pays, so
//! whether such a condition fails would depend on the other rows of the batch. Only `CASE` promises
//! to skip rows. So a chain with a term that can fail becomes a `CASE`, which tests first the terms
//! that cannot, then the others in the order written.
//!
//! This runs after the optimizer, which must still see plain conjunctions to find join keys and
//! push filters down, and which itself turns some `CASE`s into `AND`s.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::split_binary_owned;
use datafusion::logical_expr::{BinaryExpr, Case, Expr, LogicalPlan, Operator, binary_expr, lit};

use super::builtin::Builtin;
use super::chain::connect;
use super::extent::Extent;
use super::room::{check_constants, checked, has_large_constant};

/// Up to this many columns of one step may be copied together by DataFusion with no look at the
/// memory between them.
const UNCHECKED_COPIES: usize = 4;

/// Guards every expression of an optimized plan.
pub(crate) fn plan(plan: LogicalPlan) -> Result<LogicalPlan> {
    let guarded = plan.transform_up_with_subqueries(|node| {
        let names = NamePreserver::new(&node);
        let is_filter = matches!(node, LogicalPlan::Filter(_));
        let is_one_row_each = matches!(node, LogicalPlan::Values(_));
        let join_filter =
            if let LogicalPlan::Join(join) = &node { join.filter.clone() } else { None };
        let has_many_copies = matches!(&node, LogicalPlan::Projection(projection)
            if projection.expr.iter().filter(|it| is_copied(it)).count() > UNCHECKED_COPIES);
        node.map_expressions(|expr| {
            if has_many_copies && is_copied(&expr) {
                let name = names.save(&expr);
                let guarded = checked(expression(expr.unalias(), false)?);
                return Ok(Transformed::yes(name.restore(guarded)));
            }
            if !can_fail(&expr) && (is_one_row_each || !has_large_constant(&expr)) {
                return Ok(Transformed::no(expr));
            }
            let name = names.save(&expr);
            let is_condition = is_filter || join_filter.as_ref() == Some(&expr);
            Ok(Transformed::yes(name.restore(expression(expr, is_condition)?)))
        })
    });
    Ok(guarded?.data)
}

/// Whether DataFusion makes the column of `expr`, and it could be large. Our kernels look for
/// themselves.
fn is_copied(expr: &Expr) -> bool {
    const SHORT_BYTES: usize = 256;
    match expr {
        Expr::Alias(alias) => is_copied(&alias.expr),
        Expr::Literal(value, _) => value.size() > SHORT_BYTES,
        Expr::ScalarFunction(_) => Builtin::of(expr).is_none(),
        _ => matches!(expr, Expr::Case(_) | Expr::ScalarSubquery(_)),
    }
}

/// Guards one expression. In a condition NULL may become false, which makes for less work.
pub(crate) fn expression(expr: Expr, is_condition: bool) -> Result<Expr> {
    Ok(check_constants(ordered(expr, is_condition)?)?.data)
}

fn ordered(expr: Expr, is_condition: bool) -> Result<Expr> {
    match expr {
        Expr::BinaryExpr(BinaryExpr { op: op @ (Operator::And | Operator::Or), .. })
            if can_fail(&expr) =>
        {
            let terms =
                split_binary_owned(expr, op).into_iter().map(|term| ordered(term, is_condition));
            let (risky, safe): (Vec<_>, Vec<_>) =
                terms.collect::<Result<Vec<_>>>()?.into_iter().partition(can_fail);
            let terms = connect(safe, op).into_iter().chain(risky).collect();
            Ok(in_order(terms, op, is_condition))
        }
        Expr::Case(Case { expr: None, when_then_expr, else_expr }) => {
            let guard = |expr: Box<Expr>, is_condition| ordered(*expr, is_condition).map(Box::new);
            let branches = when_then_expr
                .into_iter()
                .map(|(test, result)| Ok((guard(test, true)?, guard(result, is_condition)?)));
            let otherwise =
                else_expr.map(|otherwise| guard(otherwise, is_condition)).transpose()?;
            Ok(Expr::Case(Case::new(None, branches.collect::<Result<_>>()?, otherwise)))
        }
        _ => Ok(expr.map_children(|child| ordered(child, false).map(Transformed::yes))?.data),
    }
}

/// The argument of an aggregate, computed only for the rows that its `FILTER` lets through.
pub(crate) fn filtered(argument: Expr, filter: Option<&Expr>) -> Expr {
    match filter {
        Some(filter)
            if can_fail(&argument) && argument.any_column_refs() && !filter.is_volatile() =>
        {
            Expr::Case(Case::new(None, vec![(filter.clone().into(), argument.into())], None))
        }
        _ => argument,
    }
}

/// Computes each term only for the rows that those before it have left undecided.
fn in_order(mut terms: Vec<Expr>, op: Operator, is_condition: bool) -> Expr {
    let decided = op == Operator::Or;
    let Some(last) = terms.pop() else { return lit(!decided) };
    let test = |term: &Expr| match (op, is_condition) {
        (Operator::Or, _) => term.clone(),
        (_, true) => term.clone().is_not_true(),
        (_, false) => term.clone().is_false(),
    };
    // Outside a condition the earlier terms are needed again, to tell whether one was NULL.
    let tested = terms
        .iter()
        .filter(|term| is_condition || (!term.is_volatile() && Extent::of(term).is_repeatable()));
    let branches: Vec<_> =
        tested.map(|term| (Box::new(test(term)), Box::new(lit(decided)))).collect();
    let otherwise = match connect(terms, op) {
        Some(earlier) if !is_condition => binary_expr(earlier, op, last),
        _ => last,
    };
    if branches.is_empty() {
        otherwise
    } else {
        Expr::Case(Case::new(None, branches, Some(otherwise.into())))
    }
}

/// All arithmetic and every cast that can fail is a function call.
pub(crate) fn can_fail(expr: &Expr) -> bool {
    expr.exists(|part| Ok(matches!(part, Expr::ScalarFunction(_)))).unwrap_or(true)
}

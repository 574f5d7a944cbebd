//! Lets `CASE`, `COALESCE`, `AND` and `OR` protect a subquery, as in
//! `CASE WHEN n <> 0 THEN (SELECT … WHERE k = 1 / n) END`.
//!
//! A join is made for every row, whether or not its result is needed. So where it is not, the outer
//! values that could make it fail are replaced by NULL.

use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator};
use freshet_types::Result;

use super::build::only_if;
use super::outer::Outer;
use super::references::{from_inside, references};
use crate::planner::select::find;
use crate::planner::subquery;

/// What must hold for the child of `parent` that comes after those `before` to be computed.
pub(super) fn guards_of_next(parent: &Expr, before: &[Expr]) -> Vec<Expr> {
    let earlier = before.iter().cloned();
    match parent {
        Expr::BinaryExpr(BinaryExpr { op: Operator::And, .. }) => {
            earlier.map(Expr::is_not_false).collect()
        }
        Expr::BinaryExpr(BinaryExpr { op: Operator::Or, .. }) => {
            earlier.map(Expr::is_not_true).collect()
        }
        Expr::ScalarFunction(call) if call.name() == "coalesce" => {
            earlier.map(Expr::is_null).collect()
        }
        Expr::Case(case) => {
            let (subject, branches) = before.split_at(before.len().min(case.expr.iter().len()));
            let guard = |branch: &[Expr]| {
                let test = subject.iter().cloned().fold(branch[0].clone(), Expr::eq);
                // A test without its result is that of the branch about to be computed.
                if branch.len() == 1 { test } else { test.is_not_true() }
            };
            branches.chunks(2).map(guard).collect()
        }
        _ => Vec::new(),
    }
}

impl Outer<'_> {
    /// Makes `expr`, a subquery or a test of one, see NULLs where `guards` do not hold. True if that
    /// took new columns.
    pub fn protect(&mut self, expr: &mut Expr, guards: &[Expr]) -> Result<bool> {
        let outer = self.schema();
        let is_known = |guard: &&Expr| {
            !subquery::is_in(guard)
                && !guard.is_volatile()
                && guard.column_refs().iter().all(|column| outer.has_column(column))
        };
        let guards: Vec<_> = guards.iter().filter(is_known).cloned().collect();
        if let Expr::SetComparison(test) = expr
            && let [value] = subquery::values_of(&test.expr)
            && !calls(value).is_empty()
        {
            *test.expr = only_if(guards.clone(), value.clone());
        }
        let risky = match subquery::of(expr) {
            Some(query) if !guards.is_empty() => arguments(&query.subquery, &outer),
            _ => Vec::new(),
        };
        if risky.is_empty() {
            return Ok(false);
        }
        let columns = from_inside(risky, &outer)?;
        let guarded = columns.iter().map(|column| only_if(guards.clone(), column.clone()));
        let (plan, copies) = self.names.extend(self.plan.clone(), guarded.collect())?;
        self.plan = plan;
        subquery::redirect(expr, &columns.into_iter().zip(copies).collect::<Vec<_>>())?;
        Ok(true)
    }
}

/// Everything that can fail is a function call.
fn calls(expr: &Expr) -> Vec<Expr> {
    find([expr], |part| matches!(part, Expr::ScalarFunction(_)))
}

/// The references to `outer` that `query` passes to functions.
fn arguments(query: &LogicalPlan, outer: &DFSchema) -> Vec<Expr> {
    let mut all = Vec::new();
    // The visitor never fails.
    let _ = query.apply(|node| {
        all.extend(node.expressions().iter().flat_map(calls));
        Ok(TreeNodeRecursion::Continue)
    });
    let mut found = references(&all, outer);
    // A copy of a time would have no watermark, and the join could not free its state.
    found.retain(|reference| {
        !matches!(reference, Expr::OuterReferenceColumn(field, _)
            if matches!(field.data_type(), DataType::Timestamp(..)))
    });
    found
}

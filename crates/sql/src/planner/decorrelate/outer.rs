//! Joining the rows of a query with the subqueries in its expressions.

use datafusion::common::DFSchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{BinaryExpr, Expr, JoinType, LogicalPlan, Operator};
use freshet_types::Result;

use super::build::{Names, is_unit, only_if, restrict};
use super::check_size;
use super::domain::Reads;
use super::guard::guards_of_next;
use super::pull::Puller;
use super::pulled::Pulled;
use super::references::from_inside;
use crate::planner::rows::join;
use crate::planner::{from_datafusion, subquery, to_datafusion};

/// Says which subqueries to join now.
pub(super) type Choice<'a> = &'a dyn Fn(&Expr) -> bool;

/// The rows of a query, to which one subquery after another is joined.
pub(super) struct Outer<'a> {
    pub plan: LogicalPlan,
    /// The rows before any of those joins.
    original: LogicalPlan,
    pub names: &'a Names,
    /// The subqueries joined so far, with their values.
    known: Vec<(Expr, Expr)>,
    /// What holds wherever the part of an expression being rewritten is computed.
    guards: Vec<Expr>,
}

impl<'a> Outer<'a> {
    pub fn new(plan: LogicalPlan, names: &'a Names) -> Self {
        Self { original: plan.clone(), plan, names, known: Vec::new(), guards: Vec::new() }
    }

    /// Keeps the rows that satisfy `conditions`.
    pub fn require(&mut self, mut conditions: Vec<Expr>) -> Result<()> {
        for chosen in ROUNDS {
            for condition in std::mem::take(&mut conditions) {
                let (test, is_negated) = without_not(&condition);
                let is_plain_test = matches!(test, Expr::Exists(_) | Expr::SetComparison(_))
                    && chosen(test)
                    && !has_inner_subquery(test);
                if is_plain_test {
                    self.require_test(test, is_negated)?;
                    continue;
                }
                match self.lift(condition, &chosen, true)? {
                    condition if subquery::is_in(&condition) => conditions.push(condition),
                    condition => self.plan = restrict(self.plan.clone(), vec![condition])?,
                }
            }
        }
        Ok(())
    }

    /// `exprs`, with columns in place of the subqueries that are `chosen`.
    pub fn lift_all(&mut self, mut exprs: Vec<Expr>, chosen: Choice) -> Result<Vec<Expr>> {
        for is_due in ROUNDS {
            let chosen = |part: &Expr| is_due(part) && chosen(part);
            let lifted = exprs.into_iter().map(|expr| self.lift(expr, &chosen, false));
            exprs = lifted.collect::<Result<_>>()?;
        }
        Ok(exprs)
    }

    /// In a condition NULL may become false, which saves `IN` a join.
    fn lift(&mut self, expr: Expr, chosen: Choice, is_condition: bool) -> Result<Expr> {
        if !subquery::is_in(&expr) {
            return Ok(expr);
        }
        let is_junction =
            matches!(expr, Expr::BinaryExpr(BinaryExpr { op: Operator::And | Operator::Or, .. }));
        let (depth, mut before) = (self.guards.len(), Vec::new());
        let lifted = expr.clone().map_children(|child| {
            if subquery::is_in(&child) {
                self.guards.extend(guards_of_next(&expr, &before));
            }
            let lifted = self.lift(child, chosen, is_condition && is_junction);
            self.guards.truncate(depth);
            before.extend(lifted.iter().cloned());
            lifted.map(Transformed::yes).map_err(to_datafusion)
        });
        let mut expr = lifted.map_err(from_datafusion)?.data;
        if subquery::of(&expr).is_none() || has_inner_subquery(&expr) || !chosen(&expr) {
            return Ok(expr);
        }
        if self.protect(&mut expr, &self.guards.clone())? {
            let original = std::mem::replace(&mut self.original, self.plan.clone());
            let value = self.value(expr, is_condition);
            self.original = original;
            return value;
        }
        self.value(expr, is_condition)
    }

    /// The value of `expr`, which is a subquery or a test of one.
    fn value(&mut self, expr: Expr, is_condition: bool) -> Result<Expr> {
        if let Some((_, value)) = self.known.iter().find(|(known, _)| *known == expr) {
            return Ok(value.clone());
        }
        let value = match &expr {
            Expr::ScalarSubquery(query) => self.scalar(&query.subquery)?,
            Expr::SetComparison(_) if is_condition => return self.value_of_test(&expr, true),
            _ => self.value_of_test(&expr, false)?,
        };
        self.known.push((expr, value.clone()));
        Ok(value)
    }

    pub fn puller(&self, subquery: &LogicalPlan) -> Puller<'_> {
        Puller { outer: &self.original, reads: Reads::of(subquery), names: self.names }
    }

    pub fn schema(&self) -> DFSchemaRef {
        self.plan.schema().clone()
    }

    /// Joins `right` on conditions as its subquery writes them.
    pub fn join(&mut self, kind: JoinType, right: LogicalPlan, on: Vec<Expr>) -> Result<()> {
        let on = from_inside(on, &self.schema())?;
        self.plan = join(self.plan.clone(), kind, right, on)?;
        check_size(&self.plan)
    }

    /// Joins `rows` that are exactly one. Gives their conditions, yet to be applied, and columns.
    pub fn join_one(&mut self, rows: Pulled) -> Result<(Vec<Expr>, Vec<Expr>)> {
        let (rows, outer) = (rows.narrow(self.names)?, self.schema());
        if !is_unit(&rows.plan) {
            let on = rows.padding().unwrap_or_default().to_vec();
            self.join(JoinType::Left, rows.plan, on)?;
        }
        Ok((from_inside(rows.conditions, &outer)?, from_inside(rows.columns, &outer)?))
    }

    /// Pairs each row with those of `rows` that belong to it, or else with NULLs. Gives the columns.
    pub fn left_join(&mut self, rows: Pulled) -> Result<Vec<Expr>> {
        if rows.padding().is_some() {
            let (conditions, columns) = self.join_one(rows)?;
            return Ok(columns.into_iter().map(|it| only_if(conditions.clone(), it)).collect());
        }
        let (rows, outer) = (rows.narrow(self.names)?, self.schema());
        let (plan, columns) = self.names.pad(rows.plan, rows.columns)?;
        self.join(JoinType::Left, plan, rows.conditions)?;
        from_inside(columns, &outer)
    }

    /// Pairs each row with those of `rows` that belong to it. Gives the columns.
    pub fn inner_join(&mut self, rows: Pulled) -> Result<Vec<Expr>> {
        if rows.padding().is_some() {
            let (conditions, columns) = self.join_one(rows)?;
            self.plan = restrict(self.plan.clone(), conditions)?;
            return Ok(columns);
        }
        let (rows, outer) = (rows.narrow(self.names)?, self.schema());
        self.join(JoinType::Inner, rows.plan, rows.conditions)?;
        from_inside(rows.columns, &outer)
    }
}

/// Subqueries over streams are joined last: rows that have met one can be retracted, and could then
/// no longer look up the others.
const ROUNDS: [fn(&Expr) -> bool; 2] = [reads_no_stream, |_| true];

fn reads_no_stream(expr: &Expr) -> bool {
    subquery::of(expr).is_some_and(|query| Reads::of(&query.subquery) != Reads::Streams)
}

/// Whether `test` compares a value that has a subquery in it.
fn has_inner_subquery(test: &Expr) -> bool {
    matches!(test, Expr::SetComparison(test) if subquery::is_in(&test.expr))
}

/// What is under the `NOT`s of `condition`, and whether they are odd in number.
fn without_not(condition: &Expr) -> (&Expr, bool) {
    match condition {
        Expr::Not(operand) => {
            let (test, is_negated) = without_not(operand);
            (test, !is_negated)
        }
        Expr::Exists(exists) => (condition, exists.negated),
        _ => (condition, false),
    }
}

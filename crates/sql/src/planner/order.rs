//! `ORDER BY` and `DISTINCT ON`.
//!
//! A key is a column of the result, by number or name, or an expression over the input. The latter
//! is computed as one more column, which the result does not show.

use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Distinct, DistinctOn, Expr, LogicalPlan, Sort, SortExpr};
use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::{self, OrderByExpr, OrderByOptions, Spanned, UnaryOperator, Value};

use super::binder::{Binder, Clause, ExprContext};
use super::from_datafusion;
use super::rows::{Output, Rows, append, columns_of};
use super::select::find;
use crate::postgres::compare::{check_equality, sort_key};
use crate::postgres::{Operand, identifier};

/// A column to sort by, as an index into the targets, and the direction.
pub(super) type SortKey = (usize, OrderByOptions);

impl Binder<'_> {
    pub(super) fn sort_keys(
        &mut self,
        order: &[OrderByExpr],
        targets: &mut Vec<Output>,
        width: usize,
        context: ExprContext,
    ) -> Result<Vec<SortKey>> {
        order
            .iter()
            .map(|key| {
                Ok((self.target(&key.expr, targets, width, context, "ORDER BY")?, key.options))
            })
            .collect()
    }

    /// The index of the target that `key` means. The first `width` are those of the select list.
    pub(super) fn target(
        &mut self,
        key: &ast::Expr,
        targets: &mut Vec<Output>,
        width: usize,
        context: ExprContext,
        clause: &str,
    ) -> Result<usize> {
        if let Some(index) = listed(key, &targets[..width], clause)
            .map_err(|error| self.locate(error, key.span()))?
        {
            return Ok(index);
        }
        let (expr, ty) = self.expr(key, context)?.settle()?;
        // A key means the target that reads the same, also if that has volatile arguments.
        let bare = |expr: &Expr| expr.clone().unalias_nested().data;
        let volatile = expr.is_volatile().then(|| bare(&expr));
        let known = targets.iter().position(|target| {
            matches!(&target.value, Operand::Typed(known, _)
                if *known == expr || volatile.as_ref().is_some_and(|key| *key == bare(known)))
        });
        Ok(known.unwrap_or_else(|| {
            targets.push(Output::new(self.fresh("#key"), Operand::Typed(expr, ty)));
            targets.len() - 1
        }))
    }

    /// Sorts the result of anything but a `SELECT`.
    pub(super) fn sort_result(&mut self, rows: Rows, order: &[OrderByExpr]) -> Result<Rows> {
        let mut targets = rows.columns.clone();
        let context = ExprContext::new(&rows.columns, Clause::Other("ORDER BY"));
        let keys = self.sort_keys(order, &mut targets, rows.columns.len(), context)?;
        Ok(Rows { plan: sort(rows.plan, &keys, &targets)?, ..rows })
    }

    /// [`distinct_on`] for a `plan` that has yet to compute the targets. It computes the keys.
    pub(super) fn distinct_input(
        &mut self,
        plan: LogicalPlan,
        keys: &[usize],
        order: &[SortKey],
        targets: &mut [Output],
    ) -> Result<LogicalPlan> {
        let mut computed = Vec::new();
        for (_, key) in targets.iter_mut().enumerate().filter(|(at, _)| is_key(*at, keys, order)) {
            let Some(expr) = key.value.expr_mut() else { continue };
            let column = Column::new_unqualified(self.fresh("#key"));
            computed.push((std::mem::replace(expr, column.clone().into()), column));
        }
        distinct_on(append(plan, computed)?, keys, order, targets)
    }

    /// The keys of an `ORDER BY` inside a call, where a number is just a number.
    pub(super) fn sort_exprs(
        &mut self,
        order: &[OrderByExpr],
        context: ExprContext,
    ) -> Result<Vec<SortExpr>> {
        order.iter().map(|key| sort_expr(self.expr(&key.expr, context)?, key.options)).collect()
    }
}

/// The item of the select list that `key` gives the number or the name of, if it does.
pub(super) fn listed(key: &ast::Expr, targets: &[Output], clause: &str) -> Result<Option<usize>> {
    match key {
        ast::Expr::Nested(key) => listed(key, targets, clause),
        _ if let Some((sign, value)) = constant(key) => {
            let number = match value {
                Value::Number(digits, _) => digits.parse::<i64>().ok(),
                _ => None,
            };
            let Some(number) = number.map(|number| sign * number) else {
                let message = format!("non-integer constant in {clause}");
                return Err(Error::new(SqlState::SYNTAX_ERROR, message));
            };
            match usize::try_from(number) {
                Ok(number) if (1..=targets.len()).contains(&number) => Ok(Some(number - 1)),
                _ => Err(Error::new(
                    SqlState::INVALID_COLUMN_REFERENCE,
                    format!("{clause} position {number} is not in select list"),
                )),
            }
        }
        ast::Expr::Identifier(name) => {
            let name = identifier(name);
            let Some(first) = targets.iter().position(|target| target.name == name) else {
                return Ok(None);
            };
            let differs = |other: &Output| match (&targets[first].value, &other.value) {
                (Operand::Typed(first, _), Operand::Typed(other, _)) => first != other,
                _ => true,
            };
            if targets[first + 1..].iter().any(|other| other.name == name && differs(other)) {
                return Err(Error::new(
                    SqlState::AMBIGUOUS_COLUMN,
                    format!("{clause} \"{name}\" is ambiguous"),
                ));
            }
            Ok(Some(first))
        }
        _ => Ok(None),
    }
}

/// The sign and the literal that `key` is made of. As in PostgreSQL, a minus is part of a number.
fn constant(key: &ast::Expr) -> Option<(i64, &Value)> {
    match key {
        ast::Expr::Nested(key) => constant(key),
        ast::Expr::Value(literal) if !matches!(literal.value, Value::Placeholder(_)) => {
            Some((1, &literal.value))
        }
        ast::Expr::UnaryOp { op: UnaryOperator::Minus, expr } => {
            let (sign, value) = constant(expr)?;
            matches!(value, Value::Number(..)).then_some((-sign, value))
        }
        _ => None,
    }
}

/// NULLs sort as if greater than any value, unless told otherwise.
pub(super) fn sort_expr(key: Operand, options: OrderByOptions) -> Result<SortExpr> {
    let ascends = options.asc.unwrap_or(true);
    Ok(SortExpr::new(sort_key(key)?, ascends, options.nulls_first.unwrap_or(!ascends)))
}

/// Leaves out constants of open type, which order nothing.
fn sort_exprs(keys: &[SortKey], targets: &[Output]) -> Result<Vec<SortExpr>> {
    let keys = keys.iter().filter(|(index, _)| matches!(targets[*index].value, Operand::Typed(..)));
    keys.map(|(index, options)| sort_expr(targets[*index].value.clone(), *options)).collect()
}

pub(super) fn sort(plan: LogicalPlan, keys: &[SortKey], targets: &[Output]) -> Result<LogicalPlan> {
    let expr = sort_exprs(keys, targets)?;
    Ok(if expr.is_empty() {
        plan
    } else {
        LogicalPlan::Sort(Sort { expr, input: Arc::new(plan), fetch: None })
    })
}

/// Whether `DISTINCT ON` picks its rows before set-returning functions multiply them. As in
/// PostgreSQL, it does if there is an `ORDER BY` and no key calls one.
pub(super) fn precedes_sets(keys: &[usize], order: &[SortKey], targets: &[Output]) -> bool {
    let returns_set = |at: &usize| {
        matches!(&targets[*at].value, Operand::Typed(expr, _)
            if !find([expr], |part| matches!(part, Expr::Unnest(_))).is_empty())
    };
    let sets: Vec<_> = (0..targets.len()).filter(returns_set).collect();
    !(order.is_empty() || sets.is_empty() || sets.iter().any(|at| is_key(*at, keys, order)))
}

fn is_key(target: usize, keys: &[usize], order: &[SortKey]) -> bool {
    keys.contains(&target) || order.iter().any(|(index, _)| *index == target)
}

/// Keeps the first row, in `order`, of those that agree on the targets `keys`.
pub(super) fn distinct_on(
    plan: LogicalPlan,
    keys: &[usize],
    order: &[SortKey],
    targets: &[Output],
) -> Result<LogicalPlan> {
    let (leading, rest) =
        order.split_at(order.iter().take_while(|(index, _)| keys.contains(index)).count());
    let mut on: Vec<SortKey> = Vec::new();
    for key in leading {
        on.extend(on.iter().all(|(index, _)| *index != key.0).then_some(*key));
    }
    for key in keys {
        check_equality(&targets[*key].ty())?;
        if on.iter().any(|(index, _)| index == key) {
            continue;
        }
        if !rest.is_empty() {
            let message = "SELECT DISTINCT ON expressions must match initial ORDER BY expressions";
            return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message));
        }
        on.push((*key, OrderByOptions::default()));
    }
    let mut order = sort_exprs(&on, targets)?;
    let on = order.iter().map(|key| key.expr.clone()).collect();
    for key in sort_exprs(rest, targets)? {
        // A key that comes again orders nothing, and makes DataFusion panic.
        if order.iter().all(|earlier| earlier.expr != key.expr) {
            order.push(key);
        }
    }
    let distinct = DistinctOn::try_new(on, columns_of(&plan), Some(order), Arc::new(plan));
    Ok(LogicalPlan::Distinct(Distinct::On(distinct.map_err(from_datafusion)?)))
}

/// Makes the `ORDER BY` of a subquery hold for a step that reads its rows in the order they come,
/// such as `array_agg`. The optimizer drops a sort that it sees no need for, unless that has a
/// limit.
pub(super) fn keep_order(plan: LogicalPlan) -> Result<LogicalPlan> {
    let kept = plan.transform_down(|node| {
        Ok(match node {
            LogicalPlan::Sort(sort) => {
                let sort = Sort { fetch: Some(i64::MAX as usize), ..sort };
                Transformed::new(LogicalPlan::Sort(sort), true, TreeNodeRecursion::Stop)
            }
            LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Filter(_) => {
                Transformed::no(node)
            }
            _ => Transformed::new(node, false, TreeNodeRecursion::Stop),
        })
    });
    Ok(kept.map_err(from_datafusion)?.data)
}

//! The expressions of a view: checking that they depend on the row alone, and compiling them.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::utils::{split_binary, split_conjunction, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, Volatility};
use datafusion::physical_expr::PhysicalExpr;
use freshet_types::{Error, Result};

use super::Lowering;
use crate::postgres::conformed;
use crate::stream::Scalar;
use crate::{from_datafusion, render};

impl Lowering<'_> {
    pub(super) fn scalar(&self, expression: &Expr, over: &DFSchema) -> Result<Scalar> {
        let expression = expression.clone().unalias();
        check(&expression)?;
        describe(&expression, over, self.planner.compile(expression.clone(), over, None)?)
    }

    /// Like `scalar`, for a condition in which NULL counts as false.
    pub(super) fn condition(&self, condition: Expr, over: &DFSchema) -> Result<Scalar> {
        check(&condition)?;
        describe(&condition, over, self.planner.compile_condition(condition.clone(), over, None)?)
    }
}

fn describe(expression: &Expr, over: &DFSchema, physical: Arc<dyn PhysicalExpr>) -> Result<Scalar> {
    let columns = expression.column_refs().into_iter().map(|column| over.index_of_column(column));
    let columns = columns.collect::<Result<_, _>>().map_err(from_datafusion)?;
    let is_plain = matches!(expression, Expr::Column(_) | Expr::Literal(..));
    let is_inert = is_plain || copied(expression, over).is_some();
    Ok(Scalar { physical, text: render(expression), columns, is_plain, is_inert })
}

/// A retraction must compute the same values as the insertion that it undoes.
fn check(expression: &Expr) -> Result<()> {
    let mut refusal = None;
    let walk = expression.apply(|part| {
        refusal = match part {
            Expr::ScalarFunction(call)
                if call.func.signature().volatility != Volatility::Immutable =>
            {
                let message = format!("{}() is not supported in a continuous view", call.name());
                Some(Error::unsupported(message).with_hint(
                    "Its value does not follow from the row. Compute it on arrival, as a column \
                     DEFAULT or AS PROCTIME(). A WHERE may compare a time with now(), plus or \
                     minus an interval of days or less. In a time zone other than UTC, use \
                     timestamptz and write days as hours.",
                ))
            }
            Expr::Placeholder(_) => Some(Error::unsupported("a view cannot have parameters")),
            _ => None,
        };
        Ok(if refusal.is_some() { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    });
    walk.map_err(from_datafusion)?;
    refusal.map_or(Ok(()), Err)
}

/// The terms of `condition` that must all hold. What every branch of an `OR` requires is a term of
/// its own too, since it may be a join's key.
pub(super) fn conjuncts(condition: Expr) -> Vec<Expr> {
    let mut terms = Vec::new();
    for term in split_conjunction_owned(condition) {
        if let [first, rest @ ..] = &split_binary(&term, Operator::Or)[..]
            && !rest.is_empty()
        {
            let rest: Vec<_> = rest.iter().map(|branch| split_conjunction(branch)).collect();
            let is_plain_equality = |part: &&Expr| {
                matches!(part, Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right })
                    if matches!((&**left, &**right), (Expr::Column(_), Expr::Column(_))))
            };
            let shared = split_conjunction(first).into_iter().filter(is_plain_equality);
            terms.extend(
                shared.filter(|part| rest.iter().all(|parts| parts.contains(part))).cloned(),
            );
        }
        terms.push(term);
    }
    terms
}

/// The index of the column that `expression` merely copies.
pub(super) fn column_of(expression: &Expr, schema: &DFSchema) -> Option<usize> {
    match expression {
        Expr::Alias(alias) => column_of(&alias.expr, schema),
        Expr::Column(column) => schema.maybe_index_of_column(column),
        _ => None,
    }
}

/// The column whose values `expression` has, if only in another Arrow type.
pub(super) fn copied(expression: &Expr, schema: &DFSchema) -> Option<usize> {
    match expression {
        Expr::Alias(alias) => copied(&alias.expr, schema),
        _ => column_of(conformed(expression).unwrap_or(expression), schema),
    }
}

pub(super) fn columns_of(schema: &DFSchema) -> Vec<Expr> {
    schema.columns().into_iter().map(Expr::Column).collect()
}

/// Whether every column that `expression` reads is one of `columns`.
pub(super) fn uses_only(expression: &Expr, schema: &DFSchema, columns: Range<usize>) -> bool {
    let within =
        |column| schema.maybe_index_of_column(column).is_some_and(|i| columns.contains(&i));
    expression.column_refs().into_iter().all(within)
}

/// Makes expressions over `from` read the columns at the same positions of `to`.
pub(super) fn rebind(expressions: Vec<Expr>, from: &DFSchema, to: &DFSchema) -> Result<Vec<Expr>> {
    let rebind = |part: Expr| match &part {
        Expr::Column(column) => {
            let field = to.qualified_field(from.index_of_column(column)?);
            Ok(Transformed::yes(Expr::Column(Column::from(field))))
        }
        _ => Ok(Transformed::no(part)),
    };
    let rebound = expressions.into_iter().map(|e| e.transform(rebind).map(|e| e.data));
    rebound.collect::<Result<_, _>>().map_err(from_datafusion)
}

//! `ROLLUP`, `CUBE`, `GROUPING SETS` and `grouping()`, as a `UNION ALL` of one plain aggregate for
//! each set. So a view needs no operator for them, and each set gets what suits it: an empty one
//! its row over no input, and one with a window its watermark.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::functions_aggregate::grouping::grouping_udaf;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Union, lit};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::binder::{Binder, Clause, ExprContext};
use super::cte::is_volatile;
use super::from_datafusion;
use super::grouping::Grouping;
use super::rows::{columns_of, project};
use crate::postgres::Operand;
use crate::postgres::extent::Extent;

/// The most arguments of `grouping()`, as in PostgreSQL: each is a bit of an integer.
const MAX_ARGUMENTS: usize = 31;

/// What a key or an aggregate adds to the plan of each set, besides its expression.
const COLUMN_PARTS: usize = 8;

pub(super) fn is_grouping_call(call: &Expr) -> bool {
    matches!(call, Expr::AggregateFunction(call) if call.func.name() == "grouping")
}

impl Binder<'_> {
    /// `grouping(arguments)`. It stands in the plan as an aggregate until the sets are known.
    pub(super) fn grouping_call(
        &mut self,
        arguments: Vec<&sqlparser::ast::Expr>,
        context: ExprContext,
    ) -> Result<Operand> {
        if !matches!(context.clause, Clause::Select | Clause::Having | Clause::WindowArgument) {
            let message =
                format!("grouping operations are not allowed in {}", context.clause.name());
            return Err(Error::new(SqlState::GROUPING_ERROR, message));
        }
        if !(1..=MAX_ARGUMENTS).contains(&arguments.len()) {
            let message = format!("GROUPING takes from 1 to {MAX_ARGUMENTS} arguments");
            return Err(Error::new(SqlState::SYNTAX_ERROR, message));
        }
        let arguments = self.exprs(arguments, context.within(Clause::AggregateArgument))?;
        let arguments = arguments.into_iter().map(Operand::into_expr).collect::<Result<_>>()?;
        Ok(Operand::Typed(grouping_udaf().call(arguments), SqlType::Integer))
    }

    /// Like [`Self::group`], for each of `sets` of the `keys`.
    pub(super) fn grouping_sets(
        &mut self,
        input: LogicalPlan,
        sets: &Grouping,
        keys: Vec<Expr>,
        calls: Vec<Expr>,
    ) -> Result<(LogicalPlan, Vec<(Expr, Expr)>)> {
        // A lone set also groups by the columns that follow from its keys.
        let sets = if sets.len() > 1 { sets } else { &vec![keys.clone()] };
        self.read_relations((sets.len() - 1) * leaves(&input))?;
        let aggregates: Vec<_> =
            calls.iter().filter(|call| !is_grouping_call(call)).cloned().collect();
        let wanted = [keys.as_slice(), &calls].concat();
        // Each set would meet other values, and the totals would not add up.
        if sets.len() > 1 && (is_volatile(&input) || wanted.iter().any(Expr::is_volatile)) {
            let message = "grouping sets over the results of a volatile function are not supported";
            return Err(Error::unsupported(message).with_hint("Store the rows in a table first."));
        }
        Extent::of_plan(&input).copy(sets.len() - 1)?;
        for expr in &wanted {
            let extent = Extent::of(expr);
            Extent { parts: extent.parts + COLUMN_PARTS, ..extent }.copy(sets.len() - 1)?;
        }
        let names: Vec<_> = wanted.iter().map(|_| self.fresh("#set")).collect();

        let mut branches = Vec::new();
        for set in sets {
            let (plan, columns) = self.group(input.clone(), set.clone(), aggregates.clone())?;
            let value = |expr: &Expr| match (columns.iter().find(|(known, _)| known == expr), expr)
            {
                (Some((_, column)), _) => Ok(column.clone()),
                (None, Expr::AggregateFunction(call)) => mask(&call.params.args, set, &keys),
                (None, constant) if set.contains(constant) => Ok(constant.clone()),
                (None, absent) => absent
                    .get_type(input.schema())
                    .and_then(|data_type| ScalarValue::try_new_null(&data_type))
                    .map(lit)
                    .map_err(from_datafusion),
            };
            let values = wanted.iter().map(value).collect::<Result<Vec<_>>>()?;
            branches.push(Arc::new(project(plan, names.iter().cloned().zip(values).collect())?));
        }
        let plan = match <[_; 1]>::try_from(branches) {
            Ok([only]) => Arc::unwrap_or_clone(only),
            Err(all) => {
                LogicalPlan::Union(Union::try_new_with_loose_types(all).map_err(from_datafusion)?)
            }
        };
        let columns = wanted.into_iter().zip(columns_of(&plan));
        Ok((plan, columns.filter(|(expr, _)| expr.as_literal().is_none()).collect()))
    }
}

/// A bit for each of `arguments`, the last one lowest, that is set if it is not in `set`.
fn mask(arguments: &[Expr], set: &[Expr], keys: &[Expr]) -> Result<Expr> {
    if !arguments.iter().all(|argument| keys.contains(argument)) {
        let message =
            "arguments to GROUPING must be grouping expressions of the associated query level";
        return Err(Error::new(SqlState::GROUPING_ERROR, message));
    }
    Ok(lit(arguments.iter().fold(0, |mask, key| mask << 1 | i32::from(!set.contains(key)))))
}

fn leaves(plan: &LogicalPlan) -> usize {
    let mut leaves = 0;
    let walked = plan.apply(|node| {
        leaves += usize::from(node.inputs().is_empty());
        Ok(TreeNodeRecursion::Continue)
    });
    walked.map_or(usize::MAX, |_| leaves)
}

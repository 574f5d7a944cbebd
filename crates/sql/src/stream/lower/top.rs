//! Planning top-N: `LIMIT` and `OFFSET`, `DISTINCT ON`, and a filter on a ranking.
//!
//! Such a filter is written outside the subquery that numbers the rows. It is the one kind of
//! condition that travels through a select list, so as to reach the window function that it bounds.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{
    BinaryExpr, DistinctOn, Expr, Limit, LogicalPlan, Operator, Projection, Window,
};
use freshet_types::Result;

use super::climbing::only_climbs;
use super::scalar::{column_of, copied};
use super::sorting::{Columns, by_partition};
use super::{Lowering, refuse, schema_of};
use crate::from_datafusion;
use crate::stream::{Node, Operation, Ranking, Sorting, Top, TopOutput};

/// Which rows a top-N picks, and what it does with them.
pub(super) struct Pick {
    pub ranking: Ranking,
    pub numbers: RangeInclusive<i64>,
    pub output: TopOutput,
}

impl Lowering<'_> {
    pub(super) fn limit(&mut self, limit: &Limit) -> Result<Node> {
        if !matches!(*limit.input, LogicalPlan::Sort(_))
            && let Some(plan) = at_its_sort(limit, &limit.input)
        {
            return self.lower(&plan, Vec::new());
        }
        let count = |count: &Option<Box<Expr>>| {
            let refusal = || refuse("a LIMIT or OFFSET that is not a constant");
            count.as_deref().map(|count| integer(count).ok_or_else(refusal)).transpose()
        };
        let (numbers, output) = match (count(&limit.skip)?.unwrap_or(0), count(&limit.fetch)?) {
            (0, None) => return self.lower(&limit.input, Vec::new()),
            (skip, None) => (1..=skip, TopOutput::OtherRows),
            (skip, Some(rows)) => {
                (skip.saturating_add(1)..=skip.saturating_add(rows), TopOutput::Rows)
            }
        };
        let order = if let LogicalPlan::Sort(sort) = &*limit.input { &sort.expr[..] } else { &[] };
        let (input, over) = (self.lower(&limit.input, Vec::new())?, limit.input.schema());
        let mut columns = Columns::new(over);
        let sorting = columns.sorting(&[], order, &input.properties);
        let input = self.with_columns(input, columns)?;
        let pick = Pick { ranking: Ranking::RowNumber, numbers, output };
        Ok(self.top(input, sorting, pick, schema_of(over)))
    }

    pub(super) fn distinct_on(&mut self, distinct: &DistinctOn) -> Result<Node> {
        let (input, over) = (self.lower(&distinct.input, Vec::new())?, distinct.input.schema());
        let mut order = distinct.sort_expr.clone().unwrap_or_default();
        order.retain(|key| !distinct.on_expr.contains(&key.expr));
        let mut columns = Columns::new(over);
        let sorting = columns.sorting(&distinct.on_expr, &order, &input.properties);
        let input = self.with_columns(input, columns)?;
        let pick = Pick { ranking: Ranking::RowNumber, numbers: 1..=1, output: TopOutput::Rows };
        let top = self.top(input, sorting, pick, schema_of(over));
        self.project(top, &distinct.select_expr, over, schema_of(&distinct.schema))
    }

    pub(super) fn top(
        &mut self,
        input: Node,
        sorting: Sorting,
        pick: Pick,
        schema: SchemaRef,
    ) -> Node {
        let Pick { ranking, numbers, output } = pick;
        let mut properties = by_partition(&input.properties, &sorting);

        let mut key = sorting.partition.clone();
        key.retain(|&c| {
            !properties.windows.iter().any(|w| w.end == c && sorting.partition.contains(&w.start))
        });
        if ranking == Ranking::RowNumber && key.iter().all(|&column| column < sorting.width) {
            if output != TopOutput::OtherRows && numbers.start() == numbers.end() {
                properties.key = Some(key);
            } else if output == TopOutput::NumberedRows {
                properties.key.get_or_insert([key, vec![sorting.width]].concat());
            }
        }
        let keeps_rest = !input.properties.append_only && !only_climbs(&input, &sorting, ranking);
        let top = Top { id: self.next_state(), sorting, ranking, numbers, output, keeps_rest };
        Node { operation: Operation::Top(top), inputs: vec![input], schema, properties }
    }
}

/// `plan` with `limit` right above the `ORDER BY` that its rows come from, if there is one.
fn at_its_sort(limit: &Limit, plan: &LogicalPlan) -> Option<LogicalPlan> {
    let mut plan = plan.clone();
    let input = match &mut plan {
        LogicalPlan::Sort(_) => {
            return Some(LogicalPlan::Limit(Limit { input: Arc::new(plan), ..limit.clone() }));
        }
        LogicalPlan::Projection(projection) => &mut projection.input,
        LogicalPlan::SubqueryAlias(alias) => &mut alias.input,
        _ => return None,
    };
    *input = Arc::new(at_its_sort(limit, input)?);
    Some(plan)
}

/// Takes the bounds on a ranking out of `conditions`, and gives them over the projection's input.
pub(super) fn bounds_below(
    projection: &Projection,
    conditions: &mut Vec<Expr>,
) -> Result<Vec<Expr>> {
    let source = |column: usize| copied(&projection.expr[column], projection.input.schema());
    let bounds_ranking = |condition: &mut Expr| {
        let column = bound(condition, &projection.schema).and_then(|(column, _)| source(column));
        column.is_some_and(|column| is_ranking(&projection.input, column))
    };
    let inline = |part: Expr| {
        Ok(match column_of(&part, &projection.schema) {
            Some(column) => Transformed::yes(projection.expr[column].clone().unalias()),
            None => Transformed::no(part),
        })
    };
    let bounds = conditions.extract_if(.., bounds_ranking);
    bounds.map(|bound| Ok(bound.transform_up(inline).map_err(from_datafusion)?.data)).collect()
}

/// The first ranking of `window` on which `conditions` put an upper bound, with the numbers that
/// they allow it. Also gives the conditions that say more than that.
pub(super) fn bounded_ranking(
    window: &Window,
    conditions: &[Expr],
) -> Option<(Ranking, RangeInclusive<i64>, Vec<Expr>)> {
    let mut calls = (window.input.schema().fields().len()..).zip(&window.window_expr);
    calls.find_map(|(column, call)| {
        let ranking = Ranking::named(window_call(call)?.fun.name())?;
        let (mut first, mut last, mut rest) = (1, i64::MAX, Vec::new());
        for condition in conditions {
            let bound = bound(condition, &window.schema).filter(|(bounded, _)| *bounded == column);
            if bound.is_none() || matches!(condition, Expr::InList(_)) {
                rest.push(condition.clone());
            }
            if let Some((_, numbers)) = bound {
                (first, last) = (first.max(*numbers.start()), last.min(*numbers.end()));
            }
        }
        (last < i64::MAX).then_some((ranking, first..=last, rest))
    })
}

pub(super) fn window_call(expression: &Expr) -> Option<&WindowFunction> {
    match expression {
        Expr::Alias(alias) => window_call(&alias.expr),
        Expr::WindowFunction(call) => Some(call),
        _ => None,
    }
}

/// Whether `column` of `plan` is a ranking, and conditions on it would get to where it is computed.
fn is_ranking(plan: &LogicalPlan, column: usize) -> bool {
    match plan {
        LogicalPlan::Window(window) => {
            let call = column.checked_sub(window.input.schema().fields().len());
            let call = call.and_then(|call| window_call(&window.window_expr[call]));
            call.is_some_and(|call| Ranking::named(call.fun.name()).is_some())
        }
        LogicalPlan::Projection(Projection { expr, input, .. }) => {
            copied(&expr[column], input.schema()).is_some_and(|column| is_ranking(input, column))
        }
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Filter(_) | LogicalPlan::Sort(_) => {
            plan.inputs().iter().all(|input| is_ranking(input, column))
        }
        _ => false,
    }
}

/// The column that `condition` compares with integers, and the least range that has all it allows.
fn bound(condition: &Expr, schema: &DFSchema) -> Option<(usize, RangeInclusive<i64>)> {
    let (column, operator, limit) = match condition {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => match integer(left) {
            Some(limit) => (right, op.swap()?, limit),
            None => (left, *op, integer(right)?),
        },
        Expr::InList(test) if !test.negated => {
            let numbers = test.list.iter().map(integer).collect::<Option<Vec<_>>>()?;
            let numbers = *numbers.iter().min()?..=*numbers.iter().max()?;
            return Some((copied(&test.expr, schema)?, numbers));
        }
        _ => return None,
    };
    let numbers = match operator {
        Operator::Eq => limit..=limit,
        Operator::Lt => i64::MIN..=limit.checked_sub(1)?,
        Operator::LtEq => i64::MIN..=limit,
        Operator::Gt => limit.checked_add(1)?..=i64::MAX,
        Operator::GtEq => limit..=i64::MAX,
        _ => return None,
    };
    Some((copied(column, schema)?, numbers))
}

pub(super) fn integer(expression: &Expr) -> Option<i64> {
    match expression.as_literal()? {
        ScalarValue::Int64(value) => *value,
        _ => None,
    }
}

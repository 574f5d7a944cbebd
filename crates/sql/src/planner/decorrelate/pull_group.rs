//! Pulling through the operators that look at several rows at once: aggregates, window functions,
//! `DISTINCT ON` and `LIMIT`. Each must keep the rows of different outer rows apart, so the inner
//! side of each equality with the outer row becomes one more key of its groups or partitions.

use std::sync::Arc;

use arrow::datatypes::{Field, Schema};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{
    Aggregate, DistinctOn, Expr, ExprSchemable, Limit, LogicalPlan, Sort, Window, lit,
};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateExprBuilder;
use datafusion::physical_expr::expressions::{Column, Literal};
use freshet_types::{Error, Result};

use super::build::choose;
use super::pull::{Puller, with_columns, with_order};
use super::pulled::{Count, Pulled, constant, keeps_first};
use super::references::{as_key, refers_to};
use crate::planner::from_datafusion;
use crate::planner::grouping::follows_arrival;
use crate::planner::order::keep_order;
use crate::planner::over::shows_input_order;
use crate::planner::rows::columns_of;
use crate::planner::select::{find, replace};
use crate::postgres::aggregates::{Call, count_rows};

impl Puller<'_> {
    /// Makes `rows` fall into disjoint sets, one for each outer row, in which the columns from
    /// `first` on do not depend on that row. Gives the expressions that tell the sets apart.
    ///
    /// If the rows have an order, the plan yields each set in that order.
    fn partition(&self, mut rows: Pulled, first: usize) -> Result<(Pulled, Vec<Expr>)> {
        let (order, width) = (std::mem::take(&mut rows.order), rows.columns.len());
        rows.columns.extend(order.iter().map(|key| key.expr.clone()));
        let (mut rows, outer) = (self.unpadded(rows)?, self.schema());
        let passes = |it: &Expr| !it.any_column_refs() || as_key(it, outer).is_some();
        if !rows.conditions.iter().all(passes)
            || rows.columns[first..].iter().any(|column| refers_to(column, outer))
        {
            rows = self.bind_columns(rows.narrow(self.names)?, first)?;
        }
        let keys = rows.conditions.iter().filter_map(|it| Some(as_key(it, outer)?.1));
        let keys = find(keys, |_| true);
        if !order.is_empty() {
            let within = order.iter().zip(rows.columns.split_off(width));
            let sets = keys.iter().map(|key| key.clone().sort(true, false));
            let expr = sets.chain(within.map(|(key, expr)| key.with_expr(expr))).collect();
            let sort = Sort { expr, input: Arc::new(rows.plan), fetch: None };
            rows.plan = keep_order(LogicalPlan::Sort(sort))?;
        }
        Ok((rows, keys))
    }

    /// Groups `rows` by their first `width` columns. The others are calls of aggregate functions.
    pub fn aggregate(&self, mut rows: Pulled, width: usize) -> Result<Pulled> {
        if !rows.columns[width..].iter().any(follows_arrival) {
            rows.order.clear();
        }
        let (Pulled { plan: input, mut conditions, mut columns, .. }, outer_keys) =
            self.partition(rows, 0)?;
        let keys = find(outer_keys.iter().chain(&columns[..width]), |_| true);
        let mut empty = Vec::new();
        if width == 0 && !conditions.is_empty() {
            let values = columns.iter().map(|call| over_no_rows(call, input.schema()));
            empty = values.collect::<Result<_>>()?;
        }
        // A count is never NULL, except where the join finds no group.
        let is_count =
            |it: &&Expr| matches!(it, Expr::AggregateFunction(it) if it.func.name() == "count");
        let witness = columns.iter().find(is_count).cloned().unwrap_or_else(count_rows);
        let needed = empty.iter().any(|value| !value.is_null()).then_some(&witness);
        let calls = find(columns[width..].iter().chain(needed), |_| true);

        let named = |exprs: &[Expr]| {
            let name = |expr: &Expr| match expr {
                Expr::Column(_) => expr.clone(),
                _ => self.names.rename(expr.clone()),
            };
            exprs.iter().map(name).collect()
        };
        let plan = Aggregate::try_new(Arc::new(input), named(&keys), named(&calls));
        let plan = LogicalPlan::Aggregate(plan.map_err(from_datafusion)?);
        let count = if keys.len() == outer_keys.len() { Count::AtMostOne } else { Count::Any };
        let results: Vec<_> = keys.into_iter().chain(calls).zip(columns_of(&plan)).collect();

        conditions.iter_mut().try_for_each(|it| replace(it, &results[..outer_keys.len()]))?;
        for (column, value) in columns.iter_mut().zip(empty).filter(|(_, value)| !value.is_null()) {
            *column = choose(witness.clone().is_null(), lit(value), std::mem::take(column));
        }
        let used = if width == 0 { &results[outer_keys.len()..] } else { &results };
        columns.iter_mut().try_for_each(|it| replace(it, used))?;
        Ok(match width {
            0 => Pulled::new(plan, Vec::new(), columns, Count::One(conditions)),
            _ => Pulled::new(plan, conditions, columns, count),
        })
    }

    /// Appends `calls` of window functions to the columns of `rows`.
    pub fn window(&self, mut rows: Pulled, calls: Vec<Expr>) -> Result<Pulled> {
        if !calls.iter().any(shows_input_order) {
            rows.order.clear();
        }
        let width = rows.columns.len();
        rows.columns.extend(calls);
        let (mut rows, keys) = self.partition(rows, width)?;
        let mut calls = rows.columns.split_off(width);
        let mut sorted_by = Vec::new();
        for call in &mut calls {
            let Expr::WindowFunction(function) = call else {
                return Err(Error::internal("a window step that computes something else"));
            };
            let own = std::mem::take(&mut function.params.partition_by);
            function.params.partition_by = find(keys.iter().chain(&own), |_| true);
            let order = function.params.order_by.iter_mut().map(|key| &mut key.expr);
            sorted_by.extend(function.params.partition_by.iter_mut().chain(order));
        }
        // DataFusion does not always recognise that rows are sorted by an expression.
        sorted_by.retain(|key| key.try_as_col().is_none());
        // The calls of one step must name the same column for the same key.
        let distinct = find(sorted_by.iter().map(|key| &**key), |_| true);
        let (input, computed) = self.names.extend(rows.plan, distinct.clone())?;
        for key in sorted_by {
            if let Some((_, column)) = distinct.iter().zip(&computed).find(|(it, _)| **it == *key) {
                *key = column.clone();
            }
        }
        let calls = calls.into_iter().map(|call| self.names.rename(call)).collect();
        let before = input.schema().fields().len();
        let window = Window::try_new(calls, Arc::new(input)).map_err(from_datafusion)?;
        let plan = LogicalPlan::Window(window);
        rows.columns.extend(columns_of(&plan).split_off(before));
        Ok(Pulled::new(plan, rows.conditions, rows.columns, rows.count))
    }

    /// Numbers `rows` in their order, anew for each value of `groups`, and gives the number.
    fn number(&self, mut rows: Pulled, groups: Vec<Expr>) -> Result<(Pulled, Expr)> {
        let call = Call::window("row_number", Vec::new())?;
        let mut function = WindowFunction::new(call.function.clone(), Vec::new());
        function.params.partition_by = groups;
        function.params.order_by = std::mem::take(&mut rows.order);
        let mut rows = self.window(rows, vec![function.into()])?;
        let number = call.result(rows.columns.pop().unwrap_or_default())?.into_expr()?;
        rows.order = vec![number.clone().sort(true, false)];
        Ok((rows, number))
    }

    pub fn distinct_on(&self, distinct: &DistinctOn) -> Result<Pulled> {
        let input = &distinct.input;
        let order = distinct.sort_expr.as_deref().unwrap_or_default();
        let rows = with_order(self.pull(input)?, input, order)?;
        let groups = rows.translate(input, distinct.on_expr.clone())?;
        let rows = with_columns(rows, input, distinct.select_expr.clone())?;
        let (rows, number) = self.number(rows, groups)?;
        rows.restrict(vec![number.lt_eq(lit(1_i64))], self.schema())
    }

    pub fn limit(&self, limit: &Limit) -> Result<Pulled> {
        let rows = self.query(&limit.input)?;
        if rows.count != Count::Any && keeps_first(limit) {
            return Ok(rows);
        }
        let (mut rows, number) = self.number(rows, Vec::new())?;
        let skip = match limit.skip.as_deref().cloned() {
            Some(skip) if constant(&skip).is_some() => skip,
            Some(skip) => choose(skip.clone().is_null(), lit(0_i64), skip),
            None => lit(0_i64),
        };
        let mut conditions = Vec::new();
        conditions.extend(limit.skip.is_some().then(|| number.clone().gt(skip.clone())));
        if let Some(fetch) = limit.fetch.as_deref() {
            conditions.push(match (constant(&skip), constant(fetch)) {
                (Some(skip), Some(fetch)) => number.lt_eq(lit(skip.saturating_add(fetch))),
                _ => fetch.clone().is_null().or((number - skip).lt_eq(fetch.clone())),
            });
            if constant(fetch) == Some(1) {
                rows.count = Count::AtMostOne;
            }
        }
        rows.restrict(conditions, self.schema())
    }
}

/// What the aggregate `call` yields when it is given nothing.
fn over_no_rows(call: &Expr, input: &DFSchema) -> Result<ScalarValue> {
    let Expr::AggregateFunction(function) = call else {
        return Err(Error::internal("an aggregate step that computes something else"));
    };
    let (mut fields, mut arguments) = (Vec::new(), Vec::<Arc<dyn PhysicalExpr>>::new());
    for (at, argument) in function.params.args.iter().enumerate() {
        let data_type = argument.get_type(input).map_err(from_datafusion)?;
        fields.push(Field::new(at.to_string(), data_type, true));
        arguments.push(match argument.as_literal() {
            Some(value) => Arc::new(Literal::new(value.clone())),
            None => Arc::new(Column::new(&at.to_string(), at)),
        });
    }
    AggregateExprBuilder::new(function.func.clone(), arguments)
        .schema(Arc::new(Schema::new(fields)))
        .alias(function.func.name())
        .build()
        .and_then(|aggregate| aggregate.create_accumulator()?.evaluate())
        // Some have no accumulator until their parameters are bound.
        .or_else(|_| function.func.default_value(&call.get_type(input)?))
        .map_err(from_datafusion)
}

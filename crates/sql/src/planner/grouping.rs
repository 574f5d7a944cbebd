//! `GROUP BY`, and the step that computes aggregates.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::common::Column;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, lit, when};
use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::{self, GroupByExpr, Select, Spanned};

use super::binder::{Binder, Clause, ExprContext};
use super::grouping_sets::is_grouping_call;
use super::order::{keep_order, listed};
use super::rows::{Output, Rows, columns_of};
use super::select::{check_width, find, replace};
use super::{from_datafusion, subquery};
use crate::parse::too_complex;
use crate::postgres::Summary;
use crate::postgres::compare::check_equality;
use crate::postgres::extent::Extent;
use crate::postgres::{aggregates, identifier, render};

/// The most sets that `ROLLUP`, `CUBE` and `GROUPING SETS` may stand for, as in PostgreSQL.
const MAX_GROUPING_SETS: usize = 4096;

/// The most keys of a `ROLLUP`. Its sets hold the square of that.
const MAX_ROLLUP_KEYS: usize = 100;

/// The sets of expressions to group by. A plain `GROUP BY` has one; a query without, none.
pub(super) type Grouping = Vec<Vec<Expr>>;

impl Binder<'_> {
    pub(super) fn grouping(
        &mut self,
        clause: &GroupByExpr,
        targets: &mut [Output],
        context: ExprContext,
    ) -> Result<Grouping> {
        let items = match clause {
            GroupByExpr::Expressions(items, modifiers) if modifiers.is_empty() => items,
            GroupByExpr::All(modifiers) if modifiers.is_empty() => {
                let exprs = targets.iter_mut().filter_map(|target| target.value.expr_mut());
                let keys =
                    exprs.map(|key| key.clone()).filter(|key| find([key], is_call).is_empty());
                return Ok(vec![keys.collect()]);
            }
            _ => return Err(Error::unsupported(format!("{clause} is not supported"))),
        };
        check_width("GROUP BY lists", items.len())?;
        let mut sets = vec![Vec::new(); usize::from(!items.is_empty())];
        for item in items {
            let is_optional = matches!(
                item,
                ast::Expr::GroupingSets(_) | ast::Expr::Rollup(_) | ast::Expr::Cube(_)
            );
            let mut lists = |lists: &[Vec<ast::Expr>]| -> Result<Grouping> {
                lists
                    .iter()
                    .map(|list| {
                        list.iter()
                            .map(|key| self.group_key(key, targets, is_optional, context))
                            .collect()
                    })
                    .collect()
            };
            let choices = match item {
                ast::Expr::GroupingSets(given) => lists(given)?,
                ast::Expr::Rollup(given) => {
                    let given = lists(given)?;
                    if given.iter().map(Vec::len).sum::<usize>() > MAX_ROLLUP_KEYS {
                        let has = format_args!("a ROLLUP of more than {MAX_ROLLUP_KEYS} keys");
                        return Err(too_complex(has));
                    }
                    (0..=given.len()).rev().map(|count| given[..count].concat()).collect()
                }
                ast::Expr::Cube(given) => (lists(given)?.into_iter())
                    .try_fold(vec![Vec::new()], |sets, list| product(sets, &[list, Vec::new()]))?,
                ast::Expr::Tuple(list) => lists(std::slice::from_ref(list))?,
                key => vec![vec![self.group_key(key, targets, is_optional, context)?]],
            };
            sets = product(sets, &choices)?;
        }
        Ok(sets)
    }

    /// Here a name means a column of the input before it means one of the result. A key
    /// `is_optional` if some sets may lack it.
    fn group_key(
        &mut self,
        key: &ast::Expr,
        targets: &mut [Output],
        is_optional: bool,
        context: ExprContext,
    ) -> Result<Expr> {
        if let ast::Expr::Nested(key) = key {
            return self.group_key(key, targets, is_optional, context);
        }
        let is_input = matches!(key, ast::Expr::Identifier(name)
            if context.columns.iter().any(|column| column.answers_to(None, &identifier(name))));
        let mut bind = || {
            let value = match if is_input { None } else { listed(key, targets, "GROUP BY")? } {
                Some(index) => {
                    targets[index].value = targets[index].value.clone().settled()?;
                    // It is NULL in the sets that lack it, so it must differ from equal constants.
                    if let Some(constant) = targets[index].value.expr_mut()
                        && is_optional
                        && constant.as_literal().is_some()
                    {
                        let wrapped = when(lit(true), constant.clone()).end();
                        *constant = wrapped.map_err(from_datafusion)?;
                    }
                    targets[index].value.repeat()?
                }
                None => self.expr(key, context.within(Clause::Other("GROUP BY")))?,
            };
            let (expr, ty) = value.settle()?;
            if is_optional && expr.as_literal().is_some() {
                return Err(Error::unsupported("a constant in a grouping set is not supported")
                    .with_hint("Put it in the select list, and group by its name or position."));
            }
            check_equality(&ty)?;
            match find([&expr], is_call).first() {
                None => Ok(expr),
                Some(Expr::AggregateFunction(_)) => Err(Error::new(
                    SqlState::GROUPING_ERROR,
                    "aggregate functions are not allowed in GROUP BY",
                )),
                Some(Expr::WindowFunction(_)) => Err(Error::new(
                    SqlState::WINDOWING_ERROR,
                    "window functions are not allowed in GROUP BY",
                )),
                Some(_) => {
                    Err(Error::unsupported("set-returning functions are not supported in GROUP BY")
                        .with_hint("Call the function in FROM."))
                }
            }
        };
        bind().map_err(|error| self.locate(error, key.span()))
    }

    /// Groups `input`, if the query does, and makes `exprs` and `having` refer to the groups.
    pub(super) fn aggregate(
        &mut self,
        input: Rows,
        sets: Grouping,
        exprs: &mut [&mut Expr],
        having: Option<&mut Expr>,
        select: &Select,
    ) -> Result<LogicalPlan> {
        let is_grouped = !sets.is_empty() || having.is_some();
        let exprs: Vec<_> = exprs.iter_mut().map(|expr| &mut **expr).chain(having).collect();
        let calls = find(exprs.iter().map(|expr| &**expr), |part| {
            matches!(part, Expr::AggregateFunction(_))
        });
        if !is_grouped && calls.is_empty() {
            return Ok(input.plan);
        }
        let mut keys = find(sets.iter().flatten(), |_| true);
        check_width("the keys and aggregates of a query", keys.len().max(calls.len()))?;
        if let [set] = sets.as_slice() {
            let grouped = |part: &Expr| keys.contains(part) || calls.contains(part);
            let loose = loose_columns(&exprs, &grouped)
                .into_iter()
                .filter(|column| follows_from(column, set, &input));
            keys.extend(loose.map(Expr::Column).collect::<Vec<_>>());
        }
        let loose = loose_columns(&exprs, &|part| keys.contains(part) || calls.contains(part));
        if let Some(column) = loose.iter().find(|column| input.plan.schema().has_column(column)) {
            return Err(self.ungrouped(column, &input, select));
        }
        if sets.len() > 1 || calls.iter().any(is_grouping_call) {
            let (plan, replacements) = self.grouping_sets(input.plan, &sets, keys, calls)?;
            for expr in exprs {
                replace(expr, &replacements)?;
                subquery::redirect(expr, &replacements)?;
            }
            return Ok(plan);
        }
        let (plan, replacements) = self.group(input.plan, keys, calls)?;
        exprs.into_iter().try_for_each(|expr| replace(expr, &replacements))?;
        Ok(plan)
    }

    /// Groups `input` by `keys`, and says which of its columns stands for each key and call.
    pub(super) fn group(
        &mut self,
        input: LogicalPlan,
        keys: Vec<Expr>,
        mut calls: Vec<Expr>,
    ) -> Result<(LogicalPlan, Vec<(Expr, Expr)>)> {
        if keys.is_empty() && calls.is_empty() {
            calls.push(aggregates::count_rows());
        }

        // Computed columns are named by their SQL, for EXPLAIN. Two can differ in their types alone.
        let mut named = |expr: &Expr| match expr {
            Expr::Column(_) => expr.clone(),
            _ => expr.clone().alias(self.fresh(&render(expr))),
        };
        let group = keys.iter().map(&mut named).collect();
        let source = if calls.iter().any(follows_arrival) { keep_order(input)? } else { input };
        let aggregate =
            Aggregate::try_new(Arc::new(source), group, calls.iter().map(named).collect());
        let plan = LogicalPlan::Aggregate(aggregate.map_err(from_datafusion)?);
        let columns = columns_of(&plan);
        let results = columns[columns.len() - calls.len()..].to_vec();
        // Some functions need their constant arguments to stay constants.
        let keys = keys.into_iter().zip(columns).filter(|(key, _)| key.as_literal().is_none());
        Ok((plan, keys.chain(calls.into_iter().zip(results)).collect()))
    }

    fn ungrouped(&self, column: &Column, input: &Rows, select: &Select) -> Error {
        let is_it = |it: &&Output| {
            it.value.clone().into_expr().is_ok_and(|expr| expr.try_as_col() == Some(column))
        };
        let known = input.columns.iter().rfind(is_it);
        let name = known.map_or(&column.name, |known| &known.name);
        let table = known
            .and_then(|known| known.table.as_ref())
            .map_or(String::new(), |table| format!("{table}."));
        let message = format!(
            "column \"{table}{name}\" must appear in the GROUP BY clause \
             or be used in an aggregate function"
        );
        let mention = |expr: &ast::Expr| match expr {
            ast::Expr::Identifier(last) if identifier(last) == *name => {
                ControlFlow::Break(expr.span())
            }
            ast::Expr::CompoundIdentifier(parts)
                if parts.last().map(identifier).as_ref() == Some(name) =>
            {
                ControlFlow::Break(expr.span())
            }
            _ => ControlFlow::Continue(()),
        };
        let span = ast::visit_expressions(&select.projection, mention).break_value();
        let span = span.or_else(|| ast::visit_expressions(&select.having, mention).break_value());
        self.locate(
            Error::new(SqlState::GROUPING_ERROR, message),
            span.unwrap_or(select.select_token.0.span),
        )
    }
}

/// Whether `part` is a call that comes after grouping, and so cannot be part of a key.
fn is_call(part: &Expr) -> bool {
    matches!(part, Expr::AggregateFunction(_) | Expr::WindowFunction(_) | Expr::Unnest(_))
}

fn check_count(sets: usize) -> Result<()> {
    if sets > MAX_GROUPING_SETS {
        let message = format!("too many grouping sets present (maximum {MAX_GROUPING_SETS})");
        return Err(Error::new(SqlState::STATEMENT_TOO_COMPLEX, message));
    }
    Ok(())
}

/// Each of `sets` joined with each of `choices`.
fn product(sets: Grouping, choices: &[Vec<Expr>]) -> Result<Grouping> {
    check_count(sets.len() * choices.len())?;
    let mut all = Vec::new();
    for set in sets {
        set.iter().try_for_each(|key| Extent::of(key).copy(choices.len().saturating_sub(1)))?;
        for (mut set, choice) in std::iter::repeat_n(set, choices.len()).zip(choices) {
            for key in choice {
                if !set.contains(key) {
                    set.push(key.clone());
                    check_width("GROUP BY lists", set.len())?;
                }
            }
            all.push(set);
        }
    }
    Ok(all)
}

/// The columns that `exprs`, or subqueries in them, use outside the parts that are `grouped`.
fn loose_columns(exprs: &[&mut Expr], grouped: &dyn Fn(&Expr) -> bool) -> Vec<Column> {
    let is_leaf =
        |part: &Expr| grouped(part) || part.try_as_col().is_some() || subquery::of(part).is_some();
    let mut columns = Vec::new();
    for part in find(exprs.iter().map(|expr| &**expr), is_leaf).iter().filter(|part| !grouped(part))
    {
        if let Expr::SetComparison(test) = part {
            columns.extend(loose_columns(&[&mut test.expr.as_ref().clone()], grouped));
        }
        let references =
            subquery::of(part).map_or(std::slice::from_ref(part), |query| &query.outer_ref_columns);
        for reference in references {
            if let Expr::Column(column) | Expr::OuterReferenceColumn(_, column) = reference
                && !grouped(&Expr::Column(column.clone()))
                && !columns.contains(column)
            {
                columns.push(column.clone());
            }
        }
    }
    columns
}

/// Whether `column` is of a table whose whole primary key is in `set`.
fn follows_from(column: &Column, set: &[Expr], input: &Rows) -> bool {
    let is_grouped = |part: &Column| {
        part.relation == column.relation && set.iter().any(|key| key.try_as_col() == Some(part))
    };
    input.keys.iter().any(|key| key.iter().all(is_grouped))
}

/// Whether the result of a call shows the order in which its rows came.
pub(super) fn follows_arrival(call: &Expr) -> bool {
    matches!(call, Expr::AggregateFunction(call)
        if Summary::of(&call.func) == Some(Summary::Bag)
            || aggregates::Fold::of(&call.func).is_some())
}

//! Subqueries inside expressions.
//!
//! DataFusion runs a subquery by turning it into a join, and can do that for fewer forms than SQL
//! has: `EXISTS` only in a filter, `IN` with SQL's NULLs only as a whole condition, and a correlated
//! value only if it is aggregated. The other forms are spelled here in terms of those.

use std::sync::Arc;

use datafusion::common::Spans;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::expr::{Exists, InSubquery};
use datafusion::logical_expr::{
    Aggregate, Case, Expr, ExprFunctionExt, Limit, LogicalPlan, Operator, Subquery, binary_expr,
    lit,
};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::Query;

use super::binder::{Binder, Clause, Place};
use super::from_datafusion;
use super::rows::{Rows, columns_of, filter, project};
use super::select::find;
use crate::postgres::aggregates::{any_row, count_rows, only_row};
use crate::postgres::compare::comparable;
use crate::postgres::{Operand, conditional, types};

/// The subquery that `expr` is, or is a test of.
pub(super) fn of(expr: &Expr) -> Option<&Subquery> {
    match expr {
        Expr::ScalarSubquery(subquery)
        | Expr::Exists(Exists { subquery, .. })
        | Expr::InSubquery(InSubquery { subquery, .. }) => Some(subquery),
        _ => None,
    }
}

/// Whether there is a subquery in `expr`.
pub(super) fn is_in(expr: &Expr) -> bool {
    expr.exists(|part| Ok(of(part).is_some())).unwrap_or(true)
}

impl Binder<'_> {
    fn subquery(&mut self, query: &Query, place: Place) -> Result<Rows> {
        if self.scope.is_none() {
            return Err(Error::unsupported(format!(
                "cannot use a subquery in {}",
                place.clause.name()
            )));
        }
        self.read_relations(1)?;
        self.nested(place.columns, |binder| binder.query(query))
    }

    /// The plan of a subquery that must have one column, and that column.
    fn single_column(&mut self, query: &Query, place: Place) -> Result<(LogicalPlan, Operand)> {
        let rows = self.subquery(query, place)?;
        match <[_; 1]>::try_from(rows.columns) {
            Ok([column]) => Ok((rows.plan, column.value.settled()?)),
            Err(_) => {
                Err(Error::new(SqlState::SYNTAX_ERROR, "subquery must return only one column"))
            }
        }
    }

    /// `plan` with `value` as its only column.
    fn yielding(&mut self, plan: LogicalPlan, value: Expr) -> Result<Subquery> {
        let name =
            value.try_as_col().map_or_else(|| self.fresh("#value"), |column| column.name.clone());
        Ok(subquery(project(plan, vec![(name, value)])?))
    }

    /// `(query)`.
    pub(super) fn scalar_subquery(&mut self, query: &Query, place: Place) -> Result<Operand> {
        let (plan, value) = self.single_column(query, place)?;
        let (value, ty) = value.settle()?;
        if plan.all_out_ref_exprs().is_empty() || is_one_group(&plan) {
            return Ok(Operand::Typed(Expr::ScalarSubquery(self.yielding(plan, value)?), ty));
        }
        if let LogicalPlan::Projection(select) = &plan
            && let (LogicalPlan::EmptyRelation(_), [only]) =
                (&*select.input, select.expr.as_slice())
        {
            return Ok(Operand::Typed(from_inside(only.clone().unalias(), place)?, ty));
        }
        let plan = aggregate(plan, vec![count_rows(), any_row(value)])?;
        let [count, value] = <[_; 2]>::try_from(columns_of(&plan))
            .map_err(|_| Error::internal("a lost aggregate"))?;
        let value = only_row(count, value, ty.clone())?.into_expr()?;
        Ok(Operand::Typed(Expr::ScalarSubquery(self.yielding(plan, value)?), ty))
    }

    /// `ARRAY(query)`.
    pub(super) fn array_subquery(&mut self, query: &Query, place: Place) -> Result<Operand> {
        let (plan, value) = self.single_column(query, place)?;
        let (value, element) = value.settle()?;
        let ty = types::array_of(element)?;
        let below_limit = if let LogicalPlan::Limit(limit) = &plan { &limit.input } else { &plan };
        let order =
            if let LogicalPlan::Sort(sort) = below_limit { sort.expr.clone() } else { Vec::new() };
        let collect =
            datafusion::functions_aggregate::expr_fn::array_agg(value).order_by(order).build();
        let plan = aggregate(plan, vec![collect.map_err(from_datafusion)?])?;
        let elements = Operand::Typed(Expr::ScalarSubquery(subquery(plan)), ty);
        conditional::coalesce(vec![elements, Operand::Literal(Some("{}".into()))])
    }

    /// `EXISTS (query)`.
    pub(super) fn exists(&mut self, query: &Query, place: Place) -> Result<Expr> {
        has_rows(self.subquery(query, place)?.plan, place)
    }

    /// `value [NOT] IN (query)` as a whole condition, which DataFusion makes one join of.
    pub(super) fn membership(
        &mut self,
        value: Operand,
        query: &Query,
        is_negated: bool,
        place: Place,
    ) -> Result<Expr> {
        let before = self.relations;
        let (plan, column) = self.single_column(query, place)?;
        let (value, column) = comparable(value, Operator::Eq, column)?;
        if !value.any_column_refs() && !has_aggregate(&value)
            || is_negated && !plan.all_out_ref_exprs().is_empty()
        {
            self.read_relations(2 * (self.relations - before))?;
            let any = any_of(value, Operator::Eq, plan, column, place)?;
            return Ok(if is_negated { !any } else { any });
        }
        Ok(Expr::InSubquery(InSubquery::new(
            value.into(),
            self.yielding(plan, column)?,
            is_negated,
        )))
    }

    /// `value <operator> ANY (query)`, anywhere.
    pub(super) fn any(
        &mut self,
        value: Operand,
        operator: Operator,
        query: &Query,
        place: Place,
    ) -> Result<Expr> {
        let before = self.relations;
        let (plan, column) = self.single_column(query, place)?;
        self.read_relations(2 * (self.relations - before))?;
        let (value, column) = comparable(value.repeat()?, operator, column)?;
        any_of(value, operator, plan, column, place)
    }
}

/// True if a row compares so; else NULL if a NULL was compared; else false.
fn any_of(
    value: Expr,
    operator: Operator,
    plan: LogicalPlan,
    column: Expr,
    place: Place,
) -> Result<Expr> {
    if has_aggregate(&value) || is_in(&value) || value.is_volatile() {
        return Err(Error::unsupported(
            "comparing this expression with the rows of a subquery is not supported here",
        )
        .with_hint("Compute it in a subquery in FROM first."));
    }
    let null = lit(datafusion::common::ScalarValue::Boolean(None));
    let matching = filter(
        plan.clone(),
        binary_expr(to_inside(value.clone(), place)?, operator, column.clone()),
    )?;
    let branches = [
        (has_rows(matching, place)?, lit(true)),
        (has_rows(filter(plan.clone(), column.is_null())?, place)?, null.clone()),
        (value.is_null().and(has_rows(plan, place)?), null),
    ];
    let branches = branches.map(|(test, result)| (test.into(), result.into()));
    Ok(Expr::Case(Case::new(None, branches.into(), Some(lit(false).into()))))
}

fn has_aggregate(expr: &Expr) -> bool {
    !find([expr], |part| matches!(part, Expr::AggregateFunction(_) | Expr::WindowFunction(_)))
        .is_empty()
}

fn has_rows(mut plan: LogicalPlan, place: Place) -> Result<Expr> {
    if plan.all_out_ref_exprs().is_empty() {
        plan = LogicalPlan::Limit(Limit {
            skip: None,
            fetch: Some(lit(1_i64).into()),
            input: Arc::new(plan),
        });
    } else if matches!(place.clause, Clause::Where | Clause::Having) {
        return Ok(Expr::Exists(Exists::new(subquery(plan), false)));
    }
    Ok(Expr::ScalarSubquery(subquery(aggregate(plan, vec![count_rows()])?)).gt(lit(0_i64)))
}

fn subquery(plan: LogicalPlan) -> Subquery {
    Subquery {
        outer_ref_columns: plan.all_out_ref_exprs(),
        subquery: Arc::new(plan),
        spans: Spans::new(),
    }
}

fn aggregate(plan: LogicalPlan, calls: Vec<Expr>) -> Result<LogicalPlan> {
    Aggregate::try_new(Arc::new(plan), Vec::new(), calls)
        .map(LogicalPlan::Aggregate)
        .map_err(from_datafusion)
}

fn is_one_group(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(select) => is_one_group(&select.input),
        LogicalPlan::Filter(having) => is_one_group(&having.input),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        _ => false,
    }
}

/// The type of `column`, if it is one of those at `place`.
fn type_at(column: &datafusion::common::Column, place: Place) -> Option<SqlType> {
    place.columns.iter().find_map(|known| match &known.value {
        Operand::Typed(Expr::Column(known), ty) if known == column => Some(ty.clone()),
        _ => None,
    })
}

/// An expression at `place`, as a subquery there would write it.
fn to_inside(expr: Expr, place: Place) -> Result<Expr> {
    let moved = expr.transform_up(|part| match part {
        Expr::Column(column) if let Some(ty) = type_at(&column, place) => Ok(Transformed::yes(
            Expr::OuterReferenceColumn(ty.field(&column.name, true).into(), column),
        )),
        other => Ok(Transformed::no(other)),
    });
    Ok(moved.map_err(from_datafusion)?.data)
}

/// The reverse of [`to_inside`].
fn from_inside(expr: Expr, place: Place) -> Result<Expr> {
    let moved = expr.transform_up(|part| match part {
        Expr::OuterReferenceColumn(_, column) if type_at(&column, place).is_some() => {
            Ok(Transformed::yes(Expr::Column(column)))
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(moved.map_err(from_datafusion)?.data)
}

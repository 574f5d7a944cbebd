//! Subqueries inside expressions.
//!
//! DataFusion runs a subquery by turning it into a join, and can do that for fewer forms than SQL
//! has: `EXISTS` only in a filter, `IN` with SQL's NULLs only as a whole condition, and a
//! correlated value only if it is aggregated. The other forms are spelled here in terms of those.

use std::sync::Arc;

use datafusion::common::tree_node::TreeNode;
use datafusion::common::{ScalarValue, Spans};
use datafusion::logical_expr::expr::{Exists, InSubquery};
use datafusion::logical_expr::{
    Aggregate, Case, Expr, ExprFunctionExt, Limit, LogicalPlan, Operator, SortExpr, Subquery,
    binary_expr, lit,
};
use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::Query;

use super::binder::{Binder, Clause, Place};
use super::correlation::{
    below_total, check_joinable, has_aggregate, is_correlated, is_one_group, restrict, to_inside,
    without_from,
};
use super::from_datafusion;
use super::rows::{Rows, columns_of, project};
use super::select::replace;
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
        let (mut plan, value) = self.single_column(query, place)?;
        let (mut value, ty) = value.settle()?;
        if let Some(exprs) = without_from(&plan, place)? {
            replace(&mut value, &columns_of(&plan).into_iter().zip(exprs).collect::<Vec<_>>())?;
            return Ok(Operand::Typed(value, ty));
        }
        let is_correlated = is_correlated(&plan);
        if is_one_group(&plan, is_correlated) {
            check_joinable(below_total(&plan))?;
            return Ok(Operand::Typed(Expr::ScalarSubquery(self.yielding(plan, value)?), ty));
        }
        if !is_correlated {
            plan = limit(plan, 2);
        } else if let LogicalPlan::Limit(Limit { skip: None, fetch: Some(fetch), input }) = &plan
            && **fetch == lit(1_i64)
        {
            let (rows, order) = unsorted(LogicalPlan::clone(input));
            let first = any_row(value).order_by(order).build().map_err(from_datafusion)?;
            return Ok(Operand::Typed(
                Expr::ScalarSubquery(subquery(aggregate(rows, vec![first])?)),
                ty,
            ));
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
        let (plan, order) = match &plan {
            LogicalPlan::Limit(limit) => {
                (plan.clone(), unsorted(LogicalPlan::clone(&limit.input)).1)
            }
            _ => unsorted(plan),
        };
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
            || is_correlated(&plan) && (is_negated || is_one_group(&plan, false))
        {
            self.read_relations(2 * (self.relations - before))?;
            let any = any_of(value, Operator::Eq, plan, column, place)?;
            return Ok(if is_negated { !any } else { any });
        }
        check_joinable(&plan)?;
        Ok(Expr::InSubquery(InSubquery::new(
            value.into(),
            self.yielding(plan, column)?,
            is_negated,
        )))
    }

    /// `(values) IN (query)` as a whole condition.
    pub(super) fn row_membership(
        &mut self,
        values: Vec<Operand>,
        query: &Query,
        place: Place,
    ) -> Result<Expr> {
        let mut rows = self.subquery(query, place)?;
        if rows.columns.len() != values.len() {
            return Err(Error::new(
                SqlState::SYNTAX_ERROR,
                format!("subquery must return {} columns", values.len()),
            ));
        }
        for (value, column) in values.into_iter().zip(rows.columns) {
            let (value, column) = comparable(value, Operator::Eq, column.value.settled()?)?;
            rows.plan = restrict(rows.plan, to_inside(value, place)?.eq(column))?;
        }
        has_rows(rows.plan, place)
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
    if is_one_group(&plan, false) {
        check_joinable(below_total(&plan))?;
        let only = project(plan, vec![("#only".into(), column)])?;
        return Ok(binary_expr(value, operator, Expr::ScalarSubquery(subquery(only))));
    }
    let null = lit(ScalarValue::Boolean(None));
    let matching = restrict(
        plan.clone(),
        binary_expr(to_inside(value.clone(), place)?, operator, column.clone()),
    )?;
    let branches = [
        (has_rows(matching, place)?, lit(true)),
        (has_rows(restrict(plan.clone(), column.is_null())?, place)?, null.clone()),
        (value.is_null().and(has_rows(plan, place)?), null),
    ];
    let branches = branches.map(|(test, result)| (test.into(), result.into()));
    Ok(Expr::Case(Case::new(None, branches.into(), Some(lit(false).into()))))
}

fn has_rows(mut plan: LogicalPlan, place: Place) -> Result<Expr> {
    if let LogicalPlan::Limit(Limit { skip: None, fetch: Some(fetch), input }) = &plan
        && matches!(**fetch, Expr::Literal(ScalarValue::Int64(Some(1..)), _))
    {
        plan = LogicalPlan::clone(input);
    }
    check_joinable(&plan)?;
    if !is_correlated(&plan) {
        plan = limit(plan, 1);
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
    check_joinable(&plan)?;
    Aggregate::try_new(Arc::new(plan), Vec::new(), calls)
        .map(LogicalPlan::Aggregate)
        .map_err(from_datafusion)
}

/// A plan without the sort at its top, and the keys of that.
fn unsorted(plan: LogicalPlan) -> (LogicalPlan, Vec<SortExpr>) {
    match plan {
        LogicalPlan::Sort(sort) => (Arc::unwrap_or_clone(sort.input), sort.expr),
        other => (other, Vec::new()),
    }
}

fn limit(plan: LogicalPlan, rows: i64) -> LogicalPlan {
    LogicalPlan::Limit(Limit { skip: None, fetch: Some(lit(rows).into()), input: Arc::new(plan) })
}

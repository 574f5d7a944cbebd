//! Subqueries inside expressions. They are bound as they are written, and stay in the plan until
//! [`super::decorrelate`] makes joins of them.

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Spans, TableReference};
use datafusion::functions::core::expr_fn::r#struct;
use datafusion::logical_expr::expr::{Exists, SetComparison, SetQuantifier};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::find_aggregate_exprs;
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, LogicalPlan, Operator, Subquery, ident,
};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{self, Query};

use super::binder::{Binder, ExprContext};
use super::cte::is_volatile;
use super::decorrelate::outer_references;
use super::from_datafusion;
use super::predicate::row_of;
use super::rows::{Rows, project};
use crate::postgres::aggregates::Written;
use crate::postgres::compare::comparable;
use crate::postgres::{Operand, conditional};

/// A subquery that has been planned. Written again in the same place it gets the same plan, so that
/// `GROUP BY` and `DISTINCT` know it for the same expression, and one join serves both.
pub(super) struct PlannedSubquery {
    query: Query,
    /// The relation of each column around it. No other place has the same.
    around: Vec<Option<TableReference>>,
    rows: Rows,
    /// How many relations its plan reads.
    relations: usize,
}

/// The subquery that `expr` is, or is a test of.
pub(super) fn of(expr: &Expr) -> Option<&Subquery> {
    match expr {
        Expr::ScalarSubquery(subquery)
        | Expr::Exists(Exists { subquery, .. })
        | Expr::SetComparison(SetComparison { subquery, .. }) => Some(subquery),
        _ => None,
    }
}

/// Whether there is a subquery in `expr`.
pub(super) fn is_in(expr: &Expr) -> bool {
    expr.exists(|part| Ok(of(part).is_some())).unwrap_or(true)
}

/// The values that `ANY` compares with the columns of its subquery.
pub(super) fn values_of(compared: &Expr) -> &[Expr] {
    match compared {
        Expr::ScalarFunction(row) if row.name() == "struct" => &row.args,
        value => std::slice::from_ref(value),
    }
}

pub(super) fn subquery(plan: LogicalPlan) -> Subquery {
    Subquery {
        outer_ref_columns: outer_references(&plan),
        subquery: Arc::new(plan),
        spans: Spans::new(),
    }
}

/// Makes the subqueries in `expr` refer to the second column of each pair instead of the first.
pub(super) fn redirect(expr: &mut Expr, replacements: &[(Expr, Expr)]) -> Result<()> {
    let reference = |part: Expr| {
        let Expr::OuterReferenceColumn(field, column) = &part else {
            return Ok(Transformed::no(part));
        };
        Ok(match replacements.iter().find(|(old, _)| old.try_as_col() == Some(column)) {
            Some((_, Expr::Column(new))) if new != column => {
                Transformed::yes(Expr::OuterReferenceColumn(field.clone(), new.clone()))
            }
            _ => Transformed::no(part),
        })
    };
    let redirected = std::mem::take(expr).transform_up(|mut part| {
        if let Expr::ScalarSubquery(query)
        | Expr::Exists(Exists { subquery: query, .. })
        | Expr::SetComparison(SetComparison { subquery: query, .. }) = &mut part
        {
            let plan = LogicalPlan::clone(&query.subquery).transform_up_with_subqueries(|node| {
                let names = NamePreserver::new(&node);
                node.map_expressions(|expr| {
                    let name = names.save(&expr);
                    Ok(expr.transform_up(reference)?.update_data(|expr| name.restore(expr)))
                })
            });
            *query = subquery(plan?.data);
        }
        Ok(Transformed::yes(part))
    });
    *expr = redirected.map_err(from_datafusion)?.data;
    Ok(())
}

impl Binder<'_> {
    fn subquery(&mut self, query: &Query, context: ExprContext) -> Result<Rows> {
        if self.scope.is_none() {
            return Err(Error::unsupported(format!(
                "cannot use a subquery in {}",
                context.clause.name()
            )));
        }
        self.read_relations(1)?;
        let around = context.columns.iter().map(|column| match &column.value {
            Operand::Typed(Expr::Column(column), _) => column.relation.clone(),
            _ => None,
        });
        let around: Vec<_> = around.collect();
        let is_same = |known: &&PlannedSubquery| known.around == around && known.query == *query;
        if let Some(known) = self.subqueries.iter().find(is_same) {
            let rows = known.rows.clone();
            return self.read_relations(known.relations).map(|()| rows);
        }
        let before = self.relations;
        let first = self.self_references.len();
        let rows = self.nested(context.columns, |binder| binder.query(query))?;
        self.refuse_self_references(first..self.self_references.len(), "a subquery")?;
        if around.iter().any(Option::is_some) && !is_volatile(&rows.plan) {
            let relations = self.relations - before;
            self.subqueries.push(PlannedSubquery {
                query: query.clone(),
                around,
                rows: rows.clone(),
                relations,
            });
        }
        Ok(rows)
    }

    /// The plan of a subquery that must have one column, and that column.
    fn single_column(
        &mut self,
        query: &Query,
        context: ExprContext,
    ) -> Result<(LogicalPlan, Operand)> {
        let rows = self.subquery(query, context)?;
        match <[_; 1]>::try_from(rows.columns) {
            Ok([column]) => Ok((rows.plan, column.value.settled()?)),
            Err(_) => {
                Err(Error::new(SqlState::SYNTAX_ERROR, "subquery must return only one column"))
            }
        }
    }

    /// `(query)`.
    pub(super) fn scalar_subquery(
        &mut self,
        query: &Query,
        context: ExprContext,
    ) -> Result<Operand> {
        let (plan, value) = self.single_column(query, context)?;
        let (value, ty) = value.settle()?;
        Ok(Operand::Typed(Expr::ScalarSubquery(yielding(plan, vec![value])?), ty))
    }

    /// `ARRAY(query)`.
    pub(super) fn array_subquery(
        &mut self,
        query: &Query,
        context: ExprContext,
    ) -> Result<Operand> {
        let (plan, value) = self.single_column(query, context)?;
        let below_limit = if let LogicalPlan::Limit(limit) = &plan { &limit.input } else { &plan };
        let mut call = Written::default();
        if let LogicalPlan::Sort(sort) = below_limit {
            for key in &sort.expr {
                let ty = key.expr.get_type(plan.schema()).map_err(from_datafusion)?;
                let options = SortOptions { descending: !key.asc, nulls_first: key.nulls_first };
                let key = Operand::Typed(key.expr.clone(), SqlType::from_arrow(&ty)?);
                call.order.push((key, options));
            }
        }
        let (array, ty) = call.array_agg(value)?.settle()?;
        let (calls, name) = (find_aggregate_exprs([&array]), "#list");
        let array = array.transform_down(|part| match part {
            Expr::AggregateFunction(_) => Ok(Transformed::yes(ident(name))),
            other => Ok(Transformed::no(other)),
        });
        let calls = calls.into_iter().map(|call| call.alias(name)).collect();
        let plan = Aggregate::try_new(plan.into(), Vec::new(), calls).map_err(from_datafusion)?;
        let array = array.map_err(from_datafusion)?.data;
        let elements = yielding(LogicalPlan::Aggregate(plan), vec![array])?;
        let elements = Operand::Typed(Expr::ScalarSubquery(elements), ty);
        conditional::coalesce(vec![elements, Operand::Literal(Some("{}".into()))])
    }

    /// `EXISTS (query)`.
    pub(super) fn exists(&mut self, query: &Query, context: ExprContext) -> Result<Expr> {
        Ok(Expr::Exists(Exists::new(subquery(self.subquery(query, context)?.plan), false)))
    }

    /// `value <operator> ANY (query)`, for a value or, with `=`, a row.
    pub(super) fn any(
        &mut self,
        value: &ast::Expr,
        operator: Operator,
        query: &Query,
        context: ExprContext,
    ) -> Result<Expr> {
        let values = match row_of(value) {
            Some(row) if operator == Operator::Eq => self.exprs(row, context)?,
            _ => vec![self.expr(value, context)?],
        };
        let before = self.relations;
        let rows = self.subquery(query, context)?;
        // It may be read again, for its NULLs.
        self.read_relations(self.relations - before)?;
        if rows.columns.len() != values.len() {
            let count = if rows.columns.len() > values.len() { "many" } else { "few" };
            let message = format!("subquery has too {count} columns");
            return Err(Error::new(SqlState::SYNTAX_ERROR, message));
        }
        let pairs = (values.iter().zip(rows.columns))
            .map(|(value, column)| comparable(value.repeat()?, operator, column.value.settled()?));
        let (values, columns): (Vec<_>, Vec<_>) = pairs.collect::<Result<_>>()?;
        if values.iter().any(Expr::is_volatile) {
            return Err(Error::unsupported(
                "comparing a volatile function with the rows of a subquery is not supported",
            )
            .with_hint("Compute it in a subquery in FROM first."));
        }
        let value = <[_; 1]>::try_from(values).map_or_else(r#struct, |[value]| value);
        let query = yielding(rows.plan, columns)?;
        let test = SetComparison::new(value.into(), query, operator, SetQuantifier::Any);
        Ok(Expr::SetComparison(test))
    }
}

/// `plan` with just `values` as its columns.
fn yielding(plan: LogicalPlan, values: Vec<Expr>) -> Result<Subquery> {
    let columns = values.into_iter().map(|value| match value.try_as_col() {
        Some(column) => (column.name.clone(), value),
        None => ("#value".into(), value),
    });
    Ok(subquery(project(plan, columns.collect())?))
}

//! The expressions in a definition, planned once at `CREATE` so that no writer meets their errors.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{Expr, Volatility};
use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::{self, Spanned};

use super::ColumnDefinition;
use super::create::Draft;
use crate::planner::from_datafusion;

/// Checks the `DEFAULT` of the column `target`.
pub(super) fn check_default(draft: &Draft, expr: &ast::Expr, target: &FieldRef) -> Result<()> {
    check_contents(draft, expr, "DEFAULT expression")?;
    let no_columns = Arc::new(Schema::empty());
    match draft.planner.expression(expr, &no_columns, target, &draft.statement.script) {
        Err(error) if error.state() == SqlState::UNDEFINED_COLUMN => {
            let error = Error::unsupported("cannot use column reference in DEFAULT expression")
                .with_hint("Use GENERATED ALWAYS AS (…) to compute one column from others.");
            Err(draft.statement.locate(error, expr.span()))
        }
        planned => planned.map(drop),
    }
}

/// Checks the `GENERATED` expression of `target`, one of `columns`.
pub(super) fn check_generated(
    draft: &Draft,
    expr: &ast::Expr,
    target: &FieldRef,
    columns: &[ColumnDefinition],
    schema: &SchemaRef,
) -> Result<()> {
    check_contents(draft, expr, "column generation expression")?;
    let planned = draft.planner.expression(expr, schema, target, &draft.statement.script)?;
    let refuse = |message: String, hint: &str| {
        let error = Error::new(SqlState::INVALID_OBJECT_DEFINITION, message).with_hint(hint);
        Err(draft.statement.locate(error, expr.span()))
    };
    let read: HashSet<_> = planned.column_refs().into_iter().map(|column| &column.name).collect();
    if let Some(column) = columns.iter().find(|it| it.fill.is_computed() && read.contains(&it.name))
    {
        return refuse(
            format!(
                "cannot use generated column \"{}\" in column generation expression",
                column.name
            ),
            "Compute it in a view.",
        );
    }
    let is_mutable = |expr: &Expr| {
        Ok(matches!(expr, Expr::ScalarFunction(call)
            if call.func.signature().volatility != Volatility::Immutable))
    };
    if planned.exists(is_mutable).map_err(from_datafusion)? {
        return refuse(
            "generation expression is not immutable".to_owned(),
            "Use DEFAULT, or AS PROCTIME() for the time of arrival.",
        );
    }
    let schema = DFSchema::try_from(Arc::clone(schema)).map_err(from_datafusion)?;
    draft.planner.compile(planned, &schema, None).map(drop)
}

/// Refuses subqueries in `expr`, which stands in a `place` that is evaluated row by row.
fn check_contents(draft: &Draft, expr: &ast::Expr, place: &str) -> Result<()> {
    check_no_parameters(draft, expr)?;
    let subquery = ast::visit_expressions(expr, |expr| match expr {
        ast::Expr::Subquery(_) | ast::Expr::Exists { .. } | ast::Expr::InSubquery { .. } => {
            ControlFlow::Break(expr.span())
        }
        _ => ControlFlow::Continue(()),
    });
    subquery.break_value().map_or(Ok(()), |span| {
        let error = Error::unsupported(format!("cannot use subquery in {place}"));
        Err(draft.statement.locate(error, span))
    })
}

/// Refuses `$n` in a definition, which outlives any values that could be bound to it.
pub(super) fn check_no_parameters(draft: &Draft, tree: &impl ast::Visit) -> Result<()> {
    let found = ast::visit_expressions(tree, |expr| match expr {
        ast::Expr::Value(ast::ValueWithSpan { value: ast::Value::Placeholder(name), span }) => {
            let message = format!("there is no parameter {name}");
            let error = Error::new(SqlState::UNDEFINED_PARAMETER, message)
                .with_hint("A definition cannot take parameters.");
            ControlFlow::Break(draft.statement.locate(error, *span))
        }
        _ => ControlFlow::Continue(()),
    });
    found.break_value().map_or(Ok(()), Err)
}

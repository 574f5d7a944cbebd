//! The expressions in a definition, planned once at `CREATE` so that no writer meets their errors.

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::array::{ArrayRef, new_null_array};
use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{Expr, Volatility};
use freshet_types::{Changes, Error, Result, SqlState, Timestamp, conform};
use sqlparser::ast::{self, Spanned};

use super::create::Draft;
use super::{ColumnDefinition, Fill, Relation};
use crate::planner::{Planner, from_datafusion};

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

/// The one value that the rows already in `relation` get in its last column, which is new.
pub(super) fn value_for_old_rows(
    relation: &Relation,
    planner: &Planner,
    now: Option<Timestamp>,
) -> Result<ArrayRef> {
    let last = relation.columns.len() - 1;
    let (column, field) = (&relation.columns[last], &relation.schema.fields()[last]);
    let refuse = |what: &str| {
        Error::unsupported(format!("ADD COLUMN with {what} is not supported"))
            .with_hint("The rows that are there already must all get one value.")
    };
    let default = match &column.fill {
        Fill::None => return Ok(new_null_array(field.data_type(), 1)),
        Fill::Default(default) => default,
        Fill::Generated(_) => return Err(refuse("GENERATED")),
        Fill::ProcTime => return Err(refuse("PROCTIME()")),
    };
    let (planner, nothing) = (planner.in_zone(&relation.time_zone)?, Arc::new(Schema::empty()));
    let planned = planner.expression(default, &nothing, field, &relation.text)?;
    if planned.is_volatile() {
        return Err(refuse("a volatile default"));
    }
    let compiled = planner.compile(planned, &DFSchema::empty(), now)?;
    let value = compiled.evaluate(&Changes::batch(&nothing, Vec::new(), 1)?);
    conform(&value.and_then(|value| value.into_array(1)).map_err(from_datafusion)?, &column.ty)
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

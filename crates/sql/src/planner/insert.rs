//! The source of an `INSERT`, converted for its target columns.
//!
//! Nearly every `INSERT` is a `VALUES` list of literals. Those are read straight into columns, with
//! no expression and no plan; the result is the same as if they had been planned.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{FieldRef, Schema};
use datafusion::common::{ScalarValue, TableReference};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::logical_expr::LogicalPlanBuilder;
use freshet_types::{Error, Result, SqlState, SqlType, text};
use sqlparser::ast::{self, Query, SetExpr, Spanned, UnaryOperator, Value};

use super::binder::{Binder, Clause, ExprContext};
use super::from_datafusion;
use super::rows::Rows;
use crate::parse::string_value;
use crate::postgres::{Coercion, Operand, types};

impl Binder<'_> {
    pub(super) fn query_into(&mut self, query: &Query, targets: &[FieldRef]) -> Result<Rows> {
        let types = types_of(targets)?;
        if let Some(batch) = self.literal_rows(query, targets)? {
            let table =
                MemTable::try_new(batch.schema(), vec![vec![batch]]).map_err(from_datafusion)?;
            let scan = LogicalPlanBuilder::scan(
                TableReference::bare("values"),
                provider_as_source(Arc::new(table)),
                None,
            );
            let plan = scan.and_then(LogicalPlanBuilder::build).map_err(from_datafusion)?;
            return Ok(Rows::of(
                plan,
                targets.iter().map(|target| target.name().clone()).zip(types),
            ));
        }
        let Some(values) = plain_values(query) else {
            let rows = self.query(query)?;
            check_width(rows.columns.len(), targets)?;
            return rows.convert(|at, value| assign(value, &targets[at]));
        };
        check_width(self.width(values)?, targets)?;
        let context = ExprContext::new(&[], Clause::Other("VALUES"));
        let mut rows = Vec::with_capacity(values.rows.len());
        for (index, row) in values.rows.iter().enumerate() {
            let cell = |(expr, target)| {
                self.assigned(expr, context, target).map_err(|error| in_cell(error, index, target))
            };
            rows.push(row.content.iter().zip(targets).map(cell).collect::<Result<_>>()?);
        }
        self.table_of(rows, types)
    }

    /// `expr`, converted for storing in `target`.
    pub(super) fn assigned(
        &mut self,
        expr: &ast::Expr,
        context: ExprContext,
        target: &FieldRef,
    ) -> Result<Operand> {
        let value = assign(self.expr(expr, context)?, target);
        value.and_then(Operand::evaluated).map_err(|error| self.locate(error, expr.span()))
    }

    pub(super) fn literal_rows(
        &mut self,
        query: &Query,
        targets: &[FieldRef],
    ) -> Result<Option<RecordBatch>> {
        let Some(values) = plain_values(query) else { return Ok(None) };
        check_width(self.width(values)?, targets)?;
        let types = types_of(targets)?;
        let zone = crate::postgres::datetime::SessionZone::current().rules;
        let mut readers: Vec<_> =
            types.iter().map(|ty| text::Reader::new(ty, values.rows.len()).in_zone(zone)).collect();
        for (index, row) in values.rows.iter().enumerate() {
            for (((expr, reader), ty), target) in
                row.content.iter().zip(&mut readers).zip(&types).zip(targets)
            {
                let pushed = match spelling(expr, ty) {
                    Some(text) => reader.push(text.as_bytes()),
                    None => match constant(expr, target) {
                        Some(value) => push_value(reader, &value, ty),
                        None => return Ok(None),
                    },
                };
                pushed.map_err(|error| in_cell(self.locate(error, expr.span()), index, target))?;
            }
        }
        let fields: Vec<_> =
            targets.iter().map(|target| target.as_ref().clone().with_nullable(true)).collect();
        let columns = readers.iter_mut().map(text::Reader::finish).collect();
        let options = RecordBatchOptions::new().with_row_count(Some(values.rows.len()));
        Ok(Some(RecordBatch::try_new_with_options(
            Arc::new(Schema::new(fields)),
            columns,
            &options,
        )?))
    }
}

/// The value of `expr` for `target`, if it has one before the statement runs. Any error is left for
/// planning to find again.
fn constant(expr: &ast::Expr, target: &FieldRef) -> Option<ScalarValue> {
    let context = ExprContext::new(&[], Clause::Other("VALUES"));
    Binder::new(None, "", &[]).assigned(expr, context, target).ok()?.value().cloned()
}

/// Every value reads back from its text form as it was.
fn push_value(reader: &mut text::Reader, value: &ScalarValue, ty: &SqlType) -> Result<()> {
    if value.is_null() {
        reader.push_null();
        return Ok(());
    }
    let mut written = Vec::new();
    text::Writer::new(&value.to_array().map_err(from_datafusion)?, ty)?.write(0, &mut written);
    reader.push(&written)
}

fn types_of(targets: &[FieldRef]) -> Result<Vec<SqlType>> {
    targets.iter().map(|target| SqlType::of(target)).collect()
}

fn plain_values(query: &Query) -> Option<&ast::Values> {
    let is_plain = query.with.is_none()
        && query.order_by.is_none()
        && query.limit_clause.is_none()
        && query.fetch.is_none();
    match &*query.body {
        SetExpr::Values(values) if is_plain => Some(values),
        _ => None,
    }
}

/// The text of a literal, if reading that as `ty` gives what converting the literal would.
fn spelling<'e>(expr: &'e ast::Expr, ty: &SqlType) -> Option<Cow<'e, str>> {
    let is_readable = |digits: &str| match ty {
        SqlType::SmallInt => digits.parse::<i16>().is_ok(),
        SqlType::Integer => digits.parse::<i32>().is_ok(),
        SqlType::BigInt => digits.parse::<i64>().is_ok(),
        _ => types::is_number(ty),
    };
    match expr {
        ast::Expr::Value(literal) => match &literal.value {
            Value::Number(digits, _) if is_readable(digits) => Some(digits.into()),
            Value::Boolean(value) if *ty == SqlType::Boolean => {
                Some(if *value { "t" } else { "f" }.into())
            }
            other => string_value(other).map(Cow::from),
        },
        ast::Expr::UnaryOp { op: UnaryOperator::Minus, expr } => match &**expr {
            ast::Expr::Value(ast::ValueWithSpan { value: Value::Number(digits, _), .. })
                if is_readable(digits) && digits.contains(|digit| matches!(digit, '1'..='9')) =>
            {
                Some(format!("-{digits}").into())
            }
            _ => None,
        },
        _ => None,
    }
}

fn assign(value: Operand, target: &FieldRef) -> Result<Operand> {
    let ty = SqlType::of(target)?;
    if !value.converts_to(&ty, Coercion::Assignment) {
        let (name, ty, given) = (target.name(), types::base(&ty), value.type_name());
        let message =
            format!("column \"{name}\" is of type {ty} but expression is of type {given}");
        return Err(Error::new(SqlState::DATATYPE_MISMATCH, message)
            .with_hint(format!("Cast the expression to {ty}.")));
    }
    value.cast(&ty, Coercion::Assignment)
}

fn check_width(width: usize, targets: &[FieldRef]) -> Result<()> {
    let message = match width.cmp(&targets.len()) {
        std::cmp::Ordering::Equal => return Ok(()),
        std::cmp::Ordering::Greater => "INSERT has more expressions than target columns",
        std::cmp::Ordering::Less => "INSERT has more target columns than expressions",
    };
    Err(Error::new(SqlState::SYNTAX_ERROR, message))
}

fn in_cell(error: Error, row: usize, target: &FieldRef) -> Error {
    error.with_context(format!("VALUES row {}, column {}", row + 1, target.name()))
}

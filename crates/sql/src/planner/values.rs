//! `VALUES` lists.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, LogicalPlan, Union, Values};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{self, Spanned};

use super::binder::{Binder, Clause, ExprContext};
use super::rows::{Rows, project};
use super::{from_datafusion, subquery};
use crate::postgres::Operand;
use crate::postgres::conditional::common_type;

impl Binder<'_> {
    pub(super) fn values(&mut self, values: &ast::Values) -> Result<Rows> {
        let width = self.width(values)?;
        let context = ExprContext::new(&[], Clause::Other("VALUES"));
        let rows: Vec<_> = values
            .rows
            .iter()
            .map(|row| self.exprs(&row.content, context))
            .collect::<Result<_>>()?;
        let types = (0..width).map(|at| common_type("VALUES", rows.iter().map(|row| &row[at])));
        let types: Vec<_> = types.collect::<Result<_>>()?;
        self.table_of(rows, types)
    }

    /// How many values each row has.
    pub(super) fn width(&self, values: &ast::Values) -> Result<usize> {
        let width = values.rows.first().map_or(0, |row| row.content.len());
        match values.rows.iter().find(|row| row.content.len() != width) {
            None => Ok(width),
            Some(row) => {
                let error =
                    Error::new(SqlState::SYNTAX_ERROR, "VALUES lists must all be the same length");
                Err(self.locate(error, row.span()))
            }
        }
    }

    /// A relation of these rows, whose columns are called `column1`, `column2`, and so on.
    pub(super) fn table_of(
        &mut self,
        rows: Vec<Vec<Operand>>,
        types: Vec<SqlType>,
    ) -> Result<Rows> {
        let convert = |row: Vec<Operand>| {
            row.into_iter().zip(&types).map(|(value, ty)| value.coerce(ty)?.into_expr()).collect()
        };
        let values: Vec<Vec<Expr>> = rows.into_iter().map(convert).collect::<Result<_>>()?;
        let heading: Vec<_> = (1..).map(|number| format!("column{number}")).zip(types).collect();
        // DataFusion computes a list before the query starts, when no other query has any rows.
        if !values
            .iter()
            .flatten()
            .any(|value| subquery::is_in(value) || value.contains_outer() || value.is_volatile())
        {
            let fields: Vec<_> = heading.iter().map(|(name, ty)| ty.field(name, true)).collect();
            let schema =
                Arc::new(DFSchema::try_from(Schema::new(fields)).map_err(from_datafusion)?);
            return Ok(Rows::of(LogicalPlan::Values(Values { schema, values }), heading));
        }
        let select = |row: Vec<Expr>| {
            project(
                Rows::unit().plan,
                heading.iter().map(|(name, _)| name.clone()).zip(row).collect(),
            )
        };
        let mut selects: Vec<_> =
            values.into_iter().map(|row| select(row).map(Arc::new)).collect::<Result<_>>()?;
        let plan = match selects.len() {
            1 => Arc::unwrap_or_clone(selects.remove(0)),
            _ => LogicalPlan::Union(
                Union::try_new_with_loose_types(selects).map_err(from_datafusion)?,
            ),
        };
        Ok(Rows::of(plan, heading))
    }
}

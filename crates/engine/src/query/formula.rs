//! An expression that is compiled once, and evaluated with the givens of each execution.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{Field, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{self, DFSchema, ScalarValue};
use datafusion::logical_expr::{ColumnarValue, Expr, ident};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{Column, Literal};
use freshet_sql::{Planner, from_datafusion};
use freshet_types::Result;

use super::given::{Given, Givens};

/// A compiled expression. The simplest kinds, which are the most common, cost nothing to compile.
pub(crate) enum Formula {
    Column(usize),
    Literal(ScalarValue),
    Given(Given),
    /// Reads `givens` as if they were columns, after the `width` of its input.
    Computed {
        expr: Arc<dyn PhysicalExpr>,
        width: usize,
        givens: Vec<Given>,
    },
}

/// Makes formulas.
#[derive(Clone, Copy)]
pub(crate) struct Compiler<'a> {
    pub planner: &'a Planner,
    /// Those of any execution: only their types count.
    pub givens: Givens<'a>,
}

impl Compiler<'_> {
    /// Compiles `expr` for batches of `input`.
    pub fn value(self, expr: &Expr, input: &DFSchema) -> Result<Formula> {
        Ok(match expr {
            Expr::Alias(alias) => self.value(&alias.expr, input)?,
            Expr::Literal(value, _) => Formula::Literal(value.clone()),
            Expr::Column(column) => {
                Formula::Column(input.index_of_column(column).map_err(from_datafusion)?)
            }
            _ => match Given::of(expr) {
                Some(given) => Formula::Given(given),
                None => self.computed(expr, input, false)?,
            },
        })
    }

    /// As [`Self::value`], for a condition: where it is NULL, it may come out false.
    pub fn condition(self, expr: &Expr, input: &DFSchema) -> Result<Formula> {
        self.computed(expr, input, true)
    }

    fn computed(self, expr: &Expr, input: &DFSchema, is_condition: bool) -> Result<Formula> {
        let (expr, wider, givens) = self.as_columns(expr, input).map_err(from_datafusion)?;
        let expr = match is_condition {
            true => self.planner.compile_condition(expr, &wider, None)?,
            false => self.planner.compile(expr, &wider, None)?,
        };
        Ok(Formula::Computed { expr, width: input.fields().len(), givens })
    }

    /// `expr` with a column for each given that it reads, `input` with those columns, and the givens.
    fn as_columns(
        self,
        expr: &Expr,
        input: &DFSchema,
    ) -> common::Result<(Expr, DFSchema, Vec<Given>)> {
        let (mut givens, mut fields) = (Vec::new(), Vec::new());
        let expr = expr.clone().transform_up(|part| {
            let Some(given) = Given::of(&part) else { return Ok(Transformed::no(part)) };
            let at = givens.iter().position(|known| *known == given).unwrap_or(givens.len());
            // No name in SQL holds a zero byte.
            let name = format!("\0{at}");
            if at == givens.len() {
                givens.push(given);
                fields.push(Field::new(&name, self.givens.get(given)?.data_type(), true));
            }
            Ok(Transformed::yes(ident(name)))
        })?;
        Ok((expr.data, input.join(&DFSchema::try_from(Schema::new(fields))?)?, givens))
    }
}

impl Formula {
    /// Its value in each of `rows`.
    pub fn column(&self, rows: &RecordBatch, givens: Givens) -> Result<ArrayRef> {
        if let (Formula::Given(Given::Parameter(index)), 1) = (self, rows.num_rows())
            && let Some(value) = givens.parameters.get(*index)
        {
            return Ok(value.clone());
        }
        let value = self.evaluate(rows, givens);
        value.and_then(|value| value.into_array(rows.num_rows())).map_err(from_datafusion)
    }

    /// Its value in the only `row`.
    pub fn scalar(&self, row: &RecordBatch, givens: Givens) -> Result<ScalarValue> {
        match self.evaluate(row, givens).map_err(from_datafusion)? {
            ColumnarValue::Scalar(value) => Ok(value),
            ColumnarValue::Array(value) => {
                ScalarValue::try_from_array(&value, 0).map_err(from_datafusion)
            }
        }
    }

    fn evaluate(&self, rows: &RecordBatch, values: Givens) -> common::Result<ColumnarValue> {
        match self {
            Formula::Column(index) => Ok(ColumnarValue::Array(rows.column(*index).clone())),
            Formula::Literal(value) => Ok(ColumnarValue::Scalar(value.clone())),
            Formula::Given(given) => values.get(*given).map(ColumnarValue::Scalar),
            Formula::Computed { expr, givens, .. } if givens.is_empty() => expr.evaluate(rows),
            Formula::Computed { expr, width, givens } => {
                let bind = |part: Arc<dyn PhysicalExpr>| {
                    let column = part.downcast_ref::<Column>();
                    let given = column.and_then(|it| givens.get(it.index().checked_sub(*width)?));
                    let Some(given) = given else { return Ok(Transformed::no(part)) };
                    Ok(Transformed::yes(Arc::new(Literal::new(values.get(*given)?)) as _))
                };
                expr.clone().transform_up(bind)?.data.evaluate(rows)
            }
        }
    }
}

//! The input of an operator that keeps partitions in order: the rows, and after their own columns
//! whatever keys and arguments must be computed.
//!
//! With every expression in that projection, a row that fails is set aside before it takes a place.

use std::sync::Arc;

use arrow::datatypes::{Field, Schema};
use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, ExprSchemable, SortExpr};
use freshet_types::{Result, SqlType};

use super::Lowering;
use super::scalar::{column_of, columns_of};
use crate::stream::{Node, Properties, SortColumn, Sorting};
use crate::{from_datafusion, render};

/// The columns that such an operator reads.
pub(super) struct Columns<'a> {
    over: &'a DFSchema,
    all: Vec<Expr>,
}

impl<'a> Columns<'a> {
    pub fn new(over: &'a DFSchema) -> Self {
        Columns { over, all: columns_of(over) }
    }

    /// The column that holds `expression`, which is added if need be.
    pub fn place(&mut self, expression: &Expr) -> usize {
        let known = || self.all.iter().position(|column| column == expression);
        column_of(expression, self.over).or_else(known).unwrap_or_else(|| {
            self.all.push(expression.clone());
            self.all.len() - 1
        })
    }

    /// The sorting of rows that have the properties `input`.
    pub fn sorting(
        &mut self,
        partition: &[Expr],
        order: &[SortExpr],
        input: &Properties,
    ) -> Sorting {
        let partition: Vec<_> = partition.iter().map(|key| self.place(key)).collect();
        let order = order.iter().map(|key| SortColumn {
            column: self.place(&key.expr),
            descending: !key.asc,
            nulls_first: key.nulls_first,
        });
        let order = order.collect();
        let keys = input.project(&partition.iter().copied().map(Some).collect::<Vec<_>>());
        let closing = keys.closing().map(|(key, timeline)| (partition[key], timeline));
        Sorting { partition, order, closing, width: self.over.fields().len() }
    }
}

impl Lowering<'_> {
    /// Makes `input` have `columns`.
    pub(super) fn with_columns(&self, input: Node, columns: Columns) -> Result<Node> {
        let mut fields = Vec::new();
        for column in &columns.all {
            let data_type = column.get_type(columns.over).map_err(from_datafusion)?;
            // State can only hold the types that have an encoding.
            SqlType::from_arrow(&data_type)?;
            fields.push(Field::new(render(column), data_type, true));
        }
        self.project(input, &columns.all, columns.over, Arc::new(Schema::new(fields)))
    }
}

/// The properties of rows from `input`, each of which may change as long as its partition does.
pub(super) fn by_partition(input: &Properties, sorting: &Sorting) -> Properties {
    let is_shared = |column: usize| sorting.partition.contains(&column);
    let mut properties = Properties { append_only: false, ..input.clone() };
    properties.timelines.retain(|&column, timeline| {
        timeline.closes() && (is_shared(column) || input.other_bound(column).is_some_and(is_shared))
    });
    properties.project(&(0..sorting.width).map(Some).collect::<Vec<_>>())
}

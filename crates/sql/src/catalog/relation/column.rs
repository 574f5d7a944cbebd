//! What the catalog knows about one column.

use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use freshet_types::{Result, SqlType};
use sqlparser::ast;

/// One column of a relation.
#[derive(Clone, Debug)]
pub struct ColumnDefinition {
    /// Its name.
    pub name: String,
    /// Its type.
    pub ty: SqlType,
    /// Whether it may hold NULL.
    pub nullable: bool,
    /// Where its value comes from when a writer gives none.
    pub fill: Fill,
    /// With `METADATA FROM 'name'`, what a connector fills it with.
    pub metadata: Option<String>,
}

/// Plain columns for the fields of `schema`.
pub fn columns_of(schema: &Schema) -> Result<Vec<ColumnDefinition>> {
    let column = |field: &FieldRef| {
        Ok(ColumnDefinition {
            name: field.name().clone(),
            ty: SqlType::of(field)?,
            nullable: field.is_nullable(),
            fill: Fill::None,
            metadata: None,
        })
    };
    schema.fields().iter().map(column).collect()
}

/// The Arrow schema of `columns`.
pub fn schema_of(columns: &[ColumnDefinition]) -> SchemaRef {
    let fields = columns.iter().map(|column| column.ty.field(&column.name, column.nullable));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// Where a column's value comes from when a writer gives none.
#[derive(Clone, Debug)]
pub enum Fill {
    /// It is NULL.
    None,
    /// `DEFAULT`: an expression over no columns.
    Default(ast::Expr),
    /// `GENERATED ALWAYS AS`: an immutable expression over columns that writers may give.
    Generated(ast::Expr),
    /// `AS PROCTIME()`: the time of arrival.
    ProcTime,
}

impl Fill {
    /// Whether the value is always computed, so that no writer may give one.
    pub fn is_computed(&self) -> bool {
        matches!(self, Self::Generated(_) | Self::ProcTime)
    }
}

//! What the catalog knows about one stream, table or view.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::logical_expr::LogicalPlan;
use freshet_types::{RelationId, Result, SqlType};
use sqlparser::ast;

use super::scope::Bindings;
use super::{RelationName, SYSTEM_SCHEMA};
use crate::parse::ObjectKind;
use crate::stream::{Properties, Storage, StreamPlan};

/// A stream, table, view or system table.
#[derive(Clone)]
pub struct Relation {
    /// Its identity, which outlasts a `RENAME` and is never used again after a `DROP`.
    pub id: RelationId,
    /// Its present name.
    pub name: RelationName,
    /// Its columns as Arrow fields.
    pub schema: SchemaRef,
    /// Its columns as SQL declares them, in the same order.
    pub columns: Vec<ColumnDefinition>,
    /// What it is, and what only that kind has.
    pub kind: RelationKind,
    /// How long its rows are kept.
    pub retention: Retention,
    /// What a view that reads it may rely on.
    pub properties: Properties,
    /// How its rows are stored.
    pub storage: Storage,
    /// The `CREATE` statement as it was typed; empty for a system table.
    pub text: Arc<str>,
    /// What the names in that statement meant at the time.
    pub(super) bindings: Bindings,
}

impl Relation {
    /// A table in the schema `freshet` that has no storage: whoever scans it supplies the rows.
    pub fn system(id: RelationId, name: &str, schema: SchemaRef) -> Result<Self> {
        Ok(Self {
            id,
            name: RelationName::new(SYSTEM_SCHEMA, name),
            columns: columns_of(&schema)?,
            schema,
            kind: RelationKind::System,
            retention: Retention::Forever,
            properties: Properties::default(),
            storage: Storage::Nothing,
            text: "".into(),
            bindings: Bindings::new(),
        })
    }

    /// The kind under which users know it. `CREATE STREAM … AS` makes a stream.
    pub fn object_kind(&self) -> ObjectKind {
        match &self.kind {
            RelationKind::Stream(_) => ObjectKind::Stream,
            RelationKind::View(view) if view.is_stream => ObjectKind::Stream,
            RelationKind::View(_) | RelationKind::Alias(_) => ObjectKind::View,
            RelationKind::Table(_) | RelationKind::System => ObjectKind::Table,
        }
    }

    /// `stream`, `table` or `view`.
    pub fn kind_name(&self) -> &'static str {
        self.object_kind().name()
    }

    /// The index of the column called `name`.
    pub fn column(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column.name == name)
    }

    /// The relations that its query names, aliases among them.
    pub fn dependencies(&self) -> impl Iterator<Item = RelationId> {
        self.bindings.values().copied()
    }
}

// Plans hold relations and relations hold plans, so printing every field would print the catalog.
impl fmt::Debug for Relation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind_name(), self.name)
    }
}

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
}

/// Plain columns for the fields of `schema`.
pub(super) fn columns_of(schema: &Schema) -> Result<Vec<ColumnDefinition>> {
    let column = |field: &FieldRef| {
        Ok(ColumnDefinition {
            name: field.name().clone(),
            ty: SqlType::of(field)?,
            nullable: field.is_nullable(),
            fill: Fill::None,
        })
    };
    schema.fields().iter().map(column).collect()
}

/// The Arrow schema of `columns`.
pub(super) fn schema_of(columns: &[ColumnDefinition]) -> SchemaRef {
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

/// The kinds of relation.
#[derive(Clone)]
pub enum RelationKind {
    /// Rows that writers or a connector append.
    Stream(StreamDefinition),
    /// Rows that writers insert, update and delete.
    Table(TableDefinition),
    /// The stored result of a continuous query.
    View(ViewDefinition),
    /// A query that is inlined wherever its name is used.
    Alias(AliasDefinition),
    /// A table in the schema `freshet`, which the engine fills when it is read.
    System,
}

/// What only a stream has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StreamDefinition {
    /// Its `WATERMARK` clause.
    pub watermark: Option<WatermarkDefinition>,
    /// A row further than this ahead of the clock does not move the watermark.
    pub max_future: Duration,
    /// After this much silence the watermark follows the clock.
    pub idle_timeout: Option<Duration>,
    /// The options of its connector, `connector` among them. The engine checks these.
    pub connector: Option<Vec<(String, String)>>,
    /// Whether its connector is stopped.
    pub paused: bool,
}

/// `WATERMARK FOR column AS column - delay`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WatermarkDefinition {
    /// The index of the event-time column.
    pub column: usize,
    /// How far the watermark trails the greatest event time.
    pub delay: Duration,
}

/// What only a table has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TableDefinition {
    /// The indexes of the key's columns; empty without a primary key.
    pub primary_key: Vec<usize>,
}

/// What only a view has.
#[derive(Clone)]
pub struct ViewDefinition {
    /// The operators that keep it up to date.
    pub plan: Arc<StreamPlan>,
    /// Whether `CREATE STREAM … AS` made it.
    pub is_stream: bool,
}

/// What only a view `WITH (materialized = false)` has.
#[derive(Clone, Debug)]
pub struct AliasDefinition {
    /// Its analysed query, under the alias's column names.
    pub plan: Arc<LogicalPlan>,
}

/// How long rows are kept, by their time of arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Retention {
    /// Until the relation is dropped.
    Forever,
    /// Not at all: rows only pass through to views and subscribers.
    None,
    /// For this long.
    For(Duration),
}

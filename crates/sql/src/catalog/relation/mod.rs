//! What the catalog knows about one stream, table, view, sink or index.

mod column;
mod kind;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::ArrayRef;
use arrow::datatypes::SchemaRef;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use freshet_types::{Changes, Error, RelationId, Result, SqlState};
use sqlparser::ast;

pub use self::column::{ColumnDefinition, Fill};
pub(super) use self::column::{columns_of, schema_of};
pub use self::kind::{
    AliasDefinition, IndexDefinition, RelationKind, SinkDefinition, StreamDefinition,
    TableDefinition, ViewDefinition, ViewRole, WatermarkDefinition,
};
use super::scope::Bindings;
use super::session::DEFAULT_TIME_ZONE;
use super::{Downstream, Misplanned, RelationName};
use crate::parse::{ObjectKind, Statement};
use crate::planner::from_datafusion;
use crate::postgres::identifier;
use crate::stream::{Properties, Storage, StreamPlan};

/// A stream, table, view, sink, index or system table.
#[derive(Clone)]
pub struct Relation {
    /// What its rows and state are stored under. It outlasts a `RENAME`, and is never used again.
    pub id: RelationId,
    /// The id of its first version. Object ids, grants and comments go by this, and so outlast
    /// `CREATE OR REPLACE` and `REFRESH`.
    pub identity: RelationId,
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
    /// The `TimeZone` of the session that created it, in which its SQL is read.
    pub time_zone: Arc<str>,
    /// For each of its last columns that `ADD COLUMN` made, the one value that older rows have.
    pub added: Vec<ArrayRef>,
    /// What becomes of the dependants of the version that it replaces. Not stored.
    pub downstream: Downstream,
    /// Set for a view that was stored by a build which planned it differently.
    pub misplanned: Option<Arc<Misplanned>>,
    /// What the names in that statement meant at the time.
    pub(super) bindings: Bindings,
}

impl Relation {
    /// A table that has no storage: whoever scans it supplies the rows. A `name` without a schema
    /// is in `freshet`.
    pub fn system(id: RelationId, name: &str, schema: SchemaRef) -> Result<Self> {
        let (namespace, name) = name.split_once('.').unwrap_or((super::SYSTEM_SCHEMA, name));
        Ok(Self {
            id,
            identity: id,
            name: RelationName::new(namespace, name),
            columns: columns_of(&schema)?,
            schema,
            kind: RelationKind::System,
            retention: Retention::Forever,
            properties: Properties::default(),
            storage: Storage::Nothing,
            text: "".into(),
            time_zone: DEFAULT_TIME_ZONE.into(),
            added: Vec::new(),
            downstream: Downstream::default(),
            misplanned: None,
            bindings: Bindings::new(),
        })
    }

    /// The kind under which users know it. `CREATE STREAM … AS` makes a stream.
    pub fn object_kind(&self) -> ObjectKind {
        match &self.kind {
            RelationKind::Stream(_) => ObjectKind::Stream,
            RelationKind::View(view) => match view.role {
                ViewRole::View => ObjectKind::View,
                ViewRole::Stream => ObjectKind::Stream,
                ViewRole::Sink(_) => ObjectKind::Sink,
                ViewRole::Index(_) => ObjectKind::Index,
            },
            RelationKind::Alias(_) => ObjectKind::View,
            RelationKind::Table(_) | RelationKind::System => ObjectKind::Table,
        }
    }

    /// Its kind as a noun, such as `stream`.
    pub fn kind_name(&self) -> &'static str {
        self.object_kind().name()
    }

    /// The index of the column called `name`.
    pub fn column(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column.name == name)
    }

    /// The relations that its query names, aliases among them.
    pub fn dependencies(&self) -> impl Iterator<Item = RelationId> {
        self.bindings.values().map(|bound| bound.id)
    }

    /// The options of the connector that feeds it, `connector` among them, and whether that is
    /// paused.
    pub fn source(&self) -> Option<(&[(String, String)], bool)> {
        match &self.kind {
            RelationKind::Stream(it) => Some((it.connector.as_deref()?, it.paused)),
            RelationKind::Table(it) => Some((it.connector.as_deref()?, it.paused)),
            _ => None,
        }
    }

    /// Its operators, if it has any.
    pub fn plan(&self) -> Option<&Arc<StreamPlan>> {
        match &self.kind {
            RelationKind::View(view) => Some(&view.plan),
            _ => None,
        }
    }

    /// Its kind and name, as a message gives them.
    pub fn title(&self) -> String {
        format!("{} \"{}\"", self.kind_name(), self.name)
    }

    /// What it has as a sink.
    pub fn sink(&self) -> Option<&SinkDefinition> {
        match &self.kind {
            RelationKind::View(ViewDefinition { role: ViewRole::Sink(sink), .. }) => Some(sink),
            _ => None,
        }
    }

    /// What it has as an index.
    pub fn index(&self) -> Option<&IndexDefinition> {
        match &self.kind {
            RelationKind::View(ViewDefinition { role: ViewRole::Index(index), .. }) => Some(index),
            _ => None,
        }
    }

    /// Whether it has a connector, and that is stopped.
    pub fn is_paused(&self) -> bool {
        self.source().is_some_and(|(_, paused)| paused) || self.sink().is_some_and(|it| it.paused)
    }

    pub(super) fn set_paused(&mut self, to: bool) {
        if let RelationKind::Stream(StreamDefinition { paused, .. })
        | RelationKind::Table(TableDefinition { paused, .. })
        | RelationKind::View(ViewDefinition {
            role: ViewRole::Sink(SinkDefinition { paused, .. }),
            ..
        }) = &mut self.kind
        {
            *paused = to;
        }
    }

    /// The index of the column that `statement` calls `name`.
    pub(super) fn require_column(&self, name: &ast::Ident, statement: &Statement) -> Result<usize> {
        let written = identifier(name);
        self.column(&written).ok_or_else(|| {
            let message =
                format!("column \"{written}\" of relation \"{}\" does not exist", self.name);
            statement.locate(Error::new(SqlState::UNDEFINED_COLUMN, message), name.span)
        })
    }

    /// `rows` of this relation from before or after an `ADD COLUMN`, with just its columns.
    pub fn fit(&self, rows: Changes) -> Result<Changes> {
        rows.fit(&self.schema, &self.added)
    }

    /// As it was when it had only `width` columns.
    pub(super) fn narrowed(&self, width: usize) -> Result<Relation> {
        let mut narrow = self.clone();
        narrow.added.truncate(self.added.len().saturating_sub(self.columns.len() - width));
        narrow.columns.truncate(width);
        narrow.schema = schema_of(&narrow.columns);
        narrow.properties = self.properties.narrowed(width);
        if matches!(&self.storage, Storage::Keyed(key) if key.iter().any(|&it| it >= width)) {
            // Without all of its key, it can only be read from end to end.
            narrow.storage = Storage::Numbered;
        }
        if let RelationKind::Alias(AliasDefinition { plan }) = &mut narrow.kind {
            let columns = plan.schema().columns().into_iter().take(width).map(Expr::Column);
            let projection = Projection::try_new(columns.collect(), Arc::clone(plan));
            *plan = Arc::new(LogicalPlan::Projection(projection.map_err(from_datafusion)?));
        }
        Ok(narrow)
    }
}

// Plans hold relations and relations hold plans, so printing every field would print the catalog.
impl fmt::Debug for Relation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind_name(), self.name)
    }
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

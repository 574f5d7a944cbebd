//! The kinds of relation, and what only each of them has.

use std::sync::Arc;
use std::time::Duration;

use datafusion::logical_expr::LogicalPlan;
use freshet_types::RelationId;

use crate::stream::StreamPlan;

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
    /// A system table, which the engine fills when it is read.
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
    /// The options of the connector that fills it, `connector` among them.
    pub connector: Option<Vec<(String, String)>>,
    /// Whether its connector is stopped.
    pub paused: bool,
}

/// What only a view has.
#[derive(Clone)]
pub struct ViewDefinition {
    /// The operators that keep it up to date.
    pub plan: Arc<StreamPlan>,
    /// What becomes of their output.
    pub role: ViewRole,
}

/// The things that a continuous query can be for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ViewRole {
    /// `CREATE VIEW`: its rows are stored.
    View,
    /// `CREATE STREAM … AS`: likewise, and it only appends.
    Stream,
    /// `CREATE SINK`: its changes go to an outside system.
    Sink(SinkDefinition),
    /// `CREATE INDEX`: it holds the rows of another relation, in another order.
    Index(IndexDefinition),
}

/// What only a sink has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SinkDefinition {
    /// The options of its connector, `connector` among them. The engine checks these.
    pub connector: Vec<(String, String)>,
    /// Whether its connector is stopped.
    pub paused: bool,
}

/// What only an index has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IndexDefinition {
    /// The relation whose rows it holds.
    pub on: RelationId,
    /// The columns by which it finds them.
    pub columns: Vec<usize>,
}

/// What only a view `WITH (materialized = false)` has.
#[derive(Clone, Debug)]
pub struct AliasDefinition {
    /// Its analysed query, under the alias's column names.
    pub plan: Arc<LogicalPlan>,
}

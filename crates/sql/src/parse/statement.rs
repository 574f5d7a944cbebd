//! What the parser produces.
//!
//! Queries and DML stay in sqlparser's form, which the planner reads. Every other statement has a
//! type of its own here that holds only what Freshet acts on, so no clause can be dropped unread.

use std::sync::Arc;
use std::time::Duration;

use freshet_types::{Error, Options};
use sqlparser::ast::{self, Ident, ObjectName};
use sqlparser::tokenizer::Span;

use super::{CreateView, Ddl, ObjectKind};

/// One statement of a script.
#[derive(Clone, Debug)]
pub struct Statement {
    /// What it asks for.
    pub kind: StatementKind,
    /// Its own source text, without the semicolon.
    pub text: String,
    /// The whole script, which the spans in its syntax tree refer to.
    pub script: Arc<str>,
}

impl Statement {
    /// Points `error` at `span`, unless it has a position already.
    pub fn locate(&self, error: Error, span: Span) -> Error {
        super::locate(&self.script, error, span)
    }
}

/// The statements of the dialect.
#[derive(Clone, Debug)]
pub enum StatementKind {
    /// A change to the catalog; see [`Catalog::apply`](crate::Catalog::apply).
    Ddl(Ddl),
    /// `ALTER STREAM stream ADVANCE WATERMARK TO to`.
    AdvanceWatermark {
        /// The stream.
        stream: ObjectName,
        /// The new watermark: an expression over no columns.
        to: Box<ast::Expr>,
    },
    /// A bare `SUBSCRIBE`.
    Subscribe(Subscribe),
    /// `COPY (SUBSCRIBE …) TO STDOUT`.
    CopySubscribe {
        /// What to follow.
        subscribe: Subscribe,
        /// The format's options.
        options: Options,
    },
    /// `DECLARE cursor CURSOR FOR SUBSCRIBE …`.
    DeclareSubscribe {
        /// The cursor's name.
        cursor: String,
        /// Whether it outlives its transaction (`WITH HOLD`).
        hold: bool,
        /// What to follow.
        subscribe: Subscribe,
    },
    /// `FETCH` or `MOVE`, on a cursor of either kind.
    Fetch {
        /// The cursor's name.
        cursor: String,
        /// How many rows, at least one; `None` for `ALL`.
        count: Option<u64>,
        /// How long to wait for them.
        timeout: Option<Duration>,
        /// Whether it is `MOVE`, which only counts them.
        moves: bool,
    },
    /// `SHOW STREAMS` and its kin; see [`Catalog::list`](crate::Catalog::list).
    Show(Listing),
    /// `SHOW CREATE kind name`; see [`Catalog::show_create`](crate::Catalog::show_create).
    ShowCreate {
        /// The kind that the statement names.
        kind: ObjectKind,
        /// The relation.
        name: ObjectName,
    },
    /// `EXPLAIN VIEW name`.
    ExplainView(ObjectName),
    /// `EXPLAIN CREATE VIEW …`; see [`Catalog::plan_view`](crate::Catalog::plan_view).
    ExplainCreateView(Box<CreateView>),
    /// `CHECK VIEW name`; see [`Catalog::plan_check`](crate::Catalog::plan_check).
    CheckView(ObjectName),
    /// `CHECKPOINT`.
    Checkpoint,
    /// `BACKUP TO 'url' [WITH (…)]`.
    Backup {
        /// The directory, or the prefix on S3.
        url: String,
        /// How many backups to keep, and how to reach S3.
        options: Options,
    },
    /// `FLUSH`, `VACUUM`, `ANALYZE` or `UNLISTEN`, by its command tag: what it asks for is so already.
    Needless(&'static str),
    /// `COPY relation [(columns)] FROM STDIN`.
    CopyFrom {
        /// The stream or table to write.
        relation: ObjectName,
        /// The columns that the data holds; empty if none are listed.
        columns: Vec<Ident>,
        /// The format's options, under their modern names whichever syntax gave them.
        options: Options,
    },
    /// `COPY … TO STDOUT`.
    CopyTo {
        /// The rows to send.
        source: CopySource,
        /// The format's options, under their modern names whichever syntax gave them.
        options: Options,
    },
    /// A query, DML, transaction control, `SET`, `SHOW` of a setting, a cursor or `EXPLAIN`.
    Sql(Box<ast::Statement>),
}

/// What `COPY … TO STDOUT` reads.
#[derive(Clone, Debug)]
pub enum CopySource {
    /// `COPY name [(columns)]`.
    Relation {
        /// The relation.
        name: ObjectName,
        /// The columns to send; empty if none are listed.
        columns: Vec<Ident>,
    },
    /// `COPY (query)`.
    Query(Box<ast::Query>),
}

/// `SUBSCRIBE relation [WITH (snapshot = …)]`.
#[derive(Clone, Debug)]
pub struct Subscribe {
    /// The relation to follow.
    pub relation: ObjectName,
    /// Whether its current rows come first.
    pub snapshot: bool,
}

/// What a `SHOW` statement lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    /// `SHOW STREAMS`.
    Streams,
    /// `SHOW TABLES`.
    Tables,
    /// `SHOW VIEWS`.
    Views,
    /// `SHOW SINKS`.
    Sinks,
}

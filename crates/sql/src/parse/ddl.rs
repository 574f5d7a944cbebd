//! The statements that change the catalog, as the parser hands them on.

use std::fmt;

use sqlparser::ast::{self, Ident, ObjectName};
use sqlparser::tokenizer::Span;

use super::{AccessChange, CreateFunction};
use crate::catalog::{Downstream, Fill};

/// The kinds of relation that statements name. `MATERIALIZED VIEW` is `View`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectKind {
    /// `STREAM`.
    Stream,
    /// `TABLE`.
    Table,
    /// `VIEW`.
    View,
    /// `SINK`.
    Sink,
    /// `INDEX`.
    Index,
}

impl ObjectKind {
    /// The kind as a noun, such as `stream`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Stream => "stream",
            Self::Table => "table",
            Self::View => "view",
            Self::Sink => "sink",
            Self::Index => "index",
        }
    }

    /// The kind as a keyword, such as `STREAM`.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Stream => "STREAM",
            Self::Table => "TABLE",
            Self::View => "VIEW",
            Self::Sink => "SINK",
            Self::Index => "INDEX",
        }
    }
}

impl fmt::Display for ObjectKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A statement that changes the catalog.
#[derive(Clone, Debug)]
pub enum Ddl {
    /// `CREATE STREAM name (…)`.
    CreateStream(Box<CreateColumns>),
    /// `CREATE TABLE name (…)`.
    CreateTable(Box<CreateColumns>),
    /// `CREATE VIEW … AS`, `CREATE STREAM … AS`, `CREATE SINK` or `CREATE INDEX`.
    CreateView(Box<CreateView>),
    /// `REFRESH MATERIALIZED VIEW`.
    Refresh(Refresh),
    /// `CREATE SCHEMA`.
    CreateSchema {
        /// The schema.
        name: Ident,
        /// Whether `IF NOT EXISTS` was given.
        if_not_exists: bool,
    },
    /// `CREATE FUNCTION`.
    CreateFunction(Box<CreateFunction>),
    /// `CREATE AGGREGATE`.
    CreateAggregate(Box<CreateFunction>),
    /// `DROP AGGREGATE`.
    DropAggregate {
        /// Each aggregate, and the types of its parameters.
        functions: Vec<(ObjectName, Option<Vec<ast::DataType>>)>,
        /// Whether `IF EXISTS` was given.
        if_exists: bool,
        /// Whether their dependants go too.
        cascade: bool,
    },
    /// A change to roles or privileges.
    Access(Box<AccessChange>),
    /// `DROP FUNCTION`.
    DropFunction {
        /// Each function, and the types of its parameters if they are listed.
        functions: Vec<(ObjectName, Option<Vec<ast::DataType>>)>,
        /// Whether `IF EXISTS` was given.
        if_exists: bool,
        /// Whether their dependants go too.
        cascade: bool,
    },
    /// `DROP` of relations.
    Drop {
        /// The kind that the statement names.
        kind: ObjectKind,
        /// The relations.
        names: Vec<ObjectName>,
        /// Whether `IF EXISTS` was given.
        if_exists: bool,
        /// Whether their dependants go too.
        cascade: bool,
    },
    /// `DROP SCHEMA`.
    DropSchema {
        /// The schemas.
        names: Vec<Ident>,
        /// Whether `IF EXISTS` was given.
        if_exists: bool,
        /// Whether their contents go too.
        cascade: bool,
    },
    /// `ALTER` of a relation.
    Alter {
        /// The kind that the statement names.
        kind: ObjectKind,
        /// The relation.
        name: ObjectName,
        /// Whether `IF EXISTS` was given.
        if_exists: bool,
        /// What to do to it.
        change: Alteration,
    },
    /// `COMMENT ON`.
    Comment {
        /// What it is on.
        target: CommentTarget,
        /// The comment; `None` removes it.
        text: Option<String>,
    },
}

/// `REFRESH MATERIALIZED VIEW name [WITH (…)]`.
#[derive(Clone, Debug)]
pub struct Refresh {
    /// The view.
    pub name: ObjectName,
    /// Whether it is rebuilt even if it has not failed.
    pub force: bool,
    /// What becomes of its dependants.
    pub downstream: Downstream,
}

/// What `COMMENT ON` names.
#[derive(Clone, Debug)]
pub enum CommentTarget {
    /// A relation of this kind.
    Relation(ObjectKind, ObjectName),
    /// A column of a relation.
    Column(ObjectName, Ident),
    /// A schema.
    Schema(Ident),
}

/// What an `ALTER` statement does.
#[derive(Clone, Debug)]
pub enum Alteration {
    /// `RENAME TO name`.
    Rename(Ident),
    /// `PAUSE` (true) or `RESUME` (false).
    SetPaused(bool),
    /// `SET (name = value, …)`, or without values `RESET (name, …)`.
    SetOptions(Vec<(String, Option<String>)>),
    /// `ADD COLUMN`, once or more, each with whether `IF NOT EXISTS` was given.
    AddColumns(Vec<(ColumnClause, bool)>),
}

/// What every `CREATE` of a relation starts with.
#[derive(Clone, Debug)]
pub struct CreateHead {
    /// The kind that the statement names.
    pub kind: ObjectKind,
    /// The new relation.
    pub name: ObjectName,
    /// Whether `IF NOT EXISTS` was given.
    pub if_not_exists: bool,
    /// Where its `WITH` list stands, if that may hold a connector's options.
    pub options_span: Option<Span>,
}

/// The `CREATE` of a stream or table that lists its columns.
#[derive(Clone, Debug)]
pub struct CreateColumns {
    /// The kind and name.
    pub head: CreateHead,
    /// The columns, in order.
    pub columns: Vec<ColumnClause>,
    /// The columns of the primary key, however it was written; empty without one.
    pub primary_key: Vec<Ident>,
    /// `WATERMARK FOR column AS expression`.
    pub watermark: Option<(Ident, ast::Expr)>,
    /// The `WITH` list.
    pub options: Vec<(String, String)>,
}

impl CreateColumns {
    pub(super) fn new(head: CreateHead) -> Self {
        let (columns, primary_key, options) = Default::default();
        Self { head, columns, primary_key, watermark: None, options }
    }
}

/// One column of a [`CreateColumns`].
#[derive(Clone, Debug)]
pub struct ColumnClause {
    /// Its name.
    pub name: Ident,
    /// Its type, as written.
    pub ty: ast::DataType,
    /// Where the type was written.
    pub type_span: Span,
    /// Whether `NOT NULL` was given.
    pub not_null: bool,
    /// Its `DEFAULT`, `GENERATED` or `AS PROCTIME()` clause.
    pub fill: Fill,
    /// The name in `METADATA FROM 'name'`.
    pub metadata: Option<String>,
    /// Where the whole of it was written.
    pub span: Span,
}

/// The `CREATE` of a relation that a query defines.
#[derive(Clone, Debug)]
pub struct CreateView {
    /// The kind and name.
    pub head: CreateHead,
    /// Whether `OR REPLACE` was given.
    pub or_replace: bool,
    /// Whether it was spelled `MATERIALIZED VIEW`.
    pub materialized: bool,
    /// Names for the first columns of the query.
    pub columns: Vec<Ident>,
    /// The `WITH` list.
    pub options: Vec<(String, String)>,
    /// The query.
    pub query: Box<ast::Query>,
    /// Whether `EMIT ON WINDOW CLOSE` follows it.
    pub emit_on_close: bool,
    /// Where the query of a view stands.
    pub query_span: Option<Span>,
    /// The relation after a sink's `FROM` or an index's `ON`. The query then selects all of it.
    pub whole: Option<ObjectName>,
    /// The columns of an index.
    pub indexed: Vec<Ident>,
}

impl CreateView {
    pub(super) fn new(head: CreateHead, query: Box<ast::Query>) -> Self {
        Self {
            head,
            or_replace: false,
            materialized: false,
            columns: Vec::new(),
            options: Vec::new(),
            query,
            emit_on_close: false,
            query_span: None,
            whole: None,
            indexed: Vec::new(),
        }
    }
}

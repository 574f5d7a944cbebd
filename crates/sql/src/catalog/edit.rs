//! Applying a DDL statement: handing it to the file of its kind, and the steps that those share.

use std::sync::Arc;

use freshet_types::{Error, Notice, Result, SqlState};
use sqlparser::ast::{ObjectName, Spanned};

use super::name::WrittenName;
use super::{Catalog, Relation, RelationKind, SessionFacts, expect_kind};
use crate::parse::{Ddl, ObjectKind, Statement, StatementKind};
use crate::planner::Planner;

/// The outcome of a DDL statement.
#[derive(Debug)]
pub struct Applied {
    /// The catalog after it.
    pub catalog: Catalog,
    /// Its command tag.
    pub tag: &'static str,
    /// What to tell the client.
    pub notices: Vec<Notice>,
}

/// A DDL statement in the course of being applied.
pub(super) struct Edit<'a> {
    pub catalog: Catalog,
    pub notices: Vec<Notice>,
    pub statement: &'a Statement,
    pub planner: &'a Planner,
    pub search_path: &'a [String],
    pub session: &'a SessionFacts,
}

impl Catalog {
    /// Like [`apply_as`](Self::apply_as), for a session with no settings.
    pub fn apply(
        &self,
        statement: &Statement,
        planner: &Planner,
        search_path: &[String],
    ) -> Result<Applied> {
        self.apply_as(statement, planner, search_path, &SessionFacts::default())
    }

    /// The catalog as it is after `session` has run the DDL `statement`.
    pub fn apply_as(
        &self,
        statement: &Statement,
        planner: &Planner,
        search_path: &[String],
        session: &SessionFacts,
    ) -> Result<Applied> {
        let StatementKind::Ddl(ddl) = &statement.kind else {
            return Err(Error::internal("only DDL changes the catalog"));
        };
        let (catalog, notices) = (self.clone(), Vec::new());
        let mut edit = Edit { catalog, notices, statement, planner, search_path, session };
        match ddl {
            Ddl::CreateStream(create) | Ddl::CreateTable(create) => edit.create_columns(create)?,
            Ddl::CreateView(create) => edit.create_view(create)?,
            Ddl::Refresh(refresh) => edit.refresh(refresh)?,
            Ddl::CreateFunction(create) | Ddl::CreateAggregate(create) => {
                edit.create_function(create)?
            }
            Ddl::DropFunction { functions, if_exists, cascade }
            | Ddl::DropAggregate { functions, if_exists, cascade } => {
                edit.drop_functions(functions, *if_exists, *cascade)?;
            }
            Ddl::CreateSchema { name, if_not_exists } => {
                edit.create_schema(name, *if_not_exists)?;
            }
            Ddl::Drop { kind, names, if_exists, cascade } => {
                edit.drop_relations(*kind, names, *if_exists, *cascade)?;
            }
            Ddl::DropSchema { names, if_exists, cascade } => {
                edit.drop_schemas(names, *if_exists, *cascade)?;
            }
            Ddl::Alter { kind, name, if_exists, change } => {
                edit.alter(*kind, name, *if_exists, change)?;
            }
            Ddl::Access(change) => edit.change_access(change)?,
            Ddl::Comment { target, text } => edit.comment(target, text.as_deref())?,
        }
        edit.catalog.reserved = 0..0;
        edit.catalog.sweep_comments();
        edit.catalog.settle_access(self);
        Ok(Applied { catalog: edit.catalog, tag: tag(ddl), notices: edit.notices })
    }
}

impl Edit<'_> {
    /// The relation that a `DROP` or `ALTER` names; `None` if it is missing and may be.
    pub fn target(
        &mut self,
        kind: ObjectKind,
        name: &ObjectName,
        if_exists: bool,
    ) -> Result<Option<Arc<Relation>>> {
        let written = WrittenName::of(name)?;
        let Some(relation) = self.catalog.find(&written, self.search_path) else {
            let error = self.statement.locate(written.undefined(kind.name()), name.span());
            return self.skip_if(if_exists, error).map(|()| None);
        };
        check_not_system(relation)?;
        expect_kind(relation, kind)?;
        Ok(Some(Arc::clone(relation)))
    }

    /// The users' relation, of any kind, that the statement calls `name`.
    pub fn own(&self, name: &ObjectName) -> Result<Arc<Relation>> {
        let relation = (self.catalog.resolve_any(name, self.search_path))
            .map_err(|error| self.statement.locate(error, name.span()))?;
        check_not_system(relation).map(|()| Arc::clone(relation))
    }

    /// Turns `error` into a notice if the statement's `IF [NOT] EXISTS` has `allowed` it.
    pub fn skip_if(&mut self, allowed: bool, error: Error) -> Result<()> {
        if !allowed {
            return Err(error);
        }
        self.notices.push(Notice::info(format!("{}, skipping", error.message())));
        Ok(())
    }
}

fn check_not_system(relation: &Relation) -> Result<()> {
    if !matches!(relation.kind, RelationKind::System) {
        return Ok(());
    }
    let message = format!("permission denied: \"{}\" is a system table", relation.name);
    Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, message))
}

fn tag(ddl: &Ddl) -> &'static str {
    use ObjectKind::{Index, Sink, Stream, Table, View};
    match ddl {
        Ddl::CreateStream(_) => "CREATE STREAM",
        Ddl::CreateTable(_) => "CREATE TABLE",
        Ddl::CreateView(create) if create.head.kind == Stream => "CREATE STREAM",
        Ddl::CreateView(create) if create.head.kind == Sink => "CREATE SINK",
        Ddl::CreateView(create) if create.head.kind == Index => "CREATE INDEX",
        Ddl::CreateView(create) if create.materialized => "CREATE MATERIALIZED VIEW",
        Ddl::CreateView(_) => "CREATE VIEW",
        Ddl::Refresh(_) => "REFRESH MATERIALIZED VIEW",
        Ddl::CreateFunction(_) => "CREATE FUNCTION",
        Ddl::DropFunction { .. } => "DROP FUNCTION",
        Ddl::CreateSchema { .. } => "CREATE SCHEMA",
        Ddl::Drop { kind: Stream, .. } => "DROP STREAM",
        Ddl::Drop { kind: Table, .. } => "DROP TABLE",
        Ddl::Drop { kind: View, .. } => "DROP VIEW",
        Ddl::Drop { kind: Sink, .. } => "DROP SINK",
        Ddl::Drop { kind: Index, .. } => "DROP INDEX",
        Ddl::DropSchema { .. } => "DROP SCHEMA",
        Ddl::Alter { kind: Stream, .. } => "ALTER STREAM",
        Ddl::Alter { kind: Table, .. } => "ALTER TABLE",
        Ddl::Alter { kind: View, .. } => "ALTER VIEW",
        Ddl::Alter { kind: Sink, .. } => "ALTER SINK",
        Ddl::Alter { kind: Index, .. } => "ALTER INDEX",
        Ddl::CreateAggregate(_) => "CREATE AGGREGATE",
        Ddl::DropAggregate { .. } => "DROP AGGREGATE",
        Ddl::Access(change) => change.tag(),
        Ddl::Comment { .. } => "COMMENT",
    }
}

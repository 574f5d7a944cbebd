//! `CREATE`: choosing a name and an id. What is created comes from `columns` and `view`.

use std::sync::Arc;

use freshet_types::{Error, Notice, RelationId, Result, SqlState};
use sqlparser::ast::{Ident, Spanned};

use super::name::{WrittenName, is_system_schema};
use super::scope::Bindings;
use super::{Catalog, Edit, FIRST_SYSTEM_ID, Relation, RelationName, columns, view};
use crate::parse::{
    CreateColumns, CreateHead, CreateView, Ddl, ObjectKind, Statement, StatementKind,
};
use crate::planner::Planner;
use crate::postgres::identifier;

/// What a relation is built from besides its `CREATE`, be it new or restored.
pub(super) struct Draft<'a> {
    pub id: RelationId,
    pub identity: RelationId,
    pub name: RelationName,
    pub statement: &'a Statement,
    pub planner: &'a Planner,
    pub time_zone: Arc<str>,
}

impl Relation {
    /// The draft for defining it anew by `statement`.
    pub(super) fn draft<'a>(&self, statement: &'a Statement, planner: &'a Planner) -> Draft<'a> {
        let (name, time_zone) = (self.name.clone(), Arc::clone(&self.time_zone));
        Draft { id: self.id, identity: self.identity, name, statement, planner, time_zone }
    }
}

impl<'a> Edit<'a> {
    pub fn create_columns(&mut self, create: &CreateColumns) -> Result<()> {
        let name = self.place(&create.head)?;
        let Some(draft) = self.draft(name, &create.head)? else { return Ok(()) };
        self.add(columns::define(draft, create)?)?;
        Ok(())
    }

    pub fn create_view(&mut self, create: &CreateView) -> Result<()> {
        let name = match &create.whole {
            Some(on) if create.head.kind == ObjectKind::Index => {
                self.catalog.index_name(create, self.own(on)?.as_ref())
            }
            _ => self.place(&create.head)?,
        };
        if create.or_replace
            && let Some(old) = self.catalog.lookup(Some(&name.schema), &name.name, &[])
        {
            return self.replace(&Arc::clone(old), create);
        }
        let Some(draft) = self.draft(name, &create.head)? else { return Ok(()) };
        let bindings = self.catalog.bind(create, self.statement, self.search_path)?;
        let view = view::define(&self.catalog, draft, create, bindings)?;
        self.note_growing_join(&view);
        self.add(view)?;
        Ok(())
    }

    pub fn note_growing_join(&mut self, view: &Relation) {
        if view.plan().is_some_and(|plan| plan.has_growing_join()) {
            let notice =
                Notice::info("a join keeps every row of a stream, so its state can only grow");
            self.notices.push(notice.with_hint(
                "Join on equal window bounds, or on a time range between watermarked columns.",
            ));
        }
    }

    pub fn create_schema(&mut self, name: &Ident, if_not_exists: bool) -> Result<()> {
        let name = identifier(name);
        if self.catalog.schemas.contains_key(&name) || is_system_schema(&name) {
            let message = format!("schema \"{name}\" already exists");
            return self.skip_if(if_not_exists, Error::new(SqlState::DUPLICATE_SCHEMA, message));
        }
        if name.starts_with("pg_") {
            let message = format!("unacceptable schema name \"{name}\"");
            return Err(Error::new(SqlState::RESERVED_NAME, message)
                .with_detail("Names that start with \"pg_\" are kept for system schemas."));
        }
        Arc::make_mut(&mut self.catalog.schemas).insert(name, self.catalog.next_schema_id);
        self.catalog.next_schema_id += 1;
        Ok(())
    }

    fn place(&self, head: &CreateHead) -> Result<RelationName> {
        (self.catalog.place(head, self.search_path))
            .map_err(|error| self.statement.locate(error, head.name.span()))
    }

    /// The draft of the new relation; `None` if its name is taken and that is allowed.
    fn draft(&mut self, name: RelationName, head: &CreateHead) -> Result<Option<Draft<'a>>> {
        if let Err(taken) = self.catalog.check_free(&name) {
            return self.skip_if(head.if_not_exists, taken).map(|()| None);
        }
        let (statement, planner) = (self.statement, self.planner);
        let time_zone = self.session.time_zone().into();
        let id = self.catalog.next_id;
        Ok(Some(Draft { id, identity: id, name, statement, planner, time_zone }))
    }

    /// Adds `relation` under a new id, after all others. A stream or table was planned with that id.
    pub fn add(&mut self, mut relation: Relation) -> Result<RelationId> {
        let is_first_version = relation.identity == self.catalog.next_id;
        let id = self.catalog.reserved.next().map_or(self.catalog.next_id, RelationId);
        if id >= FIRST_SYSTEM_ID {
            let message = "this data directory has used up its relation ids";
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
        }
        relation.id = id;
        if is_first_version {
            relation.identity = id;
        }
        self.catalog.next_id = self.catalog.next_id.max(RelationId(id.0 + 1));
        self.catalog.insert(relation);
        Ok(id)
    }
}

impl Catalog {
    /// The relation that the statement of `draft` creates, with its names bound already.
    pub(super) fn define(&self, draft: Draft, bindings: Bindings) -> Result<Relation> {
        match &draft.statement.kind {
            StatementKind::Ddl(Ddl::CreateStream(create) | Ddl::CreateTable(create)) => {
                columns::define(draft, create)
            }
            StatementKind::Ddl(Ddl::CreateView(create)) => {
                view::define(self, draft, create, bindings)
            }
            _ => Err(Error::corrupt("its text is not a CREATE statement")),
        }
    }

    /// The full name that `head` creates: in its own schema, or the first on the path that exists.
    fn place(&self, head: &CreateHead, search_path: &[String]) -> Result<RelationName> {
        let WrittenName { schema, name } = WrittenName::of(&head.name)?;
        let first_on_path =
            || search_path.iter().find(|it| self.schemas.contains_key(*it)).cloned();
        let Some(schema) = schema.or_else(first_on_path) else {
            let message = "no schema has been selected to create in";
            return Err(Error::new(SqlState::INVALID_SCHEMA_NAME, message));
        };
        if is_system_schema(&schema) {
            let message = format!("permission denied to create \"{schema}.{name}\"");
            return Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, message)
                .with_detail(format!("The schema \"{schema}\" belongs to the system.")));
        }
        if !self.schemas.contains_key(&schema) {
            return Err(undefined_schema(&schema));
        }
        Ok(RelationName { schema, name })
    }

    pub(super) fn check_free(&self, name: &RelationName) -> Result<()> {
        if !self.names.contains_key(name) {
            return Ok(());
        }
        Err(Error::new(SqlState::DUPLICATE_TABLE, format!("relation \"{name}\" already exists")))
    }
}

pub(super) fn undefined_schema(name: &str) -> Error {
    Error::new(SqlState::INVALID_SCHEMA_NAME, format!("schema \"{name}\" does not exist"))
}

//! The catalog: which schemas and relations exist, and how they were defined.
//!
//! A [`Catalog`] is an immutable value. [`Catalog::apply`] takes a DDL statement and returns the
//! next catalog or an error, and touches nothing else; the engine compares the two to see what to
//! build and what to free. Ids only grow and a query can name only what exists already, so id
//! order is dependency order.

mod alter;
mod check;
mod columns;
mod create;
mod drop;
mod expressions;
mod function;
mod name;
mod options;
mod references;
mod relation;
mod scope;
mod show;
mod stored;
mod view;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use freshet_types::{Error, Notice, RelationId, Result, SqlState};
use sqlparser::ast::{ObjectName, Spanned};

pub(crate) use self::function::Function;
use self::name::WrittenName;
pub use self::name::{PUBLIC_SCHEMA, RelationName, SYSTEM_SCHEMA};
pub use self::relation::{
    AliasDefinition, ColumnDefinition, Fill, Relation, RelationKind, Retention, StreamDefinition,
    TableDefinition, ViewDefinition, WatermarkDefinition,
};
pub use self::scope::{RelationSource, Scope};
use crate::parse::{Ddl, ObjectKind, Statement, StatementKind};
use crate::planner::Planner;

/// System tables take their ids from here up, out of the way of users' relations.
const FIRST_SYSTEM_ID: RelationId = RelationId(0xFFFF_0000);

/// Every schema and relation at one instant. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Catalog {
    schemas: Arc<BTreeSet<String>>,
    relations: Arc<BTreeMap<RelationId, Arc<Relation>>>,
    names: Arc<BTreeMap<RelationName, RelationId>>,
    next_id: RelationId,
    /// Each after those that it calls.
    functions: Arc<Vec<Arc<Function>>>,
}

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
struct Edit<'a> {
    catalog: Catalog,
    notices: Vec<Notice>,
    statement: &'a Statement,
    planner: &'a Planner,
    search_path: &'a [String],
}

impl Catalog {
    /// A catalog with the schema `public`, and the given tables in the schema `freshet`.
    ///
    /// # Panics
    ///
    /// If one of them has a field that is of no SQL type.
    pub fn new(system: Vec<(&str, SchemaRef)>) -> Self {
        let mut catalog = Self {
            schemas: Arc::new([PUBLIC_SCHEMA.to_owned()].into()),
            relations: Arc::default(),
            names: Arc::default(),
            next_id: RelationId(1),
            functions: Arc::default(),
        };
        for (id, (name, schema)) in (FIRST_SYSTEM_ID.0..).zip(system) {
            let table = Relation::system(RelationId(id), name, schema);
            catalog.insert(table.expect("system tables have only SQL types"));
        }
        catalog
    }

    /// The relation or system table with this id.
    pub fn get(&self, id: RelationId) -> Option<&Arc<Relation>> {
        self.relations.get(&id)
    }

    /// The users' relations, each after those that it reads.
    pub fn relations(&self) -> impl Iterator<Item = &Arc<Relation>> {
        self.relations.range(..FIRST_SYSTEM_ID).map(|(_, relation)| relation)
    }

    /// The users' schemas, by name.
    pub fn schemas(&self) -> impl Iterator<Item = &str> {
        self.schemas.iter().map(String::as_str)
    }

    /// The id that the next relation will get.
    pub fn next_id(&self) -> RelationId {
        self.next_id
    }

    /// The relation that `name` means under `search_path`.
    pub fn resolve(&self, name: &ObjectName, search_path: &[String]) -> Result<&Arc<Relation>> {
        self.require(&WrittenName::of(name)?, search_path)
    }

    /// Like [`resolve`](Self::resolve), for a statement that says which `kind` it expects.
    pub fn resolve_kind(
        &self,
        kind: ObjectKind,
        name: &ObjectName,
        search_path: &[String],
    ) -> Result<&Arc<Relation>> {
        let relation = self.resolve(name, search_path)?;
        expect_kind(relation, kind).map(|()| relation)
    }

    /// The catalog as it is after the DDL `statement`.
    pub fn apply(
        &self,
        statement: &Statement,
        planner: &Planner,
        search_path: &[String],
    ) -> Result<Applied> {
        let StatementKind::Ddl(ddl) = &statement.kind else {
            return Err(Error::internal("only DDL changes the catalog"));
        };
        let mut edit =
            Edit { catalog: self.clone(), notices: Vec::new(), statement, planner, search_path };
        match ddl {
            Ddl::CreateStream(create) | Ddl::CreateTable(create) => edit.create_columns(create)?,
            Ddl::CreateView(create) => edit.create_view(create)?,
            Ddl::CreateFunction(create) => edit.create_function(create)?,
            Ddl::DropFunction { functions, if_exists, cascade } => {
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
        }
        Ok(Applied { catalog: edit.catalog, tag: tag(ddl), notices: edit.notices })
    }

    fn find(&self, name: &WrittenName, search_path: &[String]) -> Option<&Arc<Relation>> {
        let schemas = if name.schema.is_some() { name.schema.as_slice() } else { search_path };
        let named = |schema| self.names.get(&RelationName::new(schema, &name.name));
        self.get(*schemas.iter().find_map(named)?)
    }

    fn require(&self, name: &WrittenName, search_path: &[String]) -> Result<&Arc<Relation>> {
        self.find(name, search_path).ok_or_else(|| {
            let error = name.undefined("relation");
            match self.names.keys().find(|known| known.name.eq_ignore_ascii_case(&name.name)) {
                Some(known) => {
                    let known = known.to_sql(known.name == name.name);
                    error.with_hint(format!("Perhaps you meant {known}."))
                }
                None => error,
            }
        })
    }

    /// Adds `relation`, in place of any with the same id.
    fn insert(&mut self, relation: Relation) {
        self.remove(relation.id);
        Arc::make_mut(&mut self.names).insert(relation.name.clone(), relation.id);
        Arc::make_mut(&mut self.relations).insert(relation.id, Arc::new(relation));
    }

    fn remove(&mut self, id: RelationId) {
        if let Some(relation) = Arc::make_mut(&mut self.relations).remove(&id) {
            Arc::make_mut(&mut self.names).remove(&relation.name);
        }
    }
}

impl Edit<'_> {
    /// The relation that a `DROP` or `ALTER` names; `None` if it is missing and may be.
    fn target(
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
        if matches!(relation.kind, RelationKind::System) {
            let message = format!("permission denied: \"{}\" is a system table", relation.name);
            return Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, message));
        }
        expect_kind(relation, kind)?;
        Ok(Some(Arc::clone(relation)))
    }

    /// Turns `error` into a notice if the statement's `IF [NOT] EXISTS` has `allowed` it.
    fn skip_if(&mut self, allowed: bool, error: Error) -> Result<()> {
        if !allowed {
            return Err(error);
        }
        self.notices.push(Notice::info(format!("{}, skipping", error.message())));
        Ok(())
    }
}

fn expect_kind(relation: &Relation, kind: ObjectKind) -> Result<()> {
    let actual = relation.object_kind();
    if actual == kind {
        return Ok(());
    }
    Err(Error::new(SqlState::WRONG_OBJECT_TYPE, format!("\"{}\" is not a {kind}", relation.name))
        .with_hint(format!(
            "It is a {actual}: write {} instead of {}.",
            actual.keyword(),
            kind.keyword()
        )))
}

fn tag(ddl: &Ddl) -> &'static str {
    use ObjectKind::{Stream, Table, View};
    match ddl {
        Ddl::CreateStream(_) => "CREATE STREAM",
        Ddl::CreateTable(_) => "CREATE TABLE",
        Ddl::CreateView(create) if create.head.kind == Stream => "CREATE STREAM",
        Ddl::CreateView(create) if create.materialized => "CREATE MATERIALIZED VIEW",
        Ddl::CreateView(_) => "CREATE VIEW",
        Ddl::CreateFunction(_) => "CREATE FUNCTION",
        Ddl::DropFunction { .. } => "DROP FUNCTION",
        Ddl::CreateSchema { .. } => "CREATE SCHEMA",
        Ddl::Drop { kind: Stream, .. } => "DROP STREAM",
        Ddl::Drop { kind: Table, .. } => "DROP TABLE",
        Ddl::Drop { kind: View, .. } => "DROP VIEW",
        Ddl::DropSchema { .. } => "DROP SCHEMA",
        Ddl::Alter { kind: Stream, .. } => "ALTER STREAM",
        Ddl::Alter { kind: Table, .. } => "ALTER TABLE",
        Ddl::Alter { kind: View, .. } => "ALTER VIEW",
    }
}

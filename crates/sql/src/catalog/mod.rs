//! The catalog: which schemas and relations exist, and how they were defined.
//!
//! A [`Catalog`] is an immutable value. [`Catalog::apply_as`] takes a DDL statement and returns
//! the next catalog or an error, and touches nothing else; the engine compares the two to see what
//! to build and what to free. An id stands for one set of stored rows and state, so a view that is
//! replaced gets a new one.

mod access;
mod alter;
mod check;
mod columns;
mod comment;
mod create;
mod drop;
mod edit;
mod expressions;
mod function;
mod index;
mod name;
mod options;
mod references;
mod relation;
mod reliance;
mod replace;
mod scope;
mod session;
mod show;
mod stored;
mod view;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use freshet_types::{Error, RelationId, Result, SqlState};
use sqlparser::ast::ObjectName;

pub use self::access::{Access, Privilege, Role, RoleId, SUPERUSER, Verifier};
pub use self::comment::Commented;
pub use self::edit::Applied;
use self::edit::Edit;
pub(crate) use self::function::Function;
use self::name::WrittenName;
pub use self::name::{CATALOG_SCHEMA, PUBLIC_SCHEMA, RelationName, SYSTEM_SCHEMA};
pub use self::relation::{
    AliasDefinition, ColumnDefinition, Fill, IndexDefinition, Relation, RelationKind, Retention,
    SinkDefinition, StreamDefinition, TableDefinition, ViewDefinition, ViewRole,
    WatermarkDefinition,
};
pub use self::replace::Downstream;
pub use self::scope::{RelationSource, Scope};
pub use self::session::SessionFacts;
pub use self::stored::Misplanned;
use crate::parse::ObjectKind;

/// System tables take their ids from here up, out of the way of users' relations.
const FIRST_SYSTEM_ID: RelationId = RelationId(0xFFFF_0000);

/// Every schema and relation at one instant. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Catalog {
    /// Each with its id.
    schemas: Arc<BTreeMap<String, u32>>,
    next_schema_id: u32,
    relations: Arc<BTreeMap<RelationId, Arc<Relation>>>,
    names: Arc<BTreeMap<RelationName, RelationId>>,
    /// The users' relations, each after those that it reads.
    order: Arc<Vec<RelationId>>,
    next_id: RelationId,
    /// The ids for the next views, if those have been handed out already.
    reserved: Range<u32>,
    /// Each after those that it calls.
    functions: Arc<Vec<Arc<Function>>>,
    comments: Arc<BTreeMap<Commented, String>>,
    access: Arc<Access>,
}

impl Catalog {
    /// A catalog with the schema `public`, and the given [system tables](Relation::system).
    ///
    /// # Panics
    ///
    /// If one of them has a field that is of no SQL type.
    pub fn new(system: Vec<(&str, SchemaRef)>) -> Self {
        let mut catalog = Self {
            schemas: Arc::new([(PUBLIC_SCHEMA.to_owned(), 1)].into()),
            next_schema_id: 2,
            relations: Arc::default(),
            names: Arc::default(),
            order: Arc::default(),
            next_id: RelationId(1),
            reserved: 0..0,
            functions: Arc::default(),
            comments: Arc::default(),
            access: Arc::default(),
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
        self.order.iter().filter_map(|id| self.relations.get(id))
    }

    /// The present version of the relation with this [identity](Relation::identity).
    pub fn identified(&self, identity: RelationId) -> Option<&Arc<Relation>> {
        let is_it = |relation: &&Arc<Relation>| relation.identity == identity;
        self.get(identity).filter(is_it).or_else(|| self.relations().find(is_it))
    }

    /// The users' schemas, by name.
    pub fn schemas(&self) -> impl Iterator<Item = &str> {
        self.schemas.keys().map(String::as_str)
    }

    /// The number of one of the users' schemas, which no other will ever have.
    pub fn schema_id(&self, name: &str) -> Option<u32> {
        self.schemas.get(name).copied()
    }

    /// The roles and their privileges.
    pub fn access(&self) -> &Access {
        &self.access
    }

    /// The users' functions and aggregates, each after those that it calls.
    pub(crate) fn functions(&self) -> impl Iterator<Item = &Arc<Function>> {
        self.functions.iter()
    }

    /// The relation of any kind that is called `name`, in `schema` or else on `search_path`.
    pub fn lookup(
        &self,
        schema: Option<&str>,
        name: &str,
        search_path: &[String],
    ) -> Option<&Arc<Relation>> {
        let name = WrittenName { schema: schema.map(str::to_owned), name: name.to_owned() };
        self.find(&name, search_path)
    }

    /// The system tables.
    pub fn system_tables(&self) -> impl Iterator<Item = &Arc<Relation>> {
        self.relations.range(FIRST_SYSTEM_ID..).map(|(_, relation)| relation)
    }

    /// The id that the next relation will get.
    pub fn next_id(&self) -> RelationId {
        self.next_id
    }

    /// This catalog, in which no new relation gets an id below `id`.
    #[must_use]
    pub fn with_next_id(&self, id: RelationId) -> Catalog {
        Catalog { next_id: self.next_id.max(id), ..self.clone() }
    }

    /// This catalog, for a statement that makes only views, and has been given these `ids` for
    /// them. Any further view gets an unused one.
    #[must_use]
    pub fn with_reserved(&self, ids: &Range<RelationId>) -> Catalog {
        Catalog { reserved: ids.start.0..ids.end.0, ..self.with_next_id(ids.end) }
    }

    /// The stream, table or view that `name` means under `search_path`.
    pub fn resolve(&self, name: &ObjectName, search_path: &[String]) -> Result<&Arc<Relation>> {
        let relation = self.resolve_any(name, search_path)?;
        scope::check_readable(relation).map(|()| relation)
    }

    /// Like [`resolve`](Self::resolve), but it may be a sink or an index too.
    pub fn resolve_any(&self, name: &ObjectName, search_path: &[String]) -> Result<&Arc<Relation>> {
        self.require(&WrittenName::of(name)?, search_path)
    }

    /// Like [`resolve`](Self::resolve), for a statement that says which `kind` it expects.
    pub fn resolve_kind(
        &self,
        kind: ObjectKind,
        name: &ObjectName,
        search_path: &[String],
    ) -> Result<&Arc<Relation>> {
        let relation = self.resolve_any(name, search_path)?;
        expect_kind(relation, kind).map(|()| relation)
    }

    fn identities(&self) -> BTreeSet<RelationId> {
        self.relations.values().map(|relation| relation.identity).collect()
    }

    fn find(&self, name: &WrittenName, search_path: &[String]) -> Option<&Arc<Relation>> {
        let named = |schema: &str| self.names.get(&RelationName::new(schema, &name.name));
        let on_path = || search_path.iter().find_map(|schema| named(schema));
        self.get(*match &name.schema {
            Some(schema) => named(schema),
            None if search_path.iter().any(|schema| schema == CATALOG_SCHEMA) => on_path(),
            None => named(CATALOG_SCHEMA).or_else(on_path),
        }?)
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
        match self.relations.get(&relation.id) {
            Some(old) => drop(Arc::make_mut(&mut self.names).remove(&old.name)),
            None if relation.id < FIRST_SYSTEM_ID => {
                Arc::make_mut(&mut self.order).push(relation.id)
            }
            None => {}
        }
        Arc::make_mut(&mut self.names).insert(relation.name.clone(), relation.id);
        Arc::make_mut(&mut self.relations).insert(relation.id, Arc::new(relation));
    }

    fn remove(&mut self, id: RelationId) {
        if let Some(relation) = Arc::make_mut(&mut self.relations).remove(&id) {
            Arc::make_mut(&mut self.names).remove(&relation.name);
            Arc::make_mut(&mut self.order).retain(|other| *other != id);
        }
    }
}

fn expect_kind(relation: &Relation, kind: ObjectKind) -> Result<()> {
    let actual = relation.object_kind();
    if actual == kind {
        return Ok(());
    }
    let a = |kind| format!("{} {kind}", if kind == ObjectKind::Index { "an" } else { "a" });
    let hint =
        format!("It is {}: write {} instead of {}.", a(actual), actual.keyword(), kind.keyword());
    let message = format!("\"{}\" is not {}", relation.name, a(kind));
    Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message).with_hint(hint))
}

//! Who asks, and of which catalog.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use datafusion::common::config::{ConfigEntry, ConfigExtension, ExtensionOptions};
use datafusion::common::internal_err;
use freshet_types::{RelationId, Result};

use super::oid::{self, Kind};
use super::{Backend, Signal};
use crate::catalog::{
    CATALOG_SCHEMA, Catalog, PUBLIC_SCHEMA, Privilege, Relation, RelationKind, Role, RoleId,
    SYSTEM_SCHEMA, SessionFacts,
};

/// The schemas whose ids are fixed. `public` has its own only until it is dropped.
const FIXED_SCHEMAS: [(u32, &str); 3] = [
    (oid::CATALOG_SCHEMA, CATALOG_SCHEMA),
    (13_000, "information_schema"),
    (14_000, SYSTEM_SCHEMA),
];
const FIRST_PUBLIC: u32 = 2200;

/// All that one execution of a statement can learn about the database's objects.
#[derive(Clone)]
pub struct Viewpoint {
    /// The catalog at the instant that it reads.
    pub catalog: Arc<Catalog>,
    /// Its session.
    pub session: Arc<SessionFacts>,
    /// The schemas in which it looks for names.
    pub search_path: Arc<[String]>,
    /// What only the engine knows.
    pub host: Arc<dyn Host>,
}

/// The engine, at the instant that a statement reads.
pub trait Host: Send + Sync {
    /// How much a stored relation holds.
    fn size(&self, relation: RelationId) -> Result<Size>;

    /// The built-in run-time parameters.
    fn settings(&self) -> Vec<Setting>;

    /// Sets the parameter `name`, or without a `value` resets it, once the statement has ended. If
    /// it `is_local`, that lasts until the transaction does. Gives the value as `SHOW` will.
    fn set(&self, name: &str, value: Option<&str>, is_local: bool) -> Result<String>;

    /// The connections that are open now.
    fn backends(&self) -> Vec<Backend>;

    /// The one of them that has this number.
    fn backend(&self, pid: i32) -> Option<Backend>;

    /// Whether the role that asks may see the queries of `backend`, and interrupt it.
    fn oversees(&self, backend: &Backend) -> bool;

    /// Interrupts the connection with this number, if it is still open.
    fn signal(&self, pid: i32, signal: Signal);
}

/// How much a relation holds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Size {
    /// The number of its rows.
    pub rows: u64,
    /// Their bytes, before compression.
    pub bytes: u64,
    /// The bytes that a view's operators keep.
    pub state_bytes: u64,
}

/// A run-time parameter, as `pg_settings` describes it.
#[derive(Clone, Debug)]
pub struct Setting {
    /// Its name, as `SHOW` spells it.
    pub name: &'static str,
    /// Its value in a session that has set nothing.
    pub default: &'static str,
    /// `bool`, `enum`, `integer` or `string`.
    pub vartype: &'static str,
    /// `user` if a session can set it, and otherwise `internal`.
    pub context: &'static str,
}

impl Viewpoint {
    /// Every schema with its id, those of the system first.
    pub(super) fn schemas(&self) -> impl Iterator<Item = (u32, &str)> {
        let own = self.catalog.schemas().filter_map(|name| Some((self.schema_oid(name)?, name)));
        FIXED_SCHEMAS.into_iter().chain(own)
    }

    pub(super) fn schema_oid(&self, name: &str) -> Option<u32> {
        match self.catalog.schema_id(name) {
            Some(1) if name == PUBLIC_SCHEMA => Some(FIRST_PUBLIC),
            Some(id) => Some(Kind::Schema.oid(id)),
            None => FIXED_SCHEMAS.iter().find(|(_, fixed)| *fixed == name).map(|(oid, _)| *oid),
        }
    }

    pub(super) fn schema_name(&self, oid: u32) -> Option<&str> {
        self.schemas().find(|(known, _)| *known == oid).map(|(_, name)| name)
    }

    /// The schemas of the search path that exist, in order, and perhaps the `pg_catalog` that is
    /// searched without being named.
    pub(super) fn path(&self, with_implicit: bool) -> Vec<&str> {
        let mut path = Vec::new();
        for schema in self.search_path.iter().map(String::as_str) {
            if self.schema_oid(schema).is_some() && !path.contains(&schema) {
                path.push(schema);
            }
        }
        if with_implicit && !path.contains(&CATALOG_SCHEMA) {
            path.insert(0, CATALOG_SCHEMA);
        }
        path
    }

    pub(super) fn role(&self, oid: u32) -> Option<&Role> {
        self.catalog.access().roles().find(|role| oid::of_role(role.id) == oid)
    }

    /// The role that asks. One that has been dropped may do nothing.
    pub(super) fn user(&self) -> RoleId {
        self.catalog.access().named(&self.session.user).map_or(RoleId::PUBLIC, |role| role.id)
    }

    /// The name of the role that owns everything.
    pub(super) fn owner(&self) -> &str {
        self.role(oid::OWNER).map_or(crate::catalog::SUPERUSER, |role| &role.name)
    }

    pub(super) fn is_superuser(&self) -> bool {
        self.catalog.access().is_superuser(self.user())
    }

    pub(super) fn may(&self, privilege: Privilege, relation: &Relation) -> bool {
        self.catalog.access().allows(self.user(), relation, privilege)
    }

    /// The size of `relation`. That tells of its rows, so it is only for those who may read them.
    pub(super) fn size(&self, relation: &Relation) -> Result<Option<Size>> {
        let read = relation.index().and_then(|index| self.catalog.get(index.on));
        match relation.kind {
            _ if !self.may(Privilege::Select, read.map_or(relation, AsRef::as_ref)) => Ok(None),
            RelationKind::Alias(_) | RelationKind::System => Ok(Some(Size::default())),
            _ => self.host.size(relation.id).map(Some),
        }
    }
}

impl fmt::Debug for Viewpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Viewpoint").field(&self.session.user).finish()
    }
}

// DataFusion hands its options to every function that it calls, so a viewpoint travels as one.
impl ConfigExtension for Viewpoint {
    const PREFIX: &'static str = "viewpoint";
}

impl ExtensionOptions for Viewpoint {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, _: &str) -> datafusion::common::Result<()> {
        internal_err!("a viewpoint has no option {key}")
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}

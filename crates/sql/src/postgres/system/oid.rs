//! Object ids. Each follows from an id of our catalog, so it needs no storage, outlasts a restart,
//! a `RENAME` and a `CREATE OR REPLACE`, and is never used again. No two objects share one, even of
//! different kinds.
//!
//! What PostgreSQL itself has, such as `pg_class` or `integer`, has PostgreSQL's id.

use crate::catalog::{Relation, RelationKind, RoleId};

/// The schema `pg_catalog`.
pub const CATALOG_SCHEMA: u32 = 11;
/// The first superuser, who owns everything.
pub const OWNER: u32 = 10;
/// The one database.
pub const DATABASE: u32 = 5;
/// The access method of tables.
pub const HEAP: u32 = 2;
/// The access method of indexes.
pub const BTREE: u32 = 403;
/// The language `sql`.
pub const SQL: u32 = 14;

/// The table `pg_class`.
pub const PG_CLASS: u32 = 1259;
/// The table `pg_constraint`.
pub const PG_CONSTRAINT: u32 = 2606;
/// The table `pg_namespace`.
pub const PG_NAMESPACE: u32 = 2615;
/// The table `pg_rewrite`.
pub const PG_REWRITE: u32 = 2618;

/// System tables from here up are views in PostgreSQL.
pub const FIRST_VIEW: u32 = 12_000;
/// The tables of the schema `freshet` count from here.
pub const FIRST_OWN_TABLE: u32 = 15_000;

/// Tools take anything below this for part of the system.
const FIRST_USER: u32 = 16_384;
/// Functions have the ids from here to [`FIRST_DEFAULT`].
const FIRST_FUNCTION: u32 = 1 << 29;
/// The defaults of columns have those from here up.
const FIRST_DEFAULT: u32 = 1 << 30;

/// How many object ids each id of our catalog is given.
const STRIDE: u32 = 8;

/// What an id of our catalog can stand for.
#[derive(Clone, Copy)]
pub enum Kind {
    Relation,
    /// The index that PostgreSQL would have for a table's primary key.
    KeyIndex,
    /// A table's primary key as a constraint.
    Key,
    /// The rule that PostgreSQL would have for a view's query.
    Rule,
    Schema,
    Role,
}

impl Kind {
    /// The object id for `id`.
    pub fn oid(self, id: u32) -> u32 {
        id.wrapping_mul(STRIDE).wrapping_add(FIRST_USER + self as u32)
    }

    /// The reverse, if `oid` is of this kind.
    pub fn id(self, oid: u32) -> Option<u32> {
        let offset = oid.checked_sub(FIRST_USER).filter(|_| oid < FIRST_FUNCTION)?;
        (offset % STRIDE == self as u32).then_some(offset / STRIDE)
    }
}

impl Relation {
    /// Its object id, if a user made it.
    pub(crate) fn own_oid(&self) -> Option<u32> {
        (!matches!(self.kind, RelationKind::System)).then(|| Kind::Relation.oid(self.identity.0))
    }
}

/// That of a role; 0 for `PUBLIC`.
pub fn of_role(role: RoleId) -> u32 {
    match role {
        RoleId::PUBLIC => 0,
        RoleId::FIRST => OWNER,
        RoleId(id) => Kind::Role.oid(id),
    }
}

/// That of a function, which has no identity but its name: an FNV-1a hash of that.
pub fn of_function(name: &str) -> u32 {
    let step = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    FIRST_FUNCTION + name.bytes().fold(0x811c_9dc5, step) % (FIRST_DEFAULT - FIRST_FUNCTION)
}

/// That of the default of a column. A relation has fewer than 2¹¹.
pub fn of_default(relation: u32, column: usize) -> u32 {
    FIRST_DEFAULT | relation << 11 | column as u32
}

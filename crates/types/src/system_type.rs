//! The types of the columns of `pg_catalog`. Queries compute with them; no table declares them.
//!
//! Each borrows the Arrow form of an ordinary type, and has its own object id and its own text and
//! binary forms.
//!
//! A *reference* such as `regclass` is an object id that prints as a name. Nothing that prints has a
//! catalog at hand, so the value carries both: four big-endian bytes, by which it sorts, and then
//! the name.

use crate::SqlType;

/// A type of PostgreSQL's catalog.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SystemType {
    /// `oid`: 32 bits without a sign.
    Oid,
    /// `xid`, the id of a transaction.
    Xid,
    /// `name`, an identifier.
    Name,
    /// `"char"`: one ASCII character, or none.
    Char,
    /// `pg_node_tree`, an expression. Here it is SQL text.
    NodeTree,
    /// `aclitem`, the privileges of one role.
    AclItem,
    /// `int2vector`: an array that counts from 0 and prints as `1 2`.
    Int2Vector,
    /// `oidvector`, likewise.
    OidVector,
    /// The one `record` there is: an element of a `smallint` array, and its position.
    Subscripted,
    /// `regclass`, a reference to a relation.
    RegClass,
    /// `regtype`, a reference to a type.
    RegType,
    /// `regproc`, a reference to a function.
    RegProc,
    /// `regprocedure`, a reference to a function that prints its parameters too.
    RegProcedure,
    /// `regnamespace`, a reference to a schema.
    RegNamespace,
    /// `regrole`, a reference to a role.
    RegRole,
}

/// Each type with its name, its object id, and that of its array if there can be one.
const FACTS: [(SystemType, &str, u32, Option<u32>); 15] = [
    (SystemType::Oid, "oid", 26, Some(1028)),
    (SystemType::Xid, "xid", 28, Some(1011)),
    (SystemType::Name, "name", 19, Some(1003)),
    (SystemType::Char, "char", 18, Some(1002)),
    (SystemType::NodeTree, "pg_node_tree", 194, None),
    (SystemType::AclItem, "aclitem", 1033, Some(1034)),
    (SystemType::Int2Vector, "int2vector", 22, None),
    (SystemType::OidVector, "oidvector", 30, None),
    (SystemType::Subscripted, "record", 2249, None),
    (SystemType::RegClass, "regclass", 2205, Some(2210)),
    (SystemType::RegType, "regtype", 2206, Some(2211)),
    (SystemType::RegProc, "regproc", 24, Some(1008)),
    (SystemType::RegProcedure, "regprocedure", 2202, Some(2207)),
    (SystemType::RegNamespace, "regnamespace", 4089, Some(4090)),
    (SystemType::RegRole, "regrole", 4096, Some(4097)),
];

impl SystemType {
    /// All of them.
    pub fn all() -> impl Iterator<Item = Self> {
        FACTS.into_iter().map(|(ty, ..)| ty)
    }

    /// The type with this name in `pg_type`.
    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|ty| ty.name() == name)
    }

    /// Its name in `pg_type`.
    pub fn name(self) -> &'static str {
        FACTS[self as usize].1
    }

    /// Its object id.
    pub fn oid(self) -> u32 {
        FACTS[self as usize].2
    }

    /// The object id of an array of it, if there can be one.
    pub fn array_oid(self) -> Option<u32> {
        FACTS[self as usize].3
    }

    /// Whether it is an object id that prints as a name.
    pub fn is_reference(self) -> bool {
        self.name().starts_with("reg")
    }

    /// The type of the elements of a vector.
    pub fn element(self) -> Option<SqlType> {
        match self {
            Self::Int2Vector => Some(SqlType::SmallInt),
            Self::OidVector => Some(SqlType::OID),
            _ => None,
        }
    }

    /// The ordinary type whose Arrow form it has.
    pub fn form(self) -> SqlType {
        match self {
            Self::Oid | Self::Xid => SqlType::BigInt,
            Self::Name | Self::Char | Self::NodeTree | Self::AclItem => SqlType::Text,
            Self::Int2Vector | Self::Subscripted => SqlType::Array(Box::new(SqlType::SmallInt)),
            Self::OidVector => SqlType::Array(Box::new(SqlType::BigInt)),
            _ => SqlType::Bytea,
        }
    }

    /// Its size as PostgreSQL stores it, or -1 if that varies.
    pub(crate) fn size(self) -> i16 {
        match self {
            Self::Char => 1,
            Self::Name => 64,
            Self::AclItem => 12,
            Self::NodeTree | Self::Int2Vector | Self::OidVector | Self::Subscripted => -1,
            _ => 4,
        }
    }

    /// The value of a reference to `oid`. Without a name it prints as the number, or 0 as `-`.
    pub fn reference(oid: u32, name: Option<&str>) -> Vec<u8> {
        let number = if oid == 0 { "-".to_owned() } else { oid.to_string() };
        [&oid.to_be_bytes(), name.unwrap_or(&number).as_bytes()].concat()
    }

    /// The object id in the value of a reference, and what it prints as.
    pub fn referent(value: &[u8]) -> (u32, &[u8]) {
        value.split_first_chunk().map_or((0, value), |(oid, name)| (u32::from_be_bytes(*oid), name))
    }
}

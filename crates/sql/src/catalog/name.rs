//! Names of relations: as written in a statement, and in full.

use std::fmt;

use datafusion::common::TableReference;
use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::ObjectName;
use sqlparser::keywords::{
    ALL_KEYWORDS, ALL_KEYWORDS_INDEX, RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_TABLE_ALIAS,
};

use crate::parse::is_reserved;
use crate::postgres::identifier;

/// The schema that exists from the start.
pub const PUBLIC_SCHEMA: &str = "public";
/// The schema of the system tables.
pub const SYSTEM_SCHEMA: &str = "freshet";
/// The schema of PostgreSQL's catalog tables, which is on every search path.
pub const CATALOG_SCHEMA: &str = "pg_catalog";

/// Whether `schema` belongs to the system, so that users can neither change nor fill it.
pub(super) fn is_system_schema(schema: &str) -> bool {
    matches!(schema, SYSTEM_SCHEMA | CATALOG_SCHEMA | "information_schema")
}

/// The full name of a relation. It prints without the schema if that is `public`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RelationName {
    /// The schema.
    pub schema: String,
    /// The name within it.
    pub name: String,
}

impl RelationName {
    /// The relation `name` in `schema`.
    pub fn new(schema: impl Into<String>, name: impl Into<String>) -> Self {
        Self { schema: schema.into(), name: name.into() }
    }

    /// The name as a statement spells it; the schema `public` appears only if `qualified`.
    pub fn to_sql(&self, qualified: bool) -> String {
        if qualified || self.schema != PUBLIC_SCHEMA {
            format!("{}.{}", quoted(&self.schema), quoted(&self.name))
        } else {
            quoted(&self.name)
        }
    }
}

impl fmt::Display for RelationName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.schema != PUBLIC_SCHEMA {
            write!(f, "{}.", self.schema)?;
        }
        f.write_str(&self.name)
    }
}

/// `name` as an identifier, in quotes unless it reads back the same without them.
pub(super) fn quoted(name: &str) -> String {
    let plain = name.starts_with(|c: char| c.is_ascii_lowercase() || c == '_')
        && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_');
    let keyword = ALL_KEYWORDS.binary_search(&name.to_ascii_uppercase().as_str());
    let keyword = keyword.ok().and_then(|index| ALL_KEYWORDS_INDEX.get(index));
    let special = keyword.is_some_and(|keyword| {
        RESERVED_FOR_TABLE_ALIAS.contains(keyword) || RESERVED_FOR_COLUMN_ALIAS.contains(keyword)
    });
    if plain && !special && !is_reserved(name) {
        name.to_owned()
    } else {
        format!("\"{}\"", name.replace('"', "\"\""))
    }
}

/// A name as a statement gives it, which may leave the schema to the search path.
///
/// A data directory is one database that answers to any name, so a third part is ignored.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct WrittenName {
    pub schema: Option<String>,
    pub name: String,
}

impl WrittenName {
    pub fn of(name: &ObjectName) -> Result<Self> {
        let parts: Option<Vec<_>> =
            name.0.iter().map(|part| part.as_ident().map(identifier)).collect();
        match parts.as_deref() {
            Some([name]) => Ok(Self { schema: None, name: name.clone() }),
            Some([schema, name] | [_, schema, name]) => {
                Ok(Self { schema: Some(schema.clone()), name: name.clone() })
            }
            _ => Err(Error::new(
                SqlState::SYNTAX_ERROR,
                format!("improper qualified name (too many dotted names): {name}"),
            )),
        }
    }

    /// The error for a name that means nothing.
    pub fn undefined(&self, noun: &str) -> Error {
        Error::new(SqlState::UNDEFINED_TABLE, format!("{noun} \"{self}\" does not exist"))
    }
}

impl From<&TableReference> for WrittenName {
    fn from(reference: &TableReference) -> Self {
        Self { schema: reference.schema().map(str::to_owned), name: reference.table().to_owned() }
    }
}

impl fmt::Display for WrittenName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(schema) = &self.schema {
            write!(f, "{schema}.")?;
        }
        f.write_str(&self.name)
    }
}

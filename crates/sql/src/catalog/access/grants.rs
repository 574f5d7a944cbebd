//! Granting and revoking privileges on relations, present and future.

use std::collections::BTreeMap;
use std::sync::Arc;

use freshet_types::{Error, Notice, RelationId, Result, SqlState};
use serde::{Deserialize, Serialize};
use sqlparser::ast::{ObjectName, Spanned};

use super::{Grants, RoleId};
use crate::catalog::create::undefined_schema;
use crate::catalog::name::is_system_schema;
use crate::catalog::scope::check_readable;
use crate::catalog::{Catalog, Edit, Relation, RelationKind};
use crate::parse::Securable;

/// The key of the default privileges that hold in every schema.
const ANY_SCHEMA: &str = "";

/// Something that a role may do to a relation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Privilege {
    /// Read its rows, in any way.
    Select,
    /// Add rows.
    Insert,
    /// Change rows.
    Update,
    /// Remove rows.
    Delete,
    /// Remove all rows.
    Truncate,
}

impl Privilege {
    /// What `GRANT ALL` gives.
    pub const ALL: [Privilege; 5] =
        [Self::Select, Self::Insert, Self::Update, Self::Delete, Self::Truncate];

    /// Its keyword.
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Select => "SELECT",
            Self::Insert => "INSERT",
            Self::Update => "UPDATE",
            Self::Delete => "DELETE",
            Self::Truncate => "TRUNCATE",
        }
    }

    /// The privilege with this keyword, in any case.
    pub fn named(keyword: &str) -> Option<Privilege> {
        Self::ALL.into_iter().find(|privilege| privilege.keyword().eq_ignore_ascii_case(keyword))
    }
}

impl Catalog {
    /// Ends a DDL statement: gives the relations that were not there `before` their default
    /// privileges, and forgets the grants on what is gone.
    pub(in crate::catalog) fn settle_access(&mut self, before: &Catalog) {
        if self.access.grants.is_empty() && self.access.defaults.is_empty() {
            return;
        }
        let mut access = super::Access::clone(&self.access);
        let (old, new) = (before.identities(), self.identities());
        access.grants.retain(|relation, _| new.contains(&RelationId(*relation)));
        access.defaults.retain(|schema, _| schema == ANY_SCHEMA || self.has_schema(schema));
        for relation in self.with_rows().filter(|relation| !old.contains(&relation.identity)) {
            let defaults = [ANY_SCHEMA, &relation.name.schema].map(|it| access.defaults.get(it));
            for (role, privileges) in defaults.into_iter().flatten().flatten() {
                let grants = access.grants.entry(relation.identity.0).or_default();
                grants.entry(*role).or_default().extend(privileges);
            }
        }
        self.access = Arc::new(access);
    }

    /// The users' relations, less the sinks and indexes, which no statement reads or writes.
    fn with_rows(&self) -> impl Iterator<Item = &Arc<Relation>> {
        self.relations().filter(|relation| check_readable(relation).is_ok())
    }

    fn has_schema(&self, name: &str) -> bool {
        self.schemas.contains_key(name)
    }
}

impl Edit<'_> {
    pub(super) fn change_privileges(
        &mut self,
        grant: bool,
        on: &Securable,
        privileges: &[Privilege],
        grantees: &[String],
    ) -> Result<()> {
        let grantee = |name: &String| match name.as_str() {
            "public" => Ok(RoleId::PUBLIC),
            name => self.catalog.access.require(name).map(|role| role.id),
        };
        let roles: Vec<_> = grantees.iter().map(grantee).collect::<Result<_>>()?;
        let change = Change { grant, privileges, roles: &roles };
        match on {
            Securable::Relations(names) => {
                let ids = names.iter().map(|name| self.grantable(name));
                let ids: Vec<_> = ids.collect::<Result<_>>()?;
                change.apply(&mut self.access_mut().grants, ids);
            }
            Securable::Schemas(schemas) => {
                self.check_schemas(schemas, false)?;
                let within =
                    self.catalog.with_rows().filter(|it| schemas.contains(&it.name.schema));
                let ids: Vec<_> = within.map(|relation| relation.identity.0).collect();
                change.apply(&mut self.access_mut().grants, ids);
            }
            Securable::Future(schemas) => {
                self.check_schemas(schemas, false)?;
                let any = schemas.is_empty().then(|| ANY_SCHEMA.to_owned());
                change.apply(&mut self.access_mut().defaults, schemas.iter().cloned().chain(any));
            }
            Securable::Open { schemas, falls_short } => {
                self.check_schemas(schemas, true)?;
                self.notices.extend(falls_short.then(|| shortfall(grant)));
            }
        }
        Ok(())
    }

    pub(super) fn revoke_everything(&mut self, name: &str) -> Result<()> {
        let access = self.access_mut();
        let role = access.require(name)?.id;
        let revoke = |grants: &mut Grants| {
            grants.remove(&role);
            !grants.is_empty()
        };
        access.grants.retain(|_, grants| revoke(grants));
        access.defaults.retain(|_, grants| revoke(grants));
        Ok(())
    }

    fn grantable(&self, name: &ObjectName) -> Result<u32> {
        let locate = |error| self.statement.locate(error, name.span());
        let relation = self.catalog.resolve(name, self.search_path).map_err(locate)?;
        if matches!(relation.kind, RelationKind::System) {
            return Err(locate(fixed_privileges(&format!("system table \"{}\"", relation.name))));
        }
        Ok(relation.identity.0)
    }

    fn check_schemas(&self, schemas: &[String], system_too: bool) -> Result<()> {
        schemas.iter().try_for_each(|name| match is_system_schema(name) {
            true if system_too => Ok(()),
            true => Err(fixed_privileges(&format!("the tables of schema \"{name}\""))),
            false if self.catalog.has_schema(name) => Ok(()),
            false => Err(undefined_schema(name)),
        })
    }
}

/// What one statement grants or revokes.
struct Change<'a> {
    grant: bool,
    privileges: &'a [Privilege],
    roles: &'a [RoleId],
}

impl Change<'_> {
    fn apply<K: Ord>(&self, all: &mut BTreeMap<K, Grants>, keys: impl IntoIterator<Item = K>) {
        for key in keys {
            let grants = all.entry(key).or_default();
            for role in self.roles {
                let held = grants.entry(*role).or_default();
                match self.grant {
                    true => held.extend(self.privileges),
                    false => held.retain(|privilege| !self.privileges.contains(privilege)),
                }
            }
            grants.retain(|_, held| !held.is_empty());
        }
        all.retain(|_, grants| !grants.is_empty());
    }
}

fn fixed_privileges(what: &str) -> Error {
    Error::new(SqlState::INVALID_GRANT_OPERATION, format!("cannot change privileges on {what}"))
        .with_hint("Create a view of it WITH (materialized = false), and grant that.")
}

fn shortfall(grant: bool) -> Notice {
    match grant {
        true => Notice::warning("not all privileges were granted")
            .with_hint("Only superusers can create anything."),
        false => Notice::warning("not all privileges could be revoked").with_hint(
            "Every role may connect, and use schemas and functions. Revoke privileges on \
             relations, or use ALTER ROLE … NOLOGIN.",
        ),
    }
}

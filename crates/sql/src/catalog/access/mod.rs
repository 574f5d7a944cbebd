//! Roles, and what each may do to which relation.
//!
//! There are no owners: superusers define everything, and all others have only what was granted to
//! them, to a role of which they are a member, or to `PUBLIC`. Grants go by identity, so they
//! follow a `RENAME` or a new version, and a later role or relation of the same name starts with none.
//!
//! This module keeps the facts and answers questions. The engine's session does the enforcing.

mod grants;
mod roles;
mod verifier;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use freshet_types::{Error, RelationId, Result, SqlState};
use serde::{Deserialize, Serialize};

pub use self::grants::Privilege;
pub use self::roles::{Role, RoleId, SUPERUSER};
pub use self::verifier::Verifier;
use super::{Catalog, Edit, Relation, RelationKind, SYSTEM_SCHEMA};
use crate::parse::AccessChange;

/// What each role was granted on one thing. No set is empty.
type Grants = BTreeMap<RoleId, BTreeSet<Privilege>>;

/// All roles and privileges at one instant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Access {
    /// In id order.
    roles: Vec<Role>,
    next_role: RoleId,
    /// By the identity of the relation.
    grants: BTreeMap<u32, Grants>,
    /// What new relations are given, by their schema. The empty name stands for any schema.
    defaults: BTreeMap<String, Grants>,
    /// Made with the first password, and kept; see [`Access::verifier`].
    decoy: Option<Verifier>,
}

impl Default for Access {
    fn default() -> Self {
        Self {
            roles: vec![Role::first()],
            next_role: RoleId(RoleId::FIRST.0 + 1),
            grants: BTreeMap::new(),
            defaults: BTreeMap::new(),
            decoy: None,
        }
    }
}

impl Access {
    /// Every role, in the order of their making.
    pub fn roles(&self) -> impl Iterator<Item = &Role> {
        self.roles.iter()
    }

    /// The role with this id, unless it was dropped.
    pub fn role(&self, id: RoleId) -> Option<&Role> {
        self.roles.binary_search_by_key(&id, |role| role.id).ok().map(|at| &self.roles[at])
    }

    /// The role called `name`.
    pub fn named(&self, name: &str) -> Option<&Role> {
        self.roles.iter().find(|role| role.name == name)
    }

    /// Like [`named`](Self::named), for a role that must exist.
    pub fn require(&self, name: &str) -> Result<&Role> {
        self.named(name).ok_or_else(|| {
            Error::new(SqlState::UNDEFINED_OBJECT, format!("role \"{name}\" does not exist"))
        })
    }

    /// Whether `role` is a superuser. Members do not inherit that.
    pub fn is_superuser(&self, role: RoleId) -> bool {
        self.role(role).is_some_and(|role| role.superuser)
    }

    /// Whether `member` is `role`, or a member of it through any number of others.
    pub fn is_member(&self, member: RoleId, role: RoleId) -> bool {
        self.memberships(member).contains(&role)
    }

    /// Whether `role` has `privilege` on `relation`.
    ///
    /// Any role may read `pg_catalog` and `information_schema`. The tables in `freshet` tell of
    /// every relation's rows, so they are for superusers.
    pub fn allows(&self, role: RoleId, relation: &Relation, privilege: Privilege) -> bool {
        match self.role(role) {
            None => false,
            Some(role) if role.superuser => true,
            Some(_) if relation.id >= super::FIRST_SYSTEM_ID => {
                privilege == Privilege::Select && relation.name.schema != SYSTEM_SCHEMA
            }
            Some(_) => self.grants.get(&relation.identity.0).is_some_and(|grants| {
                let mut holders = self.memberships(role).into_iter().chain([RoleId::PUBLIC]);
                holders.any(|it| grants.get(&it).is_some_and(|held| held.contains(&privilege)))
            }),
        }
    }

    /// What was granted on the `relation` of this identity, and to which role or [`RoleId::PUBLIC`].
    pub fn grants(&self, relation: RelationId) -> impl Iterator<Item = (RoleId, Privilege)> {
        let grants = self.grants.get(&relation.0).into_iter().flatten();
        grants.flat_map(|(role, held)| held.iter().map(|privilege| (*role, *privilege)))
    }

    /// Whether clients must give a password, which they must once [`SUPERUSER`] has one.
    pub fn is_protected(&self) -> bool {
        self.role(RoleId::FIRST).is_some_and(Role::has_password)
    }

    /// What to check the password of `user` against.
    ///
    /// For a name that has none it is a decoy, which no password matches. Its salt is the same
    /// every time, as a real one is, so a client cannot tell which roles exist.
    pub fn verifier(&self, user: &str) -> Verifier {
        let decoy = Verifier::decoy(self.decoy.as_ref(), user);
        self.named(user).and_then(|role| role.password.clone()).unwrap_or(decoy)
    }

    /// `role`, if it exists, and all roles of which it is a member.
    fn memberships(&self, role: RoleId) -> BTreeSet<RoleId> {
        let (mut found, mut pending) = (BTreeSet::new(), vec![role]);
        while let Some(id) = pending.pop() {
            if let Some(role) = self.role(id).filter(|_| found.insert(id)) {
                pending.extend(&role.member_of);
            }
        }
        found
    }
}

impl Catalog {
    /// This catalog with `password`, or the verifier that it spells, as that of [`SUPERUSER`].
    pub fn with_password(&self, password: &str) -> Result<Catalog> {
        let mut catalog = self.clone();
        // A new salt at every start would tell this role from a decoy.
        if !self.access.verifier(SUPERUSER).matches_password(password) {
            Arc::make_mut(&mut catalog.access).set_password(RoleId::FIRST, password)?;
        }
        Ok(catalog)
    }

    /// This catalog with the given aliases as relations that a plan scans, rather than inlines.
    ///
    /// Such a plan cannot evaluate any of its expressions on rows that the alias filters out.
    pub fn sealing(&self, aliases: &BTreeSet<RelationId>) -> Catalog {
        let mut catalog = self.clone();
        let relations = Arc::make_mut(&mut catalog.relations);
        for alias in aliases.iter().filter_map(|id| self.get(*id)) {
            let sealed = Relation { kind: RelationKind::System, ..Relation::clone(alias) };
            relations.insert(alias.id, Arc::new(sealed));
        }
        catalog
    }
}

impl Edit<'_> {
    pub(super) fn change_access(&mut self, change: &AccessChange) -> Result<()> {
        match change {
            AccessChange::CreateRole { name, options, in_roles } => {
                self.create_role(name, options)?;
                self.change_membership(true, in_roles, std::slice::from_ref(name))
            }
            AccessChange::AlterRole { name, options } => self.alter_role(name, options),
            AccessChange::RenameRole { name, to } => self.rename_role(name, to),
            AccessChange::DropRoles { names, if_exists } => {
                names.iter().try_for_each(|name| self.drop_role(name, *if_exists))
            }
            AccessChange::DropOwned(names) => {
                names.iter().try_for_each(|name| self.revoke_everything(name))
            }
            AccessChange::Membership { grant, roles, members } => {
                self.change_membership(*grant, roles, members)
            }
            AccessChange::Privileges { grant, on, privileges, grantees } => {
                self.change_privileges(*grant, on, privileges, grantees)
            }
        }
    }

    fn access_mut(&mut self) -> &mut Access {
        Arc::make_mut(&mut self.catalog.access)
    }
}

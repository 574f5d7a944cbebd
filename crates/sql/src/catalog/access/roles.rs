//! Making, changing and dropping roles, and their membership in one another.

use std::collections::BTreeSet;

use freshet_types::{Error, Notice, RelationId, Result, SqlState};
use serde::{Deserialize, Serialize};

use super::{Access, Verifier};
use crate::catalog::Edit;
use crate::catalog::drop::describe;
use crate::parse::{Password, RoleOptions};

/// The superuser that every database has, and that cannot be dropped, renamed or demoted.
pub const SUPERUSER: &str = "freshet";

/// The most roles. All are written anew with every change to the catalog.
const MAX_ROLES: usize = 10_000;

/// The longest name, as in PostgreSQL.
const MAX_NAME_BYTES: usize = 63;

/// A role's identity, which outlasts a `RENAME` and is never used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct RoleId(pub u32);

impl RoleId {
    /// Stands for all roles in a grant.
    pub const PUBLIC: RoleId = RoleId(0);
    /// That of [`SUPERUSER`].
    pub const FIRST: RoleId = RoleId(1);
}

/// A user, or a group of them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Role {
    /// Its identity.
    pub id: RoleId,
    /// Its present name.
    pub name: String,
    /// Whether it may do anything.
    pub superuser: bool,
    /// Whether a client may connect as it.
    pub login: bool,
    /// The roles that were granted to it.
    pub member_of: BTreeSet<RoleId>,
    pub(super) password: Option<Verifier>,
}

impl Role {
    pub(super) fn first() -> Role {
        Role { superuser: true, login: true, ..Role::new(RoleId::FIRST, SUPERUSER) }
    }

    fn new(id: RoleId, name: &str) -> Role {
        let (name, member_of) = (name.to_owned(), BTreeSet::new());
        Role { id, name, superuser: false, login: false, member_of, password: None }
    }

    /// Whether it has a password.
    pub fn has_password(&self) -> bool {
        self.password.is_some()
    }
}

impl Access {
    /// An empty `password` takes the role's away.
    pub(super) fn set_password(&mut self, id: RoleId, password: &str) -> Result<()> {
        let verifier = (!password.is_empty()).then(|| Verifier::of(password)).transpose()?;
        if self.decoy.is_none() {
            self.decoy = Some(Verifier::random()?);
        }
        self.change(id, |role| role.password = verifier);
        Ok(())
    }

    fn change(&mut self, id: RoleId, change: impl FnOnce(&mut Role)) {
        if let Some(role) = self.roles.iter_mut().find(|role| role.id == id) {
            change(role);
        }
    }

    fn check_name_is_free(&self, name: &str) -> Result<()> {
        let (state, problem) = if matches!(name, "public" | "none") || name.starts_with("pg_") {
            (SqlState::RESERVED_NAME, format!("role name \"{name}\" is reserved"))
        } else if name.len() > MAX_NAME_BYTES {
            (SqlState::NAME_TOO_LONG, format!("a role name has at most {MAX_NAME_BYTES} bytes"))
        } else if self.named(name).is_some() {
            (SqlState::DUPLICATE_OBJECT, format!("role \"{name}\" already exists"))
        } else {
            return Ok(());
        };
        Err(Error::new(state, problem))
    }
}

impl Edit<'_> {
    pub(super) fn create_role(&mut self, name: &str, options: &RoleOptions) -> Result<()> {
        let access = self.access_mut();
        access.check_name_is_free(name)?;
        if access.roles.len() >= MAX_ROLES {
            let message = format!("there can be at most {MAX_ROLES} roles");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
        }
        access.roles.push(Role::new(access.next_role, name));
        access.next_role.0 += 1;
        self.alter_role(name, options)
    }

    pub(super) fn alter_role(&mut self, name: &str, options: &RoleOptions) -> Result<()> {
        let access = self.access_mut();
        let id = access.require(name)?.id;
        if [options.superuser, options.login].contains(&Some(false)) {
            check_not_first(id, "take SUPERUSER or LOGIN from")?;
        }
        access.change(id, |role| {
            role.superuser = options.superuser.unwrap_or(role.superuser);
            role.login = options.login.unwrap_or(role.login);
        });
        let Some(Password(password)) = &options.password else { return Ok(()) };
        access.set_password(id, password)?;
        if !access.is_protected() && (id == RoleId::FIRST || !password.is_empty()) {
            let message = format!("no client is asked for a password while {SUPERUSER} has none");
            self.notices.push(Notice::info(message).with_hint("Set FRESHET_PASSWORD."));
        }
        Ok(())
    }

    pub(super) fn rename_role(&mut self, name: &str, to: &str) -> Result<()> {
        let access = self.access_mut();
        let id = access.require(name)?.id;
        check_not_first(id, "rename")?;
        access.check_name_is_free(to)?;
        access.change(id, |role| role.name = to.to_owned());
        Ok(())
    }

    pub(super) fn drop_role(&mut self, name: &str, if_exists: bool) -> Result<()> {
        let access = &self.catalog.access;
        let id = match access.require(name) {
            Ok(role) => role.id,
            Err(error) => return self.skip_if(if_exists, error),
        };
        check_not_first(id, "drop")?;
        let relations = (access.grants.iter().filter(|(_, grants)| grants.contains_key(&id)))
            .filter_map(|(relation, _)| self.catalog.identified(RelationId(*relation)))
            .map(|it| format!("privileges for {}", describe(it)));
        let defaults = access.defaults.values().any(|grants| grants.contains_key(&id));
        let held: Vec<_> =
            relations.chain(defaults.then(|| "default privileges".to_owned())).collect();
        if !held.is_empty() {
            let message =
                format!("role \"{name}\" cannot be dropped because some objects depend on it");
            return Err(Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message)
                .with_detail(held.join("\n"))
                .with_hint("DROP OWNED BY revokes all that a role was granted."));
        }
        self.access_mut().roles.retain_mut(|role| {
            role.member_of.remove(&id);
            role.id != id
        });
        Ok(())
    }

    pub(super) fn change_membership(
        &mut self,
        grant: bool,
        roles: &[String],
        members: &[String],
    ) -> Result<()> {
        let access = self.access_mut();
        for (role, member) in roles.iter().flat_map(|it| std::iter::repeat(it).zip(members)) {
            let (granted, receiver) = (access.require(role)?.id, access.require(member)?.id);
            if grant && access.is_member(granted, receiver) {
                let message = format!("role \"{role}\" is a member of role \"{member}\"");
                return Err(Error::new(SqlState::INVALID_GRANT_OPERATION, message));
            }
            access.change(receiver, |receiver| {
                receiver.member_of.remove(&granted);
                receiver.member_of.extend(grant.then_some(granted));
            });
        }
        Ok(())
    }
}

fn check_not_first(id: RoleId, verb: &str) -> Result<()> {
    if id != RoleId::FIRST {
        return Ok(());
    }
    let message = format!("cannot {verb} role {SUPERUSER} because the system needs it");
    Err(Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message))
}

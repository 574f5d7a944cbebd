//! The statements that say who may do what: roles, `GRANT` and `REVOKE`.
//!
//! An option is read only if Freshet then behaves as it says. One that would promise a restriction
//! which nothing enforces, such as `VALID UNTIL`, is refused by name.

mod grants;
mod roles;

use std::fmt;

use freshet_types::Result;
use sqlparser::ast::ObjectName;

use super::reader::Reader;
use crate::catalog::Privilege;

/// A statement that changes roles or privileges. Where a role may be `PUBLIC`, that is `public`.
#[derive(Clone, Debug)]
pub enum AccessChange {
    /// `CREATE ROLE`, `USER` or `GROUP`.
    CreateRole {
        /// The new role.
        name: String,
        /// Its attributes.
        options: RoleOptions,
        /// The roles of which it becomes a member.
        in_roles: Vec<String>,
    },
    /// `ALTER ROLE name options`.
    AlterRole {
        /// The role.
        name: String,
        /// The attributes to change.
        options: RoleOptions,
    },
    /// `ALTER ROLE name RENAME TO to`.
    RenameRole {
        /// The role.
        name: String,
        /// Its new name.
        to: String,
    },
    /// `DROP ROLE`.
    DropRoles {
        /// The roles.
        names: Vec<String>,
        /// Whether `IF EXISTS` was given.
        if_exists: bool,
    },
    /// `DROP OWNED BY`, which revokes all that these roles were granted.
    DropOwned(Vec<String>),
    /// `GRANT roles TO members`, or its `REVOKE`.
    Membership {
        /// Whether it grants.
        grant: bool,
        /// The roles whose privileges are passed on.
        roles: Vec<String>,
        /// The roles that get them.
        members: Vec<String>,
    },
    /// `GRANT privileges ON … TO grantees`, or its `REVOKE`.
    Privileges {
        /// Whether it grants.
        grant: bool,
        /// What they are on.
        on: Securable,
        /// The privileges; empty for [`Securable::Open`].
        privileges: Vec<Privilege>,
        /// Who gets or loses them.
        grantees: Vec<String>,
    },
}

/// The attributes that a statement gives a role; `None` for those that it leaves alone.
#[derive(Clone, Debug, Default)]
pub struct RoleOptions {
    /// `SUPERUSER` or `NOSUPERUSER`.
    pub superuser: Option<bool>,
    /// `LOGIN` or `NOLOGIN`.
    pub login: Option<bool>,
    /// `PASSWORD`, which is empty for `NULL`.
    pub password: Option<Password>,
}

/// A password as it was typed. It never prints.
#[derive(Clone)]
pub struct Password(pub(crate) String);

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password")
    }
}

/// What a `GRANT` or `REVOKE` is on.
#[derive(Clone, Debug)]
pub enum Securable {
    /// Relations, by name.
    Relations(Vec<ObjectName>),
    /// `ALL TABLES IN SCHEMA`: the relations that these schemas hold now.
    Schemas(Vec<String>),
    /// `ALTER DEFAULT PRIVILEGES`: the relations yet to be made in these schemas, or without any
    /// in all schemas.
    Future(Vec<String>),
    /// The database, schemas, functions or sequences. Every role may use these, and only
    /// superusers may create anything in them, so no statement changes who can do what.
    Open {
        /// The schemas that it names.
        schemas: Vec<String>,
        /// Whether the statement asks for something other than that.
        falls_short: bool,
    },
}

impl AccessChange {
    /// The command tag.
    pub fn tag(&self) -> &'static str {
        match self {
            Self::CreateRole { .. } => "CREATE ROLE",
            Self::AlterRole { .. } | Self::RenameRole { .. } => "ALTER ROLE",
            Self::DropRoles { .. } => "DROP ROLE",
            Self::DropOwned(_) => "DROP OWNED",
            Self::Membership { grant: true, .. } => "GRANT ROLE",
            Self::Membership { grant: false, .. } => "REVOKE ROLE",
            Self::Privileges { on: Securable::Future(_), .. } => "ALTER DEFAULT PRIVILEGES",
            Self::Privileges { grant: true, .. } => "GRANT",
            Self::Privileges { grant: false, .. } => "REVOKE",
        }
    }

    /// The role whose password it sets, if that is all it does.
    pub fn sets_only_password_of(&self) -> Option<&str> {
        match self {
            Self::AlterRole { name, options: RoleOptions { superuser: None, login: None, .. } } => {
                Some(name)
            }
            _ => None,
        }
    }
}

/// Reads the statement if it is one of these.
pub(super) fn parse(reader: &mut Reader) -> Result<Option<AccessChange>> {
    let login = reader.sees("CREATE USER");
    if reader.eat_role_command("CREATE") {
        reader.create_role(login).map(Some)
    } else if reader.eat_role_command("ALTER") {
        reader.alter_role().map(Some)
    } else if reader.eat_role_command("DROP") {
        let if_exists = reader.eat("IF EXISTS");
        Ok(Some(AccessChange::DropRoles { names: reader.role_names()?, if_exists }))
    } else if reader.eat("DROP OWNED BY") {
        let names = reader.role_names()?;
        reader.cascade();
        Ok(Some(AccessChange::DropOwned(names)))
    } else if reader.eat("ALTER DEFAULT PRIVILEGES") {
        reader.default_privileges().map(Some)
    } else if reader.sees_one_of(&["GRANT", "REVOKE"]) {
        reader.grant_or_revoke().map(Some)
    } else {
        Ok(None)
    }
}

//! Roles. No table shows a password's verifier, not even to a superuser.

use freshet_types::Result;

use super::{Rows, Table};
use crate::postgres::system::{Viewpoint, oid};

pub const TABLES: &[Table] = &[
    Table {
        oid: 1260,
        name: "pg_catalog.pg_authid",
        columns: "oid oid, rolname name, rolsuper bool, rolinherit bool=t, rolcreaterole, \
            rolcreatedb, rolcanlogin, rolreplication, rolbypassrls bool, rolconnlimit int4=-1, \
            rolpassword text?, rolvaliduntil timestamptz?",
        fill: roles,
    },
    Table {
        oid: 12_000,
        name: "pg_catalog.pg_roles",
        columns: "rolname name, rolsuper bool, rolinherit bool=t, rolcreaterole, rolcreatedb, \
            rolcanlogin, rolreplication bool, rolconnlimit int4=-1, rolpassword text=********, \
            rolvaliduntil timestamptz, rolbypassrls bool, rolconfig text[], oid oid",
        fill: roles,
    },
    Table {
        oid: 12_014,
        name: "pg_catalog.pg_user",
        columns: "usename name, usesysid oid, usecreatedb, usesuper, userepl, usebypassrls bool, \
            passwd text=********, valuntil timestamptz, useconfig text[]",
        fill: users,
    },
    Table {
        oid: 12_010,
        name: "pg_catalog.pg_group",
        columns: "groname name, grosysid oid, grolist oid[]",
        fill: groups,
    },
    Table {
        oid: 1261,
        name: "pg_catalog.pg_auth_members",
        columns: "roleid, member oid, grantor oid=10, admin_option bool",
        fill: members,
    },
];

fn roles(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for role in viewpoint.catalog.access().roles() {
        row!(rows,
            oid: oid::of_role(role.id),
            rolname: role.name,
            rolsuper: role.superuser,
            rolcreaterole: role.superuser,
            rolcreatedb: false,
            rolcanlogin: role.login,
            rolreplication: false,
            rolbypassrls: false,
        );
    }
    Ok(())
}

fn users(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for role in viewpoint.catalog.access().roles().filter(|role| role.login) {
        row!(rows,
            usename: role.name,
            usesysid: oid::of_role(role.id),
            usecreatedb: false,
            usesuper: role.superuser,
            userepl: false,
            usebypassrls: false,
        );
    }
    Ok(())
}

fn groups(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    let access = viewpoint.catalog.access();
    for group in access.roles().filter(|role| !role.login) {
        let members = access.roles().filter(|role| role.member_of.contains(&group.id));
        let members: Vec<_> = members.map(|role| oid::of_role(role.id)).collect();
        row!(rows, groname: group.name, grosysid: oid::of_role(group.id), grolist: members);
    }
    Ok(())
}

fn members(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for member in viewpoint.catalog.access().roles() {
        for role in &member.member_of {
            row!(rows, roleid: oid::of_role(*role), member: oid::of_role(member.id));
        }
    }
    Ok(())
}

//! The standard's tables of privileges. They show a role only those that it holds.

use freshet_types::Result;

use super::functions::specific_name;
use super::information_schema::yes_or_no;
use super::{Rows, Table};
use crate::catalog::{PUBLIC_SCHEMA, Privilege, RoleId};
use crate::postgres::system::Viewpoint;

const OF_RELATIONS: &str = "grantor, grantee, table_catalog, table_schema, table_name name, \
    privilege_type varchar, is_grantable, with_hierarchy yes_or_no";

pub const TABLES: &[Table] = &[
    Table {
        oid: 13_416,
        name: "information_schema.table_privileges",
        columns: OF_RELATIONS,
        fill: |viewpoint, rows| relations(viewpoint, rows, false),
    },
    Table {
        oid: 13_421,
        name: "information_schema.role_table_grants",
        columns: OF_RELATIONS,
        fill: |viewpoint, rows| relations(viewpoint, rows, false),
    },
    Table {
        oid: 13_285,
        name: "information_schema.column_privileges",
        columns: "grantor, grantee, table_catalog, table_schema, table_name, column_name name, \
            privilege_type varchar, is_grantable yes_or_no",
        fill: |viewpoint, rows| relations(viewpoint, rows, true),
    },
    Table {
        oid: 13_353,
        name: "information_schema.routine_privileges",
        columns: "grantor, grantee, specific_catalog, specific_schema, specific_name, \
            routine_catalog, routine_schema, routine_name name, privilege_type varchar=EXECUTE, \
            is_grantable yes_or_no",
        fill: routines,
    },
    Table {
        oid: 13_325,
        name: "information_schema.enabled_roles",
        columns: "role_name name",
        fill: roles,
    },
];

/// What the owner has, and what was granted: once, or `by_column` for each column that it covers.
fn relations(viewpoint: &Viewpoint, rows: &mut Rows, by_column: bool) -> Result<()> {
    let access = viewpoint.catalog.access();
    for class in viewpoint.own_classes().filter(|class| class.index.is_none()) {
        let owned = Privilege::ALL.map(|privilege| (RoleId::FIRST, privilege));
        let granted =
            access.grants(class.relation.identity).filter(|(role, _)| *role != RoleId::FIRST);
        let held = owned.into_iter().chain(granted).filter(|it| is_enabled(viewpoint, it.0));
        for (grantee, privilege) in held {
            let columns = match privilege {
                _ if !by_column => vec![None],
                Privilege::Delete | Privilege::Truncate => Vec::new(),
                _ => class.columns().into_iter().map(|column| Some(&column.name)).collect(),
            };
            for column in columns {
                row!(rows,
                    grantor: viewpoint.owner(),
                    grantee: name(viewpoint, grantee),
                    table_catalog: viewpoint.session.database,
                    table_schema: class.schema(),
                    table_name: class.name,
                    column_name: column,
                    privilege_type: privilege.keyword(),
                    is_grantable: yes_or_no(access.is_superuser(grantee)),
                    with_hierarchy: yes_or_no(privilege == Privilege::Select),
                );
            }
        }
    }
    Ok(())
}

/// Every role may call every function.
fn routines(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    let holders = [RoleId::PUBLIC, RoleId::FIRST].into_iter();
    for grantee in holders.filter(|role| is_enabled(viewpoint, *role)) {
        for function in viewpoint.catalog.functions() {
            row!(rows,
                grantor: viewpoint.owner(),
                grantee: name(viewpoint, grantee),
                specific_catalog: viewpoint.session.database,
                specific_schema: PUBLIC_SCHEMA,
                specific_name: specific_name(function),
                routine_catalog: viewpoint.session.database,
                routine_schema: PUBLIC_SCHEMA,
                routine_name: function.name,
                is_grantable: yes_or_no(grantee == RoleId::FIRST),
            );
        }
    }
    Ok(())
}

fn roles(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for role in viewpoint.catalog.access().roles().filter(|role| is_enabled(viewpoint, role.id)) {
        row!(rows, role_name: role.name);
    }
    Ok(())
}

fn name(viewpoint: &Viewpoint, role: RoleId) -> &str {
    viewpoint.catalog.access().role(role).map_or("PUBLIC", |role| &role.name)
}

/// Whether the role that asks has the privileges of `role`.
fn is_enabled(viewpoint: &Viewpoint, role: RoleId) -> bool {
    role == RoleId::PUBLIC
        || viewpoint.is_superuser()
        || viewpoint.catalog.access().is_member(viewpoint.user(), role)
}

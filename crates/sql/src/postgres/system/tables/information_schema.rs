//! The standard's tables. They show a role only the relations on which it has a privilege.

use freshet_types::{Result, SqlType};

use super::{Rows, Table};
use crate::catalog::{Fill, PUBLIC_SCHEMA, Privilege, RelationKind};
use crate::postgres::system::Viewpoint;
use crate::postgres::system::class::{Class, fill_text};
use crate::postgres::system::type_list::Type;

/// The most bytes in a value of PostgreSQL's, and in a character.
const MAX_OCTETS: u32 = 1 << 30;
const OCTETS_PER_CHARACTER: u32 = 4;

pub const TABLES: &[Table] = &[
    Table {
        oid: 13_382,
        name: "information_schema.schemata",
        columns: "catalog_name, schema_name, schema_owner, default_character_set_catalog, \
            default_character_set_schema, default_character_set_name name, sql_path varchar",
        fill: schemas,
    },
    Table {
        oid: 13_425,
        name: "information_schema.tables",
        columns: "table_catalog, table_schema, table_name name, table_type varchar, \
            self_referencing_column_name name, reference_generation varchar, \
            user_defined_type_catalog, user_defined_type_schema, user_defined_type_name name, \
            is_insertable_into yes_or_no, is_typed yes_or_no=NO, commit_action varchar",
        fill: tables,
    },
    Table {
        oid: 13_483,
        name: "information_schema.views",
        columns: "table_catalog, table_schema, table_name name, view_definition varchar, \
            check_option varchar=NONE, is_updatable, is_insertable_into, is_trigger_updatable, \
            is_trigger_deletable, is_trigger_insertable_into yes_or_no=NO",
        fill: views,
    },
    Table {
        oid: 13_478,
        name: "information_schema.view_table_usage",
        columns: "view_catalog, view_schema, view_name, table_catalog, table_schema, \
            table_name name",
        fill: inputs,
    },
    Table {
        oid: 13_295,
        name: "information_schema.columns",
        columns: "table_catalog, table_schema, table_name, column_name name, \
            ordinal_position int4, column_default varchar, is_nullable yes_or_no, \
            data_type varchar, character_maximum_length, character_octet_length, \
            numeric_precision, numeric_precision_radix, numeric_scale, datetime_precision int4, \
            interval_type varchar, interval_precision int4, character_set_catalog, \
            character_set_schema, character_set_name, collation_catalog, collation_schema, \
            collation_name, domain_catalog, domain_schema, domain_name, udt_catalog name, \
            udt_schema name=pg_catalog, udt_name, scope_catalog, scope_schema, scope_name name, \
            maximum_cardinality int4, dtd_identifier name, is_self_referencing, \
            is_identity yes_or_no=NO, identity_generation, identity_start, identity_increment, \
            identity_maximum, identity_minimum varchar, identity_cycle yes_or_no=NO, is_generated, \
            generation_expression varchar, is_updatable yes_or_no",
        fill: columns,
    },
    Table {
        oid: 13_411,
        name: "information_schema.table_constraints",
        columns: "constraint_catalog, constraint_schema, constraint_name, table_catalog, \
            table_schema, table_name name, constraint_type varchar, is_deferrable, \
            initially_deferred yes_or_no=NO, enforced yes_or_no=YES, nulls_distinct yes_or_no",
        fill: keys,
    },
    Table {
        oid: 13_329,
        name: "information_schema.key_column_usage",
        columns: "constraint_catalog, constraint_schema, constraint_name, table_catalog, \
            table_schema, table_name, column_name name, ordinal_position, \
            position_in_unique_constraint int4",
        fill: key_columns,
    },
    Table {
        oid: 13_300,
        name: "information_schema.constraint_column_usage",
        columns: "table_catalog, table_schema, table_name, column_name, constraint_catalog, \
            constraint_schema, constraint_name name",
        fill: key_columns,
    },
];

pub(super) fn yes_or_no(is_so: bool) -> &'static str {
    if is_so { "YES" } else { "NO" }
}

pub(super) fn data_type(ty: &SqlType) -> Option<String> {
    let ty = Type::with_oid(ty.oid())?;
    Some(if ty.element() != 0 && ty.size() < 0 { "ARRAY".to_owned() } else { ty.spelling(None) })
}

fn is_shown(viewpoint: &Viewpoint, class: &Class) -> bool {
    Privilege::ALL.into_iter().any(|privilege| viewpoint.may(privilege, class.relation))
}

/// The tables and views that the role sees.
fn shown(viewpoint: &Viewpoint) -> impl Iterator<Item = Class<'_>> {
    viewpoint.classes().filter(|class| class.index.is_none() && is_shown(viewpoint, class))
}

fn is_writable(class: &Class) -> bool {
    matches!(class.relation.kind, RelationKind::Stream(_) | RelationKind::Table(_))
}

fn schemas(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    let used: Vec<_> = shown(viewpoint).map(|class| class.schema()).collect();
    for (_, name) in viewpoint.schemas() {
        if viewpoint.is_superuser() || name == PUBLIC_SCHEMA || used.contains(&name) {
            let database = &viewpoint.session.database;
            row!(rows, catalog_name: database, schema_name: name, schema_owner: viewpoint.owner());
        }
    }
    Ok(())
}

fn tables(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for class in shown(viewpoint) {
        row!(rows,
            table_catalog: viewpoint.session.database,
            table_schema: class.schema(),
            table_name: class.name,
            table_type: if class.kind == 'v' { "VIEW" } else { "BASE TABLE" },
            is_insertable_into: yes_or_no(is_writable(&class)),
        );
    }
    Ok(())
}

fn views(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for view in shown(viewpoint).filter(|class| class.kind == 'v') {
        row!(rows,
            table_catalog: viewpoint.session.database,
            table_schema: view.schema(),
            table_name: view.name,
            view_definition: viewpoint.view_definition(&view),
        );
    }
    Ok(())
}

fn inputs(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for view in shown(viewpoint).filter(Class::has_query) {
        for input in viewpoint.inputs(&view).filter(|input| is_shown(viewpoint, input)) {
            row!(rows,
                view_catalog: viewpoint.session.database,
                view_schema: view.schema(),
                view_name: view.name,
                table_catalog: viewpoint.session.database,
                table_schema: input.schema(),
                table_name: input.name,
            );
        }
    }
    Ok(())
}

fn columns(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for class in shown(viewpoint) {
        for (position, column) in (1..).zip(class.columns()) {
            let (length, octets) = match column.ty {
                SqlType::Varchar(Some(length)) => {
                    (Some(length), Some(length * OCTETS_PER_CHARACTER))
                }
                SqlType::Varchar(None) | SqlType::Text => (None, Some(MAX_OCTETS)),
                _ => (None, None),
            };
            let (precision, radix, scale) = digits(&column.ty);
            let decimals = match column.ty {
                SqlType::Date => Some(0),
                SqlType::Time | SqlType::Timestamp | SqlType::TimestampTz | SqlType::Interval => {
                    Some(6)
                }
                _ => None,
            };
            let is_computed = column.fill.is_computed();
            row!(rows,
                table_catalog: viewpoint.session.database,
                table_schema: class.schema(),
                table_name: class.name,
                column_name: column.name,
                ordinal_position: position,
                column_default: fill_text(column).filter(|_| matches!(column.fill, Fill::Default(_))),
                is_nullable: yes_or_no(column.nullable || class.kind != 'r'),
                data_type: data_type(&column.ty),
                character_maximum_length: length,
                character_octet_length: octets,
                numeric_precision: precision,
                numeric_precision_radix: radix,
                numeric_scale: scale,
                datetime_precision: decimals,
                udt_catalog: viewpoint.session.database,
                udt_name: Type::with_oid(column.ty.oid()).map(Type::name),
                dtd_identifier: position,
                is_generated: if is_computed { "ALWAYS" } else { "NEVER" },
                generation_expression: fill_text(column).filter(|_| is_computed),
                is_updatable: yes_or_no(matches!(class.relation.kind, RelationKind::Table(_))),
            );
        }
    }
    Ok(())
}

/// The precision of a number, the radix in which that is counted, and the scale.
fn digits(ty: &SqlType) -> (Option<i32>, Option<i32>, Option<i32>) {
    match *ty {
        SqlType::SmallInt | SqlType::Integer | SqlType::BigInt => {
            (Some(i32::from(ty.size()) * 8), Some(2), Some(0))
        }
        SqlType::Real => (Some(f32::MANTISSA_DIGITS.cast_signed()), Some(2), None),
        SqlType::Double => (Some(f64::MANTISSA_DIGITS.cast_signed()), Some(2), None),
        SqlType::Numeric(given) => {
            (given.map(|it| it.0.into()), Some(10), given.map(|it| it.1.into()))
        }
        _ => (None, None, None),
    }
}

fn shown_keys(viewpoint: &Viewpoint) -> impl Iterator<Item = Class<'_>> {
    viewpoint.own_classes().filter(|class| class.is_key() && is_shown(viewpoint, class))
}

fn keys(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    shown_keys(viewpoint).try_for_each(|key| key_row(viewpoint, rows, &key, None))
}

fn key_columns(viewpoint: &Viewpoint, rows: &mut Rows) -> Result<()> {
    for key in shown_keys(viewpoint) {
        for (position, column) in (1..).zip(key.columns()) {
            key_row(viewpoint, rows, &key, Some((position, &column.name)))?;
        }
    }
    Ok(())
}

fn key_row(
    viewpoint: &Viewpoint,
    rows: &mut Rows,
    key: &Class,
    column: Option<(i32, &str)>,
) -> Result<()> {
    row!(rows,
        constraint_catalog: viewpoint.session.database,
        constraint_schema: key.schema(),
        constraint_name: key.name,
        constraint_type: "PRIMARY KEY",
        table_catalog: viewpoint.session.database,
        table_schema: key.schema(),
        table_name: key.relation.name.name,
        ordinal_position: column.map(|(position, _)| position),
        column_name: column.map(|(_, name)| name),
    );
    Ok(())
}

//! The tables. Each is one entry in the list of its subject: its id, its name, its columns, and a
//! function that pushes its rows.
//!
//! Columns are declared as `name type`, with the types' names in `pg_type`. A name alone has the
//! type of the next. After the type, `?` allows NULL and `=value` gives a default. A row names only
//! the columns that it has something for: the rest get their default, or else NULL, or else their
//! type's zero. All columns of what is a view in PostgreSQL allow NULL.

/// Pushes a row that is written as `column: value, …`.
macro_rules! row {
    ($rows:expr, $($column:ident: $value:expr),* $(,)?) => {
        $rows.push(&[$((stringify!($column), &$value)),*])?
    };
}

mod absent;
mod activity;
mod constraints;
mod functions;
mod grants;
mod information_schema;
mod relations;
mod roles;
mod server;
mod types;

use std::sync::{Arc, LazyLock};

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use freshet_types::{Result, SqlType};

use super::cells::{Cell, Column, declared_type};
use super::{Viewpoint, oid};
use crate::catalog::{Relation, RelationName};

struct Table {
    oid: u32,
    /// With its schema.
    name: &'static str,
    columns: &'static str,
    fill: fn(&Viewpoint, &mut Rows) -> Result<()>,
}

/// The `fill` of a table of things that Freshet does not have.
fn empty(_: &Viewpoint, _: &mut Rows) -> Result<()> {
    Ok(())
}

/// A column, as its table declares it.
struct Declared {
    name: &'static str,
    ty: SqlType,
    nullable: bool,
    default: Option<&'static str>,
}

static TABLES: LazyLock<Vec<(&Table, Vec<Declared>)>> = LazyLock::new(|| {
    let of_objects = [relations::TABLES, constraints::TABLES, types::TABLES, functions::TABLES];
    let others = [roles::TABLES, server::TABLES, activity::TABLES, absent::TABLES];
    let standard = [information_schema::TABLES, grants::TABLES];
    let declared =
        |table| (table, declare(table).expect("the catalog declares only its own types"));
    of_objects.into_iter().chain(others).chain(standard).flatten().map(declared).collect()
});

fn declare(table: &Table) -> Result<Vec<Declared>> {
    let (mut columns, mut written) = (Vec::new(), "");
    for column in table.columns.rsplit(", ") {
        let name;
        (name, written) = column.split_once(' ').unwrap_or((column, written));
        let (ty, given) = written.split_once('=').map_or((written, None), |it| (it.0, Some(it.1)));
        let nullable = ty.ends_with('?') || table.oid >= oid::FIRST_VIEW;
        let ty = declared_type(ty.trim_end_matches('?'))?;
        let zero = match ty {
            SqlType::Array(_) => "{}",
            _ if ty.arrow().is_numeric() || ty == SqlType::Boolean => "0",
            SqlType::System(ty) if ty.is_reference() => "0",
            _ => "",
        };
        columns.push(Declared {
            name,
            ty,
            nullable,
            default: given.or((!nullable).then_some(zero)),
        });
    }
    columns.reverse();
    Ok(columns)
}

/// The name, with its schema, and the columns of each table.
pub fn schemas() -> impl Iterator<Item = (&'static str, SchemaRef)> {
    TABLES.iter().map(|(table, columns)| {
        let fields = columns.iter().map(|column| column.ty.field(column.name, column.nullable));
        (table.name, Arc::new(Schema::new(fields.collect::<Vec<_>>())))
    })
}

/// The rows of `relation`, if it is one of these tables.
pub fn read(relation: &Relation, viewpoint: &Viewpoint) -> Result<Option<RecordBatch>> {
    let Some((table, declared)) = find(&relation.name) else { return Ok(None) };
    let mut rows = Rows(declared.iter().map(|it| (it, Column::new(&it.ty))).collect());
    (table.fill)(viewpoint, &mut rows)?;
    let columns = rows.0.into_iter().map(|(_, column)| column.finish(viewpoint));
    Ok(Some(RecordBatch::try_new(Arc::clone(&relation.schema), columns.collect())?))
}

fn find(name: &RelationName) -> Option<&'static (&'static Table, Vec<Declared>)> {
    let is_named = |table: &Table| {
        let schema = table.name.strip_suffix(&name.name).and_then(|it| it.strip_suffix('.'));
        schema == Some(&name.schema)
    };
    TABLES.iter().find(|(table, _)| is_named(table))
}

pub(super) fn oid_of(name: &RelationName) -> Option<u32> {
    find(name).map(|(table, _)| table.oid)
}

/// The schema and name of the table with this id.
pub(super) fn name_of(oid: u32) -> Option<(&'static str, &'static str)> {
    TABLES.iter().find(|(table, _)| table.oid == oid)?.0.name.split_once('.')
}

/// The rows of a table so far.
struct Rows(Vec<(&'static Declared, Column)>);

impl Rows {
    /// Adds a row. A value for a column that the table lacks is left out, so that tables which show
    /// the same things can share a function.
    fn push(&mut self, cells: &[(&str, &dyn Cell)]) -> Result<()> {
        for (declared, column) in &mut self.0 {
            match cells.iter().find(|(name, _)| *name == declared.name) {
                Some((_, cell)) => column.push(cell.text().as_deref())?,
                None => column.push(declared.default)?,
            }
        }
        Ok(())
    }
}

//! The tables of the schema `freshet`, which are filled when they are read.
//!
//! A table is one file with its `COLUMNS` and a `read` function, and one line in [`TABLES`].
//! PostgreSQL's own system tables are served beside them; see [`postgres`].

mod operators;
mod postgres;
mod rejected_rows;
mod relations;
mod sinks;
mod sources;

use std::iter;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::array::{ArrayRef, Int64Array, StringArray, TimestampMicrosecondArray};
use arrow::datatypes::{Schema, SchemaRef};
use freshet_sql::Relation;
use freshet_types::{Error, Result, SqlType, Timestamp};

pub(crate) use self::postgres::viewpoint;
use crate::database::Shared;
use crate::query::task::BlockingBatches;
use crate::version::Version;

/// The columns of a table, a batch at a time. Reading blocks.
type Pages = Box<dyn Iterator<Item = Result<Vec<ArrayRef>>> + Send>;

struct SystemTable {
    name: &'static str,
    columns: &'static [(&'static str, SqlType)],
    read: fn(Arc<Shared>, Arc<Version>) -> Pages,
}

const TABLES: &[SystemTable] = &[
    SystemTable { name: "relations", columns: relations::COLUMNS, read: relations::read },
    SystemTable { name: "sources", columns: sources::COLUMNS, read: sources::read },
    SystemTable { name: "sinks", columns: sinks::COLUMNS, read: sinks::read },
    SystemTable {
        name: "rejected_rows",
        columns: rejected_rows::COLUMNS,
        read: rejected_rows::read,
    },
    SystemTable { name: "operators", columns: operators::COLUMNS, read: operators::read },
];

/// The name and columns of each system table, for the catalog.
pub(crate) fn schemas() -> Vec<(&'static str, SchemaRef)> {
    let schema = |table: &SystemTable| {
        let fields = table.columns.iter().map(|(name, ty)| ty.field(*name, true));
        Arc::new(Schema::new(fields.collect::<Vec<_>>()))
    };
    let own = TABLES.iter().map(|table| (table.name, schema(table)));
    own.chain(freshet_sql::postgres::system::schemas()).collect()
}

/// The rows of the system table `relation` at the instant `version`.
pub(crate) fn read(
    relation: &Relation,
    database: Arc<Shared>,
    version: Arc<Version>,
) -> BlockingBatches {
    let Some(table) = TABLES.iter().find(|table| table.name == relation.name.name) else {
        let error = Error::internal(format!("{} is not a system table", relation.name));
        return Box::new(iter::once(Err(error)));
    };
    let schema = relation.schema.clone();
    let pages = (table.read)(database, version);
    Box::new(pages.map(move |columns| Ok(RecordBatch::try_new(schema.clone(), columns?)?)))
}

fn texts<'a, T, S: AsRef<str>>(rows: &'a [T], value: impl Fn(&'a T) -> Option<S>) -> ArrayRef {
    Arc::new(rows.iter().map(value).collect::<StringArray>())
}

fn counts<T>(rows: &[T], value: impl Fn(&T) -> Option<u64>) -> ArrayRef {
    Arc::new(rows.iter().map(|row| value(row).map(|count| count as i64)).collect::<Int64Array>())
}

fn times<T>(rows: &[T], value: impl Fn(&T) -> Option<Timestamp>) -> ArrayRef {
    let times = rows.iter().map(|row| value(row).map(|time| time.0));
    Arc::new(times.collect::<TimestampMicrosecondArray>().with_timezone(SqlType::UTC))
}

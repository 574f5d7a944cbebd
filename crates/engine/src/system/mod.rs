//! The tables of the schema `freshet`, which are filled when they are read.
//!
//! A table is one file with its `COLUMNS` and a `read` function, and one line in [`TABLES`]. None
//! asks anything of the commit loop, so they can be polled while it is busy, idle or stuck.
//! PostgreSQL's own system tables are served beside them; see [`postgres`].

mod backends;
mod commit_durations;
mod commits;
mod inputs;
mod memo;
mod operators;
mod partitions;
mod postgres;
mod rejected_rows;
mod relations;
mod server;
mod sinks;
mod sources;
mod why_empty;

use std::iter;
use std::sync::Arc;

use arrow::array::{
    ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, StringArray,
    TimestampMicrosecondArray,
};
use arrow::datatypes::{Schema, SchemaRef};
use freshet_sql::Relation;
use freshet_types::{Error, Result, SqlType, Timestamp};

pub(crate) use self::backends::{Backends, Presence};
pub(crate) use self::memo::Memo;
pub(crate) use self::postgres::viewpoint;
use crate::database::Instance;
use crate::task::BlockingBatches;
use crate::version::Version;

/// The column that says which relation a row is about, in a table that may be large.
pub(crate) const SUBJECT: &str = "relation";

/// How a table is filled. Either way blocks.
#[derive(Clone, Copy)]
enum Read {
    Whole(fn(&Instance, &Version) -> Result<Vec<ArrayRef>>),
    /// A page for each relation, unless the query has ruled that one out by its [`SUBJECT`].
    ByRelation(fn(&Version, &Relation) -> Result<Vec<ArrayRef>>),
}

/// The name and columns of a table, and where its rows come from.
struct SystemTable(&'static str, &'static [(&'static str, SqlType)], Read);

const TABLES: &[SystemTable] = &[
    SystemTable("relations", relations::COLUMNS, Read::Whole(relations::read)),
    SystemTable("sources", sources::COLUMNS, Read::Whole(sources::read)),
    SystemTable("sinks", sinks::COLUMNS, Read::Whole(sinks::read)),
    SystemTable("rejected_rows", rejected_rows::COLUMNS, Read::ByRelation(rejected_rows::read)),
    SystemTable("operators", operators::COLUMNS, Read::Whole(operators::read)),
    SystemTable("inputs", inputs::COLUMNS, Read::Whole(inputs::read)),
    SystemTable("partitions", partitions::COLUMNS, Read::Whole(partitions::read)),
    SystemTable("why_empty", why_empty::COLUMNS, Read::Whole(why_empty::read)),
    SystemTable("commits", commits::COLUMNS, Read::Whole(commits::read)),
    SystemTable("commit_durations", commit_durations::COLUMNS, Read::Whole(commit_durations::read)),
    SystemTable("server", server::COLUMNS, Read::Whole(server::read)),
];

/// The name and columns of each system table, for the catalog.
pub(crate) fn schemas() -> Vec<(&'static str, SchemaRef)> {
    let schema = |columns: &[(&str, SqlType)]| {
        let fields = columns.iter().map(|(name, ty)| ty.field(*name, true));
        Arc::new(Schema::new(fields.collect::<Vec<_>>()))
    };
    let own = TABLES.iter().map(|&SystemTable(name, columns, _)| (name, schema(columns)));
    own.chain(freshet_sql::postgres::system::schemas()).collect()
}

/// The rows of the system table `relation` at the instant `version`. Those about other relations
/// than the `subjects` may be left out.
pub(crate) fn read(
    relation: &Relation,
    database: Arc<Instance>,
    version: Arc<Version>,
    subjects: Option<Vec<String>>,
) -> BlockingBatches {
    let Some(&SystemTable(.., read)) = TABLES.iter().find(|it| it.0 == relation.name.name) else {
        let error = Error::internal(format!("{} is not a system table", relation.name));
        return Box::new(iter::once(Err(error)));
    };
    let schema = relation.schema.clone();
    let batch = move |columns: Result<_>| Ok(RecordBatch::try_new(schema.clone(), columns?)?);
    match read {
        Read::Whole(read) => Box::new(iter::once_with(move || batch(read(&database, &version)))),
        Read::ByRelation(read) => {
            let mut relations: Vec<_> = version.catalog.relations().cloned().collect();
            relations.retain(|it| subjects.as_ref().is_none_or(|only| only.contains(&name_of(it))));
            Box::new(relations.into_iter().map(move |relation| batch(read(&version, &relation))))
        }
    }
}

/// What the tables call `relation`. It is quoted only where it could be taken for another.
fn name_of(relation: &Relation) -> String {
    let name = &relation.name;
    match name.schema.contains(['.', '"']) || name.name.contains('.') {
        true => name.to_sql(false),
        false => name.to_string(),
    }
}

fn texts<'a, T, S: AsRef<str>>(rows: &'a [T], value: impl Fn(&'a T) -> Option<S>) -> ArrayRef {
    Arc::new(rows.iter().map(value).collect::<StringArray>())
}

fn counts<T>(rows: &[T], value: impl Fn(&T) -> Option<u64>) -> ArrayRef {
    Arc::new(rows.iter().map(|row| value(row).map(|count| count as i64)).collect::<Int64Array>())
}

fn reals<T>(rows: &[T], value: impl Fn(&T) -> Option<f64>) -> ArrayRef {
    Arc::new(rows.iter().map(value).collect::<Float64Array>())
}

fn flags<T>(rows: &[T], value: impl Fn(&T) -> bool) -> ArrayRef {
    Arc::new(rows.iter().map(|row| Some(value(row))).collect::<BooleanArray>())
}

fn times<T>(rows: &[T], value: impl Fn(&T) -> Option<Timestamp>) -> ArrayRef {
    let times = rows.iter().map(|row| value(row).map(|time| time.0));
    Arc::new(times.collect::<TimestampMicrosecondArray>().with_timezone(SqlType::UTC))
}

//! `freshet.sources`: how each connector is doing.
//!
//! The counts and position are those of the query's instant. The rest is what the connector says
//! now, since no commit records it.

use arrow::array::ArrayRef;
use freshet_types::{Result, SqlType};

use super::{counts, name_of, texts};
use crate::database::Instance;
use crate::version::Version;

pub(super) const COLUMNS: &[(&str, SqlType)] = &[
    ("name", SqlType::Text),
    ("connector", SqlType::Text),
    ("status", SqlType::Text),
    ("rows_read", SqlType::BigInt),
    ("lag", SqlType::BigInt),
    ("position", SqlType::Text),
    ("last_error", SqlType::Text),
];

pub(super) fn read(database: &Instance, version: &Version) -> Result<Vec<ArrayRef>> {
    let relations = version.catalog.relations();
    let (sources, rows): (Vec<_>, Vec<_>) =
        relations.filter_map(|it| Some((it, database.sources.status(it, version)?))).unzip();
    Ok(vec![
        texts(&sources, |source| Some(name_of(source))),
        texts(&rows, |source| Some(&source.connector)),
        texts(&rows, |source| Some(source.status)),
        counts(&rows, |source| Some(source.rows_read)),
        counts(&rows, |source| source.lag),
        texts(&rows, |source| source.position.as_ref()),
        texts(&rows, |source| source.last_error.as_ref()),
    ])
}

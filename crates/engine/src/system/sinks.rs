//! `freshet.sinks`: how each sink is doing.
//!
//! The counts are those of the query's instant. The rest is what the sink's task says now.

use arrow::array::ArrayRef;
use freshet_types::{Result, SqlType};

use super::{counts, name_of, texts};
use crate::database::Instance;
use crate::version::Version;

pub(super) const COLUMNS: &[(&str, SqlType)] = &[
    ("name", SqlType::Text),
    ("connector", SqlType::Text),
    ("status", SqlType::Text),
    ("rows_written", SqlType::BigInt),
    ("lag", SqlType::BigInt),
    ("last_error", SqlType::Text),
];

pub(super) fn read(database: &Instance, version: &Version) -> Result<Vec<ArrayRef>> {
    let rows = database.sinks.statuses(version)?;
    let sinks: Vec<_> = version.catalog.relations().filter(|it| it.sink().is_some()).collect();
    Ok(vec![
        texts(&sinks, |sink| Some(name_of(sink))),
        texts(&rows, |sink| Some(&sink.connector)),
        texts(&rows, |sink| Some(sink.status)),
        counts(&rows, |sink| Some(sink.rows_written)),
        counts(&rows, |sink| Some(sink.lag)),
        texts(&rows, |sink| sink.last_error.as_ref()),
    ])
}

//! `freshet.rejected_rows`: the newest rows that each relation set aside, and why.

use arrow::array::ArrayRef;
use freshet_sql::Relation;
use freshet_types::{Result, SqlType};

use super::{SUBJECT, name_of, texts, times};
use crate::version::Version;

pub(super) const COLUMNS: &[(&str, SqlType)] = &[
    ("at", SqlType::TimestampTz),
    (SUBJECT, SqlType::Text),
    ("reason", SqlType::Text),
    ("detail", SqlType::Text),
    ("payload", SqlType::Text),
];

pub(super) fn read(version: &Version, relation: &Relation) -> Result<Vec<ArrayRef>> {
    let (name, rows) = (name_of(relation), version.rejected(relation.id)?);
    Ok(vec![
        times(&rows, |row| Some(row.at)),
        texts(&rows, |_| Some(&name)),
        texts(&rows, |row| Some(row.reason.name())),
        texts(&rows, |row| Some(&row.detail)),
        texts(&rows, |row| Some(&row.payload)),
    ])
}

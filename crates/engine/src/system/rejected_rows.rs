//! `freshet.rejected_rows`: the newest rows that each relation set aside, and why.

use std::sync::Arc;

use freshet_sql::Relation;
use freshet_types::SqlType;

use super::{Pages, name_of, texts, times};
use crate::version::Version;

pub(super) const COLUMNS: &[(&str, SqlType)] = &[
    ("at", SqlType::TimestampTz),
    ("relation", SqlType::Text),
    ("reason", SqlType::Text),
    ("detail", SqlType::Text),
    ("payload", SqlType::Text),
];

pub(super) fn read(version: Arc<Version>) -> Pages {
    let relations: Vec<_> = version.catalog.relations().cloned().collect();
    Box::new(relations.into_iter().map(move |relation: Arc<Relation>| {
        let (name, rows) = (name_of(&relation), version.rejected(relation.id)?);
        Ok(vec![
            times(&rows, |row| Some(row.at)),
            texts(&rows, |_| Some(&name)),
            texts(&rows, |row| Some(row.reason.name())),
            texts(&rows, |row| Some(&row.detail)),
            texts(&rows, |row| Some(&row.payload)),
        ])
    }))
}

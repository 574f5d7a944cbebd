//! `freshet.relations`: the size and progress of every stream, table, view, sink and index.

use std::iter;
use std::sync::Arc;

use arrow::array::ArrayRef;
use freshet_sql::{Relation, RelationKind};
use freshet_types::{Result, SqlType, Timestamp};

use super::{Pages, counts, texts, times};
use crate::database::Shared;
use crate::health::in_full;
use crate::version::{Progress, Version};

pub(super) const COLUMNS: &[(&str, SqlType)] = &[
    ("name", SqlType::Text),
    ("kind", SqlType::Text),
    ("rows", SqlType::BigInt),
    ("bytes", SqlType::BigInt),
    ("watermark", SqlType::TimestampTz),
    ("status", SqlType::Text),
    ("late_rows", SqlType::BigInt),
    ("decode_rows", SqlType::BigInt),
    ("error_rows", SqlType::BigInt),
    ("state_bytes", SqlType::BigInt),
    ("chunks", SqlType::BigInt),
    ("error", SqlType::Text),
];

struct Row<'a> {
    relation: &'a Relation,
    /// `None` for a view that is not materialized.
    progress: Option<Progress>,
    watermark: Option<Timestamp>,
    status: &'static str,
}

pub(super) fn read(database: Arc<Shared>, version: Arc<Version>) -> Pages {
    Box::new(iter::once_with(move || columns(&database, &version)))
}

fn columns(database: &Shared, version: &Version) -> Result<Vec<ArrayRef>> {
    let sources = database.sources.statuses(version);
    let sinks = database.sinks.statuses(version)?;
    let mut rows = Vec::new();
    for relation in version.catalog.relations() {
        let name = relation.name.to_string();
        let source = sources.iter().find(|source| source.name == name).map(|it| it.status);
        let sink = sinks.iter().find(|sink| sink.name == name).map(|it| it.status);
        let trouble = version.failures.get(relation.id).map(|it| it.status());
        let status = trouble.or(source).or(sink).unwrap_or("running");
        rows.push(match relation.kind {
            RelationKind::Alias(_) => {
                Row { relation, progress: None, watermark: None, status: "inlined" }
            }
            _ => {
                let progress = Some(version.progress(relation.id)?);
                Row { relation, progress, watermark: version.watermark(relation)?, status }
            }
        });
    }
    let figure = |pick: fn(&Progress) -> u64| counts(&rows, |row| row.progress.as_ref().map(pick));
    Ok(vec![
        texts(&rows, |row| Some(row.relation.name.to_string())),
        texts(&rows, |row| Some(row.relation.kind_name())),
        figure(|progress| progress.rows),
        figure(|progress| progress.bytes),
        times(&rows, |row| row.watermark),
        texts(&rows, |row| Some(row.status)),
        figure(|progress| progress.late_rows),
        figure(|progress| progress.decode_rows),
        figure(|progress| progress.error_rows),
        figure(|progress| progress.state_bytes),
        figure(|progress| progress.chunks),
        texts(&rows, |row| version.failures.get(row.relation.id).map(|it| in_full(&it.error))),
    ])
}

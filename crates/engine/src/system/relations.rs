//! `freshet.relations`: the size and progress of every stream, table, view, sink and index.

use arrow::array::ArrayRef;
use freshet_sql::stream::Operation;
use freshet_sql::{Relation, RelationKind};
use freshet_types::{Result, SqlType, Timestamp};

use super::{counts, name_of, texts, times};
use crate::commit::Activity;
use crate::database::Instance;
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
    ("rows_in", SqlType::BigInt),
    ("rows_out", SqlType::BigInt),
    ("watermark_column", SqlType::Text),
    ("sql_name", SqlType::Text),
    ("definition", SqlType::Text),
];

struct Row<'a> {
    relation: &'a Relation,
    status: &'static str,
    /// `None` for a view that is not materialized, like all that follows.
    progress: Option<Progress>,
    watermark: Option<Timestamp>,
    traffic: Option<[u64; 2]>,
}

pub(super) fn read(database: &Instance, version: &Version) -> Result<Vec<ArrayRef>> {
    let mut sinks = database.sinks.statuses(version)?.into_iter();
    let mut rows = Vec::new();
    for relation in version.catalog.relations() {
        let source = database.sources.status(relation, version).map(|it| it.status);
        let sink = relation.sink().and_then(|_| sinks.next()).map(|it| it.status);
        let trouble = version.failures.get(relation.id).map(|it| it.status());
        rows.push(match relation.kind {
            RelationKind::Alias(_) => {
                Row { relation, status: "inlined", progress: None, watermark: None, traffic: None }
            }
            _ => Row {
                relation,
                status: trouble.or(source).or(sink).unwrap_or("running"),
                progress: Some(version.progress(relation.id)?),
                watermark: version.watermark(relation)?,
                traffic: Some(traffic(relation, &database.engine.monitor.activity(relation.id))),
            },
        });
    }
    let figure = |pick: fn(&Progress) -> u64| counts(&rows, |row| row.progress.as_ref().map(pick));
    let definitions = database.engine.memo.definitions(&version.catalog);
    Ok(vec![
        texts(&rows, |row| Some(name_of(row.relation))),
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
        counts(&rows, |row| row.traffic.map(|[rows_in, _]| rows_in)),
        counts(&rows, |row| row.traffic.map(|[_, rows_out]| rows_out)),
        texts(&rows, |row| row.progress.as_ref().and(watermark_column(row.relation))),
        texts(&rows, |row| Some(row.relation.name.to_sql(false))),
        texts(&definitions, Option::as_ref),
    ])
}

/// How many changes `relation` has taken in, and how many it has passed on.
fn traffic(relation: &Relation, activity: &Activity) -> [u64; 2] {
    let Some(plan) = relation.plan() else { return [activity.written; 2] };
    let operators = plan.nodes().zip(&activity.operators);
    let scans = operators.filter(|(node, _)| matches!(node.operation, Operation::Scan(_)));
    let emitted = activity.operators.first().map_or(0, |root| root.rows_out);
    [scans.map(|(_, meter)| meter.rows_out).sum(), emitted]
}

/// The first of the columns that [`Version::watermark`] is about.
fn watermark_column(relation: &Relation) -> Option<&str> {
    let timelines = relation.properties.timelines().iter();
    let (&column, _) = timelines.min_by_key(|(_, timeline)| timeline.sources())?;
    Some(&relation.columns.get(column)?.name)
}

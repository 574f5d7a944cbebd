//! `freshet.operators`: what each operator of each view has done since the server started.

use arrow::array::ArrayRef;
use freshet_dataflow::Meter;
use freshet_sql::stream::StreamPlan;
use freshet_types::{Result, SqlType};

use super::{counts, name_of, reals, texts};
use crate::database::Instance;
use crate::version::Version;

pub(super) const COLUMNS: &[(&str, SqlType)] = &[
    ("view_name", SqlType::Text),
    ("operator", SqlType::Text),
    ("rows_in", SqlType::BigInt),
    ("rows_out", SqlType::BigInt),
    ("busy_seconds", SqlType::Double),
    ("state_bytes", SqlType::BigInt),
    ("id", SqlType::BigInt),
    ("parent_id", SqlType::BigInt),
];

struct Row {
    view: String,
    title: String,
    meter: Meter,
    id: u64,
    parent: Option<u64>,
}

pub(super) fn read(
    database: &Instance,
    Version { catalog, .. }: &Version,
) -> Result<Vec<ArrayRef>> {
    let mut rows = Vec::new();
    for view in catalog.relations() {
        let Some(plan) = view.plan() else { continue };
        let meters = database.engine.monitor.activity(view.id).operators;
        for (id, (node, parent)) in plan.nodes().zip(parents(plan)).enumerate() {
            let (title, meter) = (node.title(catalog), meters.get(id).copied().unwrap_or_default());
            rows.push(Row { view: name_of(view), title, meter, id: id as u64, parent });
        }
    }
    Ok(vec![
        texts(&rows, |row| Some(&row.view)),
        texts(&rows, |row| Some(&row.title)),
        counts(&rows, |row| Some(row.meter.rows_in)),
        counts(&rows, |row| Some(row.meter.rows_out)),
        reals(&rows, |row| Some(row.meter.busy.as_secs_f64())),
        counts(&rows, |row| Some(row.meter.state_bytes)),
        counts(&rows, |row| Some(row.id)),
        counts(&rows, |row| row.parent),
    ])
}

/// For each node of `plan`, the number of the one that it feeds.
fn parents(plan: &StreamPlan) -> impl Iterator<Item = Option<u64>> {
    let mut unfed = Vec::new();
    (0..).zip(plan.nodes()).map(move |(id, node)| {
        let parent = unfed.pop();
        unfed.extend(node.inputs.iter().map(|_| id));
        parent
    })
}

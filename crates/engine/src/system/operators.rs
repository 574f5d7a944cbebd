//! `freshet.operators`: what each operator of each view has done since the server started.

use std::iter;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array};
use freshet_sql::RelationKind;
use freshet_types::{Result, SqlType};

use super::{Pages, counts, texts};
use crate::database::Shared;
use crate::version::Version;

pub(super) const COLUMNS: &[(&str, SqlType)] = &[
    ("view_name", SqlType::Text),
    ("operator", SqlType::Text),
    ("rows_in", SqlType::BigInt),
    ("rows_out", SqlType::BigInt),
    ("busy_seconds", SqlType::Double),
    ("state_bytes", SqlType::BigInt),
];

pub(super) fn read(database: Arc<Shared>, version: Arc<Version>) -> Pages {
    Box::new(iter::once_with(move || columns(&database, &version)))
}

fn columns(database: &Shared, version: &Version) -> Result<Vec<ArrayRef>> {
    let mut rows = Vec::new();
    for (id, meters) in database.core.meters()? {
        if let Some(relation) = version.catalog.get(id)
            && let RelationKind::View(view) = &relation.kind
        {
            let operators = view.plan.nodes().map(|node| node.title(&version.catalog));
            rows.extend(operators.zip(meters).map(|(title, meter)| (&relation.name, title, meter)));
        }
    }
    Ok(vec![
        texts(&rows, |(view, ..)| Some(view.to_string())),
        texts(&rows, |(_, title, _)| Some(title)),
        counts(&rows, |(.., meter)| Some(meter.rows_in)),
        counts(&rows, |(.., meter)| Some(meter.rows_out)),
        Arc::new(Float64Array::from_iter_values(rows.iter().map(|(.., m)| m.busy.as_secs_f64()))),
        counts(&rows, |(.., meter)| Some(meter.state_bytes)),
    ])
}

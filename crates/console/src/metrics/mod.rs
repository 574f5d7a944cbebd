//! `/metrics`: the system tables in Prometheus's text format.
//!
//! They are read by SQL in the caller's session, so a scrape takes the same privileges as a query,
//! and cannot disagree with one. [`catalog`] says which column becomes which metric.

mod catalog;
mod text;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, RecordBatch};
use arrow::compute::{cast, concat_batches};
use arrow::datatypes::{DataType, Float64Type};
use freshet_engine::{Error, Outcome, Result, Session};

use self::catalog::{TABLES, Table};
use self::text::{Exposition, Kind, Number};

/// All metrics, as the role of `session` may read them.
pub(crate) async fn render(mut session: Session) -> Result<String> {
    let mut out = Exposition::default();
    commits(&mut session, &mut out).await?;
    for table in TABLES {
        export(table, &mut session, &mut out).await?;
    }
    Ok(out.into_text())
}

async fn commits(session: &mut Session, out: &mut Exposition) -> Result<()> {
    const NAME: &str = "freshet_commit_duration_seconds";
    let sql = "SELECT up_to_seconds, commits, seconds FROM freshet.commit_durations ORDER BY 1";
    let rows = query(session, sql).await?;
    let [bounds, commits, seconds] = [0, 1, 2].map(|column| numbers(rows.column(column)));

    out.family(NAME, Kind::Histogram, "Time from the start of a commit until it is durable.");
    let (bucket, mut count) = (format!("{NAME}_bucket"), 0.0);
    for (&bound, commits) in bounds?.values().iter().zip(commits?.values()) {
        count += commits;
        out.sample(&bucket, [("le", Number(bound).to_string().as_str())], count);
    }
    out.sample(&format!("{NAME}_sum"), [], seconds?.values().iter().sum());
    out.sample(&format!("{NAME}_count"), [], count);

    out.family("freshet_commits_total", Kind::Counter, "Commits that became durable.");
    out.sample("freshet_commits_total", [], count);
    Ok(())
}

/// Writes the metrics of `table`, from one reading of it. A NULL is no sample.
async fn export(table: &Table, session: &mut Session, out: &mut Exposition) -> Result<()> {
    let rows = query(session, &table.query()).await?;
    let (labels, values) = rows.columns().split_at(table.labels.len());
    let labels = labels.iter().map(|column| Ok(cast(column, &DataType::Utf8)?));
    let (labels, mut values) = (labels.collect::<Result<Vec<_>>>()?, values.iter());
    let labels_of = |row: usize| {
        let labels = table.labels.iter().zip(&labels);
        labels.map(move |(&(name, _), column)| (name, column.as_string::<i32>().value(row)))
    };
    for metric in table.metrics {
        out.family(metric.name, metric.kind, metric.help);
        for ((own, _), column) in metric.series().zip(&mut values) {
            let column = numbers(column)?;
            for row in (0..column.len()).filter(|&row| column.is_valid(row)) {
                out.sample(metric.name, labels_of(row).chain(own), column.value(row));
            }
        }
    }
    Ok(())
}

async fn query(session: &mut Session, sql: &str) -> Result<RecordBatch> {
    let no_query = || Error::internal("a metric has no query");
    let statement = session.parse(sql)?.pop().ok_or_else(no_query)?;
    let Outcome::Rows(mut rows) = session.run(statement).await? else { return Err(no_query()) };
    let mut batches = Vec::new();
    while let Some(batch) = rows.next().await? {
        batches.push(batch);
    }
    Ok(concat_batches(&rows.schema(), &batches)?)
}

fn numbers(column: &ArrayRef) -> Result<Float64Array> {
    Ok(cast(column, &DataType::Float64)?.as_primitive::<Float64Type>().clone())
}

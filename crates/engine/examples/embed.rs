//! Embeds Freshet: pushes Arrow batches from a queue, and registers a source of its own.
//!
//! Run it with `cargo run --example embed -- DIRECTORY`.

use std::sync::Arc;

use freshet_engine::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use freshet_engine::arrow::util::display::array_value_to_string;
use freshet_engine::connector::{Batch, Fault, Input, Open, Options, Source, Start, async_trait};
use freshet_engine::{Config, Database, Outcome, Result, STACK_BYTES};

/// Counts from 1 to `last`. Its position is the number that it has reached.
struct Counter {
    reached: i64,
    last: i64,
}

#[async_trait]
impl Source for Counter {
    async fn read(&mut self) -> Result<Batch, Fault> {
        let upto = self.last.min(self.reached + 100);
        let mut batch = Batch::default();
        batch.rows.push(numbers(self.reached + 1..=upto).map_err(Fault::Fatal)?);
        batch.position = Some(upto.to_string());
        batch.finished = upto == self.last;
        self.reached = upto;
        Ok(batch)
    }
}

/// Checks the options of `WITH (connector = 'counter', last = …)`.
fn counter(options: &mut Options, _: &Input) -> Result<Box<dyn Open>> {
    let last = options.take_u64("last")?.unwrap_or(10) as i64;
    Ok(Box::new(move |start: Start| {
        let reached = start.position.and_then(|position| position.parse().ok()).unwrap_or(0);
        Ok(Box::new(Counter { reached, last }) as Box<dyn Source>)
    }))
}

fn numbers(values: impl IntoIterator<Item = i64>) -> Result<RecordBatch> {
    let column: ArrayRef = Arc::new(Int64Array::from_iter_values(values));
    Ok(RecordBatch::try_from_iter([("n", column)])?)
}

async fn sql(database: &Database, script: &str) -> Result<()> {
    let mut session = database.session();
    for statement in session.parse(script)? {
        let Outcome::Rows(mut rows) = session.run(statement).await? else { continue };
        while let Some(batch) = rows.next().await? {
            for row in 0..batch.num_rows() {
                let values = batch.columns().iter().map(|it| array_value_to_string(it, row));
                println!("{}", values.collect::<Result<Vec<_>, _>>()?.join(" "));
            }
        }
    }
    session.sync().await
}

const SCHEMA: &str = "
    CREATE STREAM IF NOT EXISTS pushed (n BIGINT);
    CREATE STREAM IF NOT EXISTS counted (n BIGINT) WITH (connector = 'counter', last = 1000);
    CREATE VIEW IF NOT EXISTS totals AS
      SELECT 'pushed' AS stream, count(*), sum(n)::bigint FROM pushed
      UNION ALL SELECT 'counted', count(*), sum(n)::bigint FROM counted";

async fn run(directory: String) -> Result<()> {
    let database = Database::open(Config::new(directory).source("counter", counter)).await?;
    sql(&database, SCHEMA).await?;

    let (producer, mut queue) = tokio::sync::mpsc::channel(4);
    std::thread::spawn(move || {
        (0..3).try_for_each(|n| producer.blocking_send(numbers(n * 10..n * 10 + 10)).ok())
    });
    while let Some(batch) = queue.recv().await {
        // On return the rows are on disk and in every view.
        database.append("pushed", batch?).await?;
    }

    database.catch_up().await?;
    sql(&database, "SELECT * FROM totals ORDER BY stream").await?;
    database.shutdown().await;
    Ok(())
}

fn main() -> Result<()> {
    let directory = std::env::args().nth(1).unwrap_or_else(|| "embed-data".to_owned());
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    runtime.thread_stack_size(STACK_BYTES).enable_all().build()?.block_on(run(directory))
}

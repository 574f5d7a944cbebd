//! A dashboard's queries over the stored rows of a stream, beside DuckDB on a table of its own.
//!
//! Both load the same file, write it to disk and start again. Each query then runs once to warm the
//! caches and give its answer, and several times to be measured. Freshet's times include the trip
//! over a socket; DuckDB runs within the process that times it.

mod queries;

use std::path::Path;
use std::time::Instant;

use freshet_harness::{Connection, Server};

use self::queries::QUERIES;
use crate::measure::{Meter, cores};
use crate::peer::Peer;
use crate::report::{Spread, Table, grouped};
use crate::{Result, freshet};

/// How far apart two numbers may be, relative to their size: sums of floats depend on their order.
const TOLERANCE: f64 = 1e-11;

#[derive(clap::Args)]
pub struct Options {
    /// How many rows are stored
    #[arg(long, default_value_t = 10_000_000)]
    rows: u64,
    /// How often each query is timed
    #[arg(long, default_value_t = 11, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Freshet's workers and DuckDB's threads
    #[arg(long, default_value_t = cores())]
    workers: usize,
}

/// What one system made of one query.
struct Outcome {
    /// Of the median run.
    seconds: f64,
    /// Of the mean run.
    cpu_seconds: f64,
    /// Each with its values between bars.
    rows: Vec<String>,
}

pub fn run(binary: &Path, options: Options) -> Result<()> {
    let file = queries::file(options.rows)?;
    let expected = on_duckdb(&file, &options)?;
    let server = load(binary, &file, &options)?;
    let mut client = server.connect();

    let mut table = Table::new([
        "Query",
        "Freshet",
        "DuckDB",
        "Ratio",
        "Freshet's CPU",
        "DuckDB's CPU",
        "Chunks read",
    ]);
    let milliseconds = |seconds: f64| format!("{:.1} ms", seconds * 1e3);
    for ((name, query), theirs) in QUERIES.into_iter().zip(expected) {
        let ours = on_freshet(&server, &mut client, query, options.runs)?;
        if ours.rows.is_empty() || !agree(&ours.rows, &theirs.rows) {
            return Err(format!("{name} gave {:?}, and DuckDB {:?}", ours.rows, theirs.rows).into());
        }
        table.row([
            name.to_owned(),
            milliseconds(ours.seconds),
            milliseconds(theirs.seconds),
            format!("{:.2}", ours.seconds / theirs.seconds),
            milliseconds(ours.cpu_seconds),
            milliseconds(theirs.cpu_seconds),
            chunks_read(&mut client, query)?,
        ]);
    }
    let Options { rows, runs, workers } = options;
    let chunks = client.value("SELECT chunks FROM freshet.relations WHERE name = 'clicks'");
    println!(
        "{} rows in {chunks} chunks, {workers} workers, the median of {runs} runs.",
        grouped(rows as f64)
    );
    println!("The target is a ratio of at most 2.\n\n{table}");
    Ok(())
}

fn on_duckdb(file: &Path, options: &Options) -> Result<Vec<Outcome>> {
    let mut args = vec![
        format!("--workers={}", options.workers),
        format!("--runs={}", options.runs),
        file.to_string_lossy().into_owned(),
        queries::columns(),
    ];
    args.extend(QUERIES.map(|(_, query)| query.to_owned()));
    let mut peer = Peer::start("duckdb", "dashboard_duckdb.py", args)?;
    let outcome = |_| {
        let cpu_seconds = (peer.measure()?.cpu / options.runs).as_secs_f64();
        let (seconds, rows) = (peer.told()?.parse()?, peer.told()?.parse()?);
        let rows = (0..rows).map(|_: usize| peer.told()).collect::<Result<_>>()?;
        Ok(Outcome { seconds, cpu_seconds, rows })
    };
    let outcomes = QUERIES.into_iter().map(outcome).collect::<Result<_>>()?;
    peer.finish()?;
    Ok(outcomes)
}

/// A server that has the rows of `file` on disk only.
fn load(binary: &Path, file: &Path, options: &Options) -> Result<Server> {
    let mut server = Server::start_with(binary, &["--workers", &options.workers.to_string()]);
    let mut client = server.connect();
    let (columns, path) = (queries::columns(), file.to_string_lossy().replace('\'', "''"));
    client.batch_execute(&format!(
        "CREATE STREAM clicks ({columns}, WATERMARK FOR ts AS ts - INTERVAL '4 seconds')
           WITH (connector = 'file', path = '{path}', format = 'csv', follow = false, paused = true)"
    ))?;
    freshet::ingest(&server, &mut client, &["clicks"], options.rows)?;
    client.batch_execute("CHECKPOINT")?;
    server.crash_and_restart();
    Ok(server)
}

fn on_freshet(server: &Server, client: &mut Connection, query: &str, runs: u32) -> Result<Outcome> {
    let rows = client.try_rows(query)?.iter().map(|row| row.join("|")).collect();
    let (meter, mut seconds) = (Meter::start(server.pid())?, Vec::new());
    for _ in 0..runs {
        let started = Instant::now();
        client.try_rows(query)?;
        seconds.push(started.elapsed().as_secs_f64());
    }
    let cpu_seconds = (meter.stop()?.cpu / runs).as_secs_f64();
    Ok(Outcome { seconds: Spread::of(seconds).median, cpu_seconds, rows })
}

fn chunks_read(client: &mut Connection, query: &str) -> Result<String> {
    let plan = client.try_rows(&format!("EXPLAIN ANALYZE {query}"))?.concat().concat();
    let count = plan.split_once("chunks_read=").and_then(|(_, rest)| rest.split([',', ']']).next());
    Ok(count.ok_or("the plan does not say how many chunks were read")?.to_owned())
}

/// Whether the rows are the same, however their numbers are written.
fn agree(ours: &[String], theirs: &[String]) -> bool {
    let values_agree =
        |(ours, theirs): (&str, &str)| match (ours.parse::<f64>(), theirs.parse::<f64>()) {
            (Ok(ours), Ok(theirs)) => (ours - theirs).abs() <= theirs.abs() * TOLERANCE,
            _ => ours == theirs,
        };
    let rows_agree = |(ours, theirs): (&String, &String)| {
        ours.split('|').count() == theirs.split('|').count()
            && ours.split('|').zip(theirs.split('|')).all(values_agree)
    };
    ours.len() == theirs.len() && ours.iter().zip(theirs).all(rows_agree)
}

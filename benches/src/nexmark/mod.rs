//! The Nexmark queries, one at a time, on Freshet and on Flink with its state in RocksDB.
//!
//! Both read the same CSV, and only the streams that the query names. A rate counts all the events,
//! as is the benchmark's custom. Both also run each query on the first events, and their final rows
//! are compared. Flink does that just before it is timed, which warms the JVM.
//!
//! What is not like for like favours Flink. Its timed results go to a sink that discards them, while
//! Freshet stores them durably. It emits a window once, while Freshet keeps it current, and in q12
//! it never emits the last one. In q13 it computes a value that Freshet looks up.

mod answer;
mod events;
mod freshet;
mod query;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use clap::value_parser;

use self::events::{EPOCH, Events};
use self::freshet::Run;
use self::query::{Agreement, Query};
use crate::Result;
use crate::measure::cores;
use crate::peer::Peer;
use crate::report::{Table, grouped, megabytes};
use crate::runs::{Runs, with_range};

/// How much of an operator's description is shown.
const OPERATOR_CHARS: usize = 24;

/// The flags of `nexmark`.
#[derive(clap::Args)]
pub struct Options {
    /// The queries to run, such as q4,q9 [default: all]
    #[arg(long, value_delimiter = ',', value_name = "QUERIES")]
    only: Vec<Query>,
    /// How many events each timed run reads
    #[arg(long, default_value_t = 2_000_000, value_parser = value_parser!(u64).range(EPOCH..))]
    events: u64,
    /// On how many events the answers are compared, at most
    #[arg(long, default_value_t = 200_000, value_parser = value_parser!(u64).range(EPOCH..))]
    checked: u64,
    /// How often each query is timed
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u32).range(1..))]
    runs: u32,
    /// Freshet's workers and Flink's parallelism
    #[arg(long, default_value_t = cores())]
    workers: usize,
    /// Leave Flink out, and show where Freshet's time goes
    #[arg(long)]
    quick: bool,
}

/// Runs the suite and prints its table.
pub fn run(binary: &Path, mut options: Options) -> Result<()> {
    if options.only.is_empty() {
        options.only = Query::all();
    }
    options.only.sort();
    options.only.dedup();
    let events = Events::new(binary, options.events)?;
    let (count, workers, runs) = (grouped(events.count as f64), options.workers, options.runs);
    println!("Nexmark: {count} events, {workers} workers, median of {runs}\n");
    if options.quick { profile(binary, &options, &events) } else { race(binary, &options, &events) }
}

/// The rate and the CPU time for an event.
fn cells(runs: &Runs, events: &Events) -> [String; 2] {
    [with_range(runs.rate(events.count)), grouped(runs.cpu(events.count))]
}

/// Freshet alone.
fn profile(binary: &Path, options: &Options, events: &Events) -> Result<()> {
    let headings = ["Query", "k events/s", "CPU ns/event", "Memory", "Busiest, ns/event"];
    let mut table = Table::new(headings);
    for &query in &options.only {
        let mut busiest = Vec::new();
        let runs = Runs::of(options.runs, || {
            let mut run = Run::new(binary, options.workers, query, events)?;
            busiest = run.busiest_operators()?;
            Ok(run.usage)
        })?;
        let operator = |(name, seconds): &(String, f64)| {
            format!("{name:.OPERATOR_CHARS$} {}", grouped(seconds * 1e9 / events.count as f64))
        };
        let ([rate, cpu], memory) = (cells(&runs, events), megabytes(runs.bytes()));
        let busiest: Vec<_> = busiest.iter().map(operator).collect();
        table.row([query.to_string(), rate, cpu, memory, busiest.join("; ")]);
    }
    print!("{table}");
    Ok(())
}

/// Freshet, and then Flink. Fails at the end if any answers differ.
fn race(binary: &Path, options: &Options, events: &Events) -> Result<()> {
    let Options { runs, workers, .. } = *options;
    let checked = Events::new(binary, options.checked.min(events.count))?;
    let time = |&query: &Query| {
        eprintln!("{query} on Freshet");
        Runs::of(runs, || Ok(Run::new(binary, workers, query, events)?.usage))
    };
    // All of them before the JVM starts, which is never quite idle.
    let ours = options.only.iter().map(time).collect::<Result<Vec<_>>>()?;
    let answers = tempfile::tempdir()?;
    let mut theirs = time_flink(options, &checked, events, answers.path())?;

    let mut table = Table::new([
        "Query",
        "Freshet, k events/s",
        "CPU ns/event",
        "Flink, k events/s",
        "CPU ns/event",
        "Ratio",
        "Answers",
    ]);
    let (mut ratios, mut differences) = (Vec::new(), Vec::new());
    for (&query, ours) in options.only.iter().zip(ours) {
        let mut row = vec![query.to_string()];
        row.extend(cells(&ours, events));
        if let Some(theirs) = theirs.remove(&query) {
            let ratio = ours.rate(events.count).median / theirs.rate(events.count).median;
            row.extend(cells(&theirs, events).into_iter().chain([format!("{ratio:.1}")]));
            ratios.push((query, ratio));
        }
        row.resize(6, String::new());
        row.push(match query.agreement() {
            Agreement::Unsupported(reason) | Agreement::Undetermined(reason) => reason.to_owned(),
            Agreement::Rows { tied } => {
                let theirs = fs::read_to_string(answers.path().join(query.to_string()))?;
                let answer = Run::new(binary, workers, query, &checked)?.answer()?;
                let but = if tied.is_empty() { "" } else { " but for ties" };
                match answer.difference(&theirs, tied) {
                    None => format!("equal{but}; rows: {}", grouped(answer.rows.len() as f64)),
                    Some(difference) => {
                        differences.push(format!("{query}: {difference}"));
                        "DIFFERENT".to_owned()
                    }
                }
            }
        });
        table.row(row);
    }

    println!("{table}\nAnswers were compared on {} events.", grouped(checked.count as f64));
    if let Some((query, least)) = ratios.iter().min_by(|a, b| a.1.total_cmp(&b.1)) {
        let count = ratios.len();
        let mean = (ratios.iter().map(|(_, ratio)| ratio.ln()).sum::<f64>() / count as f64).exp();
        println!(
            "Geometric mean of {count} ratios: {mean:.1}. The least is {least:.1}, on {query}."
        );
    }
    if differences.is_empty() { Ok(()) } else { Err(differences.join("\n").into()) }
}

/// Times the queries that Flink can run, in one JVM. Each leaves a file of its name in `answers`.
fn time_flink(
    options: &Options,
    checked: &Events,
    timed: &Events,
    answers: &Path,
) -> Result<BTreeMap<Query, Runs>> {
    let mut queries = options.only.clone();
    queries.retain(|query| !matches!(query.agreement(), Agreement::Unsupported(_)));
    let settings = [
        format!("--workers={}", options.workers),
        format!("--runs={}", options.runs),
        format!("--checked={}", checked.prefix.display()),
        format!("--timed={}", timed.prefix.display()),
        format!("--answers={}", answers.display()),
    ];
    let args = settings.into_iter().chain(queries.iter().map(Query::to_string));
    let mut flink = Peer::start("flink", "nexmark_flink.py", args)?;
    let mut runs = BTreeMap::new();
    for query in queries {
        eprintln!("{query} on Flink");
        runs.insert(query, Runs::of(options.runs, || flink.measure())?);
    }
    flink.finish()?;
    Ok(runs)
}

//! Each source's and sink's rate, beside that of the bare client or the target's own bulk load.
//!
//! A [`Case`] starts its own servers, moves the same rows both ways, checks that all of them
//! arrived, and returns the two times. A connector's cases are one file and one entry in [`CASES`].

mod databases;
mod files;
mod kafka;

use std::path::Path;
use std::time::{Duration, Instant};

use freshet_harness::Connection;

use crate::Result;
use crate::report::Spread;

const CASES: &[&[Case]] = &[kafka::CASES, files::CASES, databases::CASES];

/// How often Freshet is asked whether it has finished, and for how long.
const POLL: Duration = Duration::from_millis(5);
const PATIENCE: Duration = Duration::from_secs(600);

/// One source or sink, and what it is measured against.
pub struct Case {
    /// Such as `redis-sink`.
    pub name: &'static str,
    /// Such as `LOAD DATA`.
    pub peer: &'static str,
    /// Measures both, once.
    pub run: fn(&Setup) -> Result<Times>,
}

/// What every case is given.
pub struct Setup<'a> {
    /// The `freshet` to start.
    pub binary: &'a Path,
    /// How many rows to move.
    pub rows: usize,
}

impl Setup<'_> {
    /// Fails unless `found` is all of the rows.
    fn check(&self, found: usize) -> Result<()> {
        let rows = self.rows;
        if found == rows { Ok(()) } else { Err(format!("{found} of {rows} rows arrived").into()) }
    }

    /// The time from resuming the only `sink` until it has written all of the rows.
    fn time_sink(&self, client: &mut Connection, sink: &str) -> Result<Duration> {
        let written = format!("rows_written >= {}", self.rows);
        time_until(client, &format!("ALTER SINK {sink} RESUME"), "sinks", &written)
    }
}

/// The time from `statement` until `condition` holds for every row of the system table `table`.
fn time_until(
    client: &mut Connection,
    statement: &str,
    table: &str,
    condition: &str,
) -> Result<Duration> {
    let query = format!("SELECT bool_and({condition}) FROM freshet.{table}");
    let started = Instant::now();
    client.run(statement);
    while client.value(&query) != "t" {
        if started.elapsed() > PATIENCE {
            let statuses = format!("SELECT status, last_error FROM freshet.{table}");
            return Err(format!("{condition} never held: {:?}", client.try_rows(&statuses)?).into());
        }
        std::thread::sleep(POLL);
    }
    Ok(started.elapsed())
}

/// How long [`Setup::rows`] rows took.
pub struct Times {
    /// Through Freshet.
    pub freshet: Duration,
    /// Through the peer.
    pub peer: Duration,
}

/// Which cases to run, and how large.
#[derive(clap::Args)]
pub struct Options {
    /// Only the cases with this in their names
    #[arg(long, value_name = "NAME", default_value = "")]
    only: String,
    /// How many rows
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(1..))]
    rows: u32,
    /// How many times to run each
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
}

/// Runs the chosen cases, and prints their ratios.
pub fn run(binary: &Path, Options { only, rows, runs }: Options) -> Result<()> {
    let (setup, filter) = (&Setup { binary, rows: rows as usize }, only.as_str());
    let all = || CASES.iter().copied().flatten();
    if !all().any(|case| case.name.contains(filter)) {
        let names: Vec<_> = all().map(|case| case.name).collect();
        return Err(format!("no case matches {filter}; there are {}", names.join(", ")).into());
    }
    println!("{} rows, on {} cores", setup.rows, std::thread::available_parallelism()?);
    let rate = |time: Duration| setup.rows as f64 / time.as_secs_f64();
    for case in all().filter(|case| case.name.contains(filter)) {
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        for _ in 0..runs {
            let times = (case.run)(setup)?;
            ours.push(rate(times.freshet));
            theirs.push(rate(times.peer));
        }
        println!("{}", case.name);
        let ours = summarize("  Freshet", ours);
        let theirs = summarize(&format!("  {}", case.peer), theirs);
        println!("  ratio: {:.2}", ours / theirs);
    }
    Ok(())
}

/// Prints the median and range of at least one rate, and returns the median.
fn summarize(system: &str, rates: Vec<f64>) -> f64 {
    let Spread { median, min, max } = Spread::of(rates);
    println!("{system}: median {median:.0} rows/s, from {min:.0} to {max:.0}");
    median
}

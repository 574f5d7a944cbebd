//! Each source's and sink's rate, beside that of the bare client or the target's own bulk load.
//!
//! A [`Case`] starts its own servers, moves the same rows both ways, checks that all of them
//! arrived, and returns the two times. A connector's cases are one file and one entry in [`CASES`].

mod databases;
mod files;
mod kafka;

use std::path::Path;
use std::time::Duration;

use crate::Result;
use crate::report::Spread;

const CASES: &[&[Case]] = &[kafka::CASES, files::CASES, databases::CASES];

/// One source or sink, and what it is measured against.
pub struct Case {
    /// Such as `mysql-sink`.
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

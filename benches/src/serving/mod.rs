//! Serving clients, beside a PostgreSQL with its default settings: reads by key, single-row inserts,
//! bulk loads, and the time from a write to its subscriber.
//!
//! Both servers sync every commit, and share the cores with their clients. They take turns, so that
//! whatever else the machine does weighs on both.

mod copy;
mod freshness;
mod pgbench;
mod race;

use std::path::Path;
use std::time::Duration;

use clap::ValueEnum;

use self::race::Race;
use crate::Result;

/// The flags of this suite.
#[derive(clap::Args)]
pub struct Options {
    /// The parts to run [default: all]
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// How long each run of pgbench, and each load under a subscriber, lasts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..))]
    seconds: u64,
    /// How often each server runs each case
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// How many rows each bulk load has
    #[arg(long, default_value_t = 2_000_000, value_parser = clap::value_parser!(u64).range(1..))]
    rows: u64,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Reads,
    Inserts,
    Copy,
    Freshness,
}

/// Runs the parts that were asked for, each on new servers.
pub fn run(binary: &Path, options: Options) -> Result<()> {
    let time = Duration::from_secs(options.seconds);
    let is_wanted = |part: &&Part| options.only.is_empty() || options.only.contains(part);
    for part in Part::value_variants().iter().filter(is_wanted) {
        let mut race = Race::start(binary, options.runs)?;
        match part {
            Part::Reads => pgbench::reads(&mut race, time)?,
            Part::Inserts => pgbench::inserts(&mut race, time)?,
            Part::Copy => copy::run(&mut race, options.rows)?,
            Part::Freshness => freshness::run(&race, time)?,
        }
    }
    Ok(())
}

/// Fails unless `what` is as `expected`.
fn check(what: &str, found: String, expected: String) -> Result<()> {
    if found == expected {
        return Ok(());
    }
    Err(format!("wrong answer: {what} is {found}, and should be {expected}").into())
}

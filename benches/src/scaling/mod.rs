//! How Freshet's cost follows its workers, events, keys and views, and what restarting and idling take.
//!
//! Each part prints a table of its own.

mod budget;
mod fill;
mod growth;
mod idle;
mod restart;
mod views;
mod workers;

use std::path::Path;

use clap::{ValueEnum, value_parser};

use crate::Result;
use crate::throughput::Job;

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Two workers against one, also with a hot key
    Workers,
    /// Ten times the events
    Events,
    /// Ten times the keys, with state past the cache, beside Flink
    Keys,
    /// State of ten times --memory, and the resident memory that it takes
    Budget,
    /// Many views on one stream against one
    Views,
    /// Many views that the commits do not touch against none
    Untouched,
    /// The writers' rate and the memory while a view or an index is filled
    Fill,
    /// The time to be ready after kill -9 under load
    Restart,
    /// Memory and CPU time with nothing to do
    Idle,
}

/// The flags of `scaling`.
#[derive(clap::Args)]
pub struct Options {
    /// Only these parts
    #[arg(long, value_name = "PARTS", value_delimiter = ',')]
    only: Vec<Part>,
    /// Only these jobs, in `workers` and `events`
    #[arg(long, value_delimiter = ',')]
    jobs: Vec<Job>,
    /// How many clicks `workers`, `keys`, `budget` and `idle` read; `views` a tenth, `fill` a
    /// twentieth
    #[arg(long, default_value_t = 20_000_000, value_parser = value_parser!(u64).range(10_000..))]
    rows: u64,
    /// The smaller number of clicks in `events`
    #[arg(long, default_value_t = 5_000_000, value_parser = value_parser!(u64).range(1_000..))]
    events: u64,
    /// The smaller number of users in `keys`
    #[arg(long, default_value_t = 1_000_000, value_parser = value_parser!(u64).range(1..=100_000_000))]
    keys: u64,
    /// Freshet's --memory and Flink's managed memory in `keys`
    #[arg(long, default_value_t = 128)]
    memory_mb: u64,
    /// Freshet's --memory in `budget`
    #[arg(long, default_value_t = 256)]
    budget_mb: u64,
    /// How many views `views` and `untouched` create
    #[arg(long, default_value_t = 100, value_parser = value_parser!(u32).range(1..))]
    views: u32,
    /// How many commits `untouched` makes
    #[arg(long, default_value_t = 10_000, value_parser = value_parser!(u32).range(100..))]
    commits: u32,
    /// For how long `restart` loads the server before each kill, and `idle` watches it
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u64).range(1..))]
    seconds: u64,
    /// How many times to run each
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    runs: u32,
    /// Leave out Flink
    #[arg(long)]
    quick: bool,
}

/// Runs the chosen parts.
pub fn run(binary: &Path, mut options: Options) -> Result<()> {
    if options.only.is_empty() {
        options.only = Part::value_variants().to_vec();
    }
    if options.jobs.is_empty() {
        options.jobs = Job::ALL.to_vec();
    }
    for part in &options.only {
        let measure = match part {
            Part::Workers => workers::run,
            Part::Events => growth::events,
            Part::Keys => growth::keys,
            Part::Budget => budget::run,
            Part::Views => views::sharing_a_stream,
            Part::Untouched => views::untouched,
            Part::Fill => fill::run,
            Part::Restart => restart::run,
            Part::Idle => idle::run,
        };
        measure(binary, &options)?;
    }
    Ok(())
}

/// `figure` over `base`, which is not above zero only if the runs were too short to measure.
fn ratio(figure: f64, base: f64) -> String {
    if base > 0.0 { format!("{:.2}", figure / base) } else { "too short".to_owned() }
}

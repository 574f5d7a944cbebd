//! The benchmarks. Each drives the real binary beside a peer, and checks the answers.

mod connectors;
mod dashboard;
mod data;
mod freshet;
mod measure;
mod nexmark;
mod one_change;
mod peer;
mod report;
mod runs;
mod scaling;
mod serving;
mod soak;
mod throughput;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Measures Freshet beside its peers, and checks every answer.
#[derive(Parser)]
struct Flags {
    /// A release build of freshet [default: the one beside this program]
    #[arg(long, global = true)]
    binary: Option<PathBuf>,
    #[command(subcommand)]
    suite: Suite,
}

#[derive(Subcommand)]
enum Suite {
    /// Five streaming jobs, beside DuckDB, Flink and Spark
    Throughput(throughput::Options),
    /// The Nexmark queries, beside Flink
    Nexmark(nexmark::Options),
    /// More workers, events, keys and views; restarts and idling
    Scaling(scaling::Options),
    /// Reads by key, inserts, COPY, POST /ingest and freshness, beside PostgreSQL
    Serving(serving::Options),
    /// Queries over stored rows, beside DuckDB
    Dashboard(dashboard::Options),
    /// Each source and sink, beside the bare client or the target's bulk load
    Connectors(connectors::Options),
    /// How the cost of one changed row grows with a view's input
    OneChange,
    /// The billing pipeline for half an hour: whether memory, disk and latency level off
    Soak(soak::Options),
}

fn main() -> ExitCode {
    match run(Flags::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {}", describe(&*error));
            ExitCode::FAILURE
        }
    }
}

/// An error's text, with all that the server said if it is a server's.
fn describe(error: &(dyn std::error::Error + 'static)) -> String {
    error.downcast_ref().map_or_else(|| error.to_string(), freshet_harness::describe)
}

fn run(flags: Flags) -> Result<()> {
    let binary = flags.binary.unwrap_or(std::env::current_exe()?.with_file_name("freshet"));
    if !binary.is_file() {
        return Err(format!("there is no freshet binary at {}", binary.display()).into());
    }
    match flags.suite {
        Suite::Throughput(options) => throughput::run(&binary, options),
        Suite::Nexmark(options) => nexmark::run(&binary, options),
        Suite::Scaling(options) => scaling::run(&binary, options),
        Suite::Serving(options) => serving::run(&binary, options),
        Suite::Dashboard(options) => dashboard::run(&binary, options),
        Suite::Connectors(options) => connectors::run(&binary, options),
        Suite::OneChange => one_change::run(&binary),
        Suite::Soak(options) => soak::run(&binary, options),
    }
}

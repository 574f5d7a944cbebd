//! End-to-end suites, run over the wire against the real binary.
//!
//! They share one test binary, because each one would link the whole engine again.

mod access;
mod aging;
mod allocator;
mod backup;
mod bi;
mod catalog;
mod cli;
mod clients;
mod concurrency;
mod console;
mod crash;
mod databases;
mod differential;
mod embedded;
mod equivalence;
mod examples;
mod expressions;
mod faults;
mod files;
mod fill;
mod fixture;
mod freeing;
mod histories;
mod http;
mod kafka;
mod limits;
mod manual;
mod memory;
mod metrics;
mod model;
mod nexmark;
mod production;
mod recipes;
mod replace;
mod scans;
mod scripts;
mod simulation;
mod sinks;
mod sources;
mod state;
mod statements;
mod subscribe;
mod time;
mod tpch;
mod warnings;
mod wire;
mod workers;

/// The `freshet` binary that cargo built for these tests.
const FRESHET: &str = env!("CARGO_BIN_EXE_freshet");

/// The smallest `--memory` that the server accepts.
const LEAST_MEMORY: &str = "16MB";

/// A path given from the root of the repository.
fn repository_path(path: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// The seeds of a random test: `usual`, unless `FRESHET_SEEDS` gives a range such as `100..200`.
fn seeds(usual: std::ops::Range<u64>) -> std::ops::Range<u64> {
    let Ok(range) = std::env::var("FRESHET_SEEDS") else { return usual };
    let (start, end) = range.split_once("..").expect("FRESHET_SEEDS is a range, like 100..200");
    start.parse().unwrap()..end.parse().unwrap()
}

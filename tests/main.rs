//! End-to-end suites, run over the wire against the real binary.
//!
//! They share one test binary, because each one would link the whole engine again.

mod cli;
mod wire;
mod concurrency;
mod crash;
mod embedded;
mod examples;
mod model;
mod scripts;
mod sources;
mod state;
mod statements;
mod subscribe;
mod time;
mod warnings;

/// The `freshet` binary that cargo built for these tests.
const FRESHET: &str = env!("CARGO_BIN_EXE_freshet");

/// The smallest `--memory` that the server accepts.
const LEAST_MEMORY: &str = "16MB";

/// A path given from the root of the repository.
fn repository_path(path: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

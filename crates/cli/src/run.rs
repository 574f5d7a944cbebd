//! `freshet run`: a script on a database of its own, with no server.

use std::io::{BufWriter, stdout};

use freshet_engine::Database;
use tempfile::TempDir;

use crate::arguments::Run;
use crate::failure::Failure;
use crate::script::{Runner, Script};
use crate::stop;
use crate::terminal::Above;

/// Runs the command.
pub async fn run(arguments: Run) -> Result<(), Failure> {
    let script = Script::load(&arguments.script)?;
    let stop = stop::on_signal()?;
    let temporary;
    let directory = match &arguments.data {
        Some(directory) => directory,
        None => {
            temporary = temporary_directory()?;
            temporary.path()
        }
    };
    let database = Database::open(arguments.resources.config(directory)).await?;
    let mut out = BufWriter::new(Above(stdout()));
    let result = match Runner::new(&script, &database) {
        Ok(runner) => runner.printing(arguments.format, &mut out, &stop).await,
        Err(failure) => Err(failure),
    };
    database.shutdown().await;
    result
}

/// A data directory that is removed when dropped.
pub fn temporary_directory() -> Result<TempDir, Failure> {
    TempDir::with_prefix("freshet-")
        .map_err(|cause| Failure::new(format!("cannot create a temporary directory: {cause}")))
}

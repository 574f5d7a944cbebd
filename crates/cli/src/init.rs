//! `--init`: a script that runs once per data directory.
//!
//! A script is not atomic, since DDL commits at once. So two durable marks bracket it, and a
//! directory with only the first holds an unknown part of the script. Running it again would
//! double that part and skipping it would lose the rest, so the server refuses to do either.
//!
//! The usual case, a mistake in a script for a new directory, is spared this: no client has been
//! served yet, so the directory is emptied again and the corrected script starts afresh.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;

use freshet_engine::{Config, Database};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use crate::failure::Failure;
use crate::script::{Runner, Script};

const STARTED: &str = "init-started";
const FINISHED: &str = "init-finished";

/// Opens the database in `directory`, and runs `script` unless a script has run there before.
pub async fn open_with(
    script: &Script,
    config: Config,
    password: Option<&str>,
    directory: &Path,
    stop: &CancellationToken,
) -> Result<Database, Failure> {
    let is_new = match fs::read_dir(directory) {
        Ok(mut entries) => entries.next().is_none(),
        Err(cause) => cause.kind() == ErrorKind::NotFound,
    };
    let database = open(config, password).await?;
    let Err(failure) = run_once(script, &database, directory, stop).await else {
        return Ok(database);
    };
    database.shutdown().await;
    if !is_new {
        return Err(failure);
    }
    let shown = directory.display();
    Err(failure.followed_by(match empty(directory) {
        Ok(()) => format!("Nothing was kept in {shown}; the next start runs the whole script."),
        Err(cause) => format!("Remove {shown} before the next start; emptying it failed: {cause}"),
    }))
}

/// Opens the database as it is.
pub async fn open_without(config: Config, password: Option<&str>) -> Result<Database, Failure> {
    let database = open(config, password).await?;
    if database.is_marked(STARTED)? && !database.is_marked(FINISHED)? {
        warn!("an --init script did not finish in this data directory");
    }
    Ok(database)
}

/// Opens the database, and gives its superuser the `password` if there is one.
async fn open(config: Config, password: Option<&str>) -> Result<Database, Failure> {
    let database = Database::open(config).await?;
    if let Some(password) = password {
        database.set_password(password).await?;
    } else if database.login("freshet").needs_password() {
        info!("FRESHET_PASSWORD is not set, so the password stored in the data directory holds");
    }
    Ok(database)
}

async fn run_once(
    script: &Script,
    database: &Database,
    directory: &Path,
    stop: &CancellationToken,
) -> Result<(), Failure> {
    if database.is_marked(FINISHED)? {
        info!("skipping {}: this data directory is already initialized", script.name());
        return Ok(());
    }
    if database.is_marked(STARTED)? {
        return Err(Failure::new(format!(
            "an earlier --init stopped half-way in {}. Remove the directory to start over, or \
             start without --init and run the rest by hand.",
            directory.display()
        )));
    }
    let runner = Runner::new(script, database)?;
    database.mark(STARTED).await?;
    info!("running {}", script.name());
    runner.silently(stop).await?;
    Ok(database.mark(FINISHED).await?)
}

/// Leaves the directory itself, which may be a mount point or carry permissions.
fn empty(directory: &Path) -> io::Result<()> {
    fs::read_dir(directory)?.try_for_each(|entry| {
        let entry = entry?;
        match entry.file_type()?.is_dir() {
            true => fs::remove_dir_all(entry.path()),
            false => fs::remove_file(entry.path()),
        }
    })
}

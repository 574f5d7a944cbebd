//! `freshet backups` and `freshet restore`.

use std::io::{Write, stdout};

use freshet_engine::{Backup, Backups, Error, SqlState};
use freshet_types::Options;
use freshet_types::text::Zone;

use crate::arguments::{List, Restore};
use crate::failure::Failure;
use crate::print::{Format, Printer};
use crate::stop;

/// Prints the backups that are sound, and fails with a line for each that is not.
pub async fn list(arguments: List) -> Result<(), Failure> {
    let backups = Backups::at(&arguments.url, Options::default())?;
    let (mut sound, mut failures) = (Vec::new(), Vec::new());
    for number in backups.list().await? {
        let backup = match arguments.verify {
            true => backups.verify(number).await,
            false => backups.describe(number).await,
        };
        match backup {
            Ok(backup) => sound.push(backup),
            Err(error) => failures.push(Failure::from(error)),
        }
    }
    print(&sound)?;
    failures.into_iter().reduce(Failure::followed_by).map_or(Ok(()), Err)
}

/// Restores one backup, and prints which.
pub async fn restore(arguments: Restore) -> Result<(), Failure> {
    let backups = Backups::at(&arguments.url, Options::default())?;
    let restoring = async {
        let numbers = backups.list().await?;
        let number = arguments.backup.or(numbers.last().copied()).unwrap_or_default();
        backups.restore(number, &arguments.data).await.map_err(|error| match error.state() {
            SqlState::DATA_CORRUPTED | SqlState::UNDEFINED_FILE => error.with_hint(
                "freshet backups --verify lists those that are sound, and --backup chooses one.",
            ),
            _ => error,
        })
    };
    match stop::on_signal()?.run_until_cancelled(restoring).await {
        Some(restored) => print(&[restored?]),
        None => Err(Failure::interrupted("the restore was interrupted. Run it again.")),
    }
}

fn print(backups: &[Backup]) -> Result<(), Failure> {
    let rows = Backup::rows(backups)?;
    let mut table = Printer::new(Format::Table, rows.schema(), Zone::UTC)?;
    table.push(&rows)?;
    let mut out = stdout().lock();
    Ok(table.finish(&mut out).and_then(|()| out.flush()).map_err(Error::from)?)
}

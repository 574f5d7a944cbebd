//! `SAVEPOINT`, `RELEASE` and `ROLLBACK TO`.
//!
//! A savepoint copies no rows: it is a position in the writes, the journal and the cursors. So a
//! driver that sets one before every statement pays only for what those statements write.

use freshet_types::{Error, Result, SqlState};

use super::Session;
use super::journal::JournalLength;
use super::settings::Settings;
use super::transaction::Mode;
use crate::outcome::{CursorCount, Outcome, Tag};
use crate::write;

/// The most savepoints that one transaction has open.
const MAX_SAVEPOINTS: usize = 10_000;

/// What a transaction returns to.
pub(super) struct Savepoint {
    name: String,
    writes: write::UndoPoint,
    journal: JournalLength,
    cursors: CursorCount,
    settings: Settings,
    mode: Mode,
    definitions: u64,
}

impl Session {
    pub(super) fn savepoint(&mut self, name: String) -> Result<Outcome> {
        self.check_in_block("SAVEPOINT")?;
        let transaction = &mut self.transaction;
        if transaction.savepoints.len() == MAX_SAVEPOINTS {
            let message = format!("a transaction can have at most {MAX_SAVEPOINTS} savepoints");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
                .with_hint("RELEASE those that are no longer needed."));
        }
        let savepoint = Savepoint {
            name,
            writes: transaction.writes.undo_point(),
            journal: transaction.journal.length(),
            cursors: self.cursors.declared(),
            settings: self.settings.clone(),
            mode: transaction.mode(),
            definitions: transaction.definitions,
        };
        transaction.savepoints.push(savepoint);
        Ok(Outcome::done("SAVEPOINT"))
    }

    pub(super) fn release(&mut self, name: &str) -> Result<Outcome> {
        let at = self.find_savepoint("RELEASE SAVEPOINT", name)?;
        self.transaction.savepoints.truncate(at);
        if at == 0 {
            self.transaction.writes.forget_undo();
        }
        Ok(Outcome::done("RELEASE"))
    }

    /// The savepoint itself stays, and can be returned to again.
    pub(super) fn roll_back_to(&mut self, name: &str) -> Result<Outcome> {
        let at = self.find_savepoint("ROLLBACK TO SAVEPOINT", name)?;
        let transaction = &mut self.transaction;
        transaction.savepoints.truncate(at + 1);
        let savepoint = &mut transaction.savepoints[at];
        transaction.writes.return_to(&savepoint.writes);
        transaction.journal.return_to(savepoint.journal);
        self.cursors.return_to(savepoint.cursors);
        self.settings = savepoint.settings.clone();
        let before = std::mem::replace(&mut savepoint.definitions, transaction.definitions);
        let (mode, cursors) = (savepoint.mode, savepoint.cursors);
        transaction.resume(mode);
        if transaction.definitions > before {
            self.warn_of_definitions();
        }
        Ok(Outcome::Done(Tag::new("ROLLBACK").closing_after(cursors)))
    }

    /// The place of the latest savepoint called `name`.
    fn find_savepoint(&self, command: &str, name: &str) -> Result<usize> {
        self.check_in_block(command)?;
        self.transaction.savepoints.iter().rposition(|it| it.name == name).ok_or_else(|| {
            let message = format!("savepoint \"{name}\" does not exist");
            Error::new(SqlState::INVALID_SAVEPOINT_SPECIFICATION, message)
        })
    }

    fn check_in_block(&self, command: &str) -> Result<()> {
        if self.transaction.explicit {
            return Ok(());
        }
        let message = format!("{command} can only be used in transaction blocks");
        Err(Error::new(SqlState::NO_ACTIVE_SQL_TRANSACTION, message))
    }
}

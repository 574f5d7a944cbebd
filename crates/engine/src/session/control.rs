//! The commands that steer a session, and among them `BEGIN`, `COMMIT`, `ROLLBACK` and `DISCARD`.

use freshet_sql::{Statement, StatementKind};
use freshet_types::{Error, Notice, Result, SqlState};
use sqlparser::ast::{self, CloseCursor, DiscardObject, TransactionMode};

use super::Session;
use super::set::with_modes;
use super::settings::Lifetime;
use crate::outcome::{Deallocated, Outcome, Tag};
use crate::write::syntax::identifier;

/// Whether `statement` is one of those that a failed transaction still takes.
pub(super) fn ends_transaction(statement: &Statement) -> bool {
    matches!(&statement.kind, StatementKind::Sql(sql)
        if matches!(**sql, ast::Statement::Commit { .. } | ast::Statement::Rollback { .. }))
}

impl Session {
    pub(super) async fn control(
        &mut self,
        statement: &Statement,
        sql: &ast::Statement,
    ) -> Result<Outcome> {
        use ast::Statement as Sql;
        match sql {
            Sql::StartTransaction { modes, begin, statements, .. } if statements.is_empty() => {
                self.begin(modes)?;
                Ok(Outcome::done(if *begin { "BEGIN" } else { "START TRANSACTION" }))
            }
            Sql::Commit { chain, .. } => self.end(true, *chain).await,
            Sql::Rollback { chain, savepoint: None } => self.end(false, *chain).await,
            Sql::Rollback { chain: false, savepoint: Some(name) } => {
                self.roll_back_to(&identifier(name))
            }
            Sql::Savepoint { name } => self.savepoint(identifier(name)),
            Sql::ReleaseSavepoint { name } => self.release(&identifier(name)),
            Sql::Set(set) => self.set_statement(set).map(|()| Outcome::done("SET")),
            Sql::Reset(reset) => self.reset(&reset.reset).map(|()| Outcome::done("RESET")),
            Sql::ShowVariable { variable } => self.show_setting(variable),
            Sql::Close { cursor: CloseCursor::All } => {
                self.cursors.clear();
                Ok(Outcome::Done(Tag::new("CLOSE CURSOR ALL").closing_all()))
            }
            Sql::Close { cursor: CloseCursor::Specific { name } } => {
                self.cursors.close(&identifier(name))
            }
            Sql::Discard { object_type } => self.discard(*object_type),
            Sql::Deallocate { name, .. } => Ok(self.deallocate(name)),
            Sql::Prepare { name, data_types, statement: body } => {
                self.prepare_named(statement, name, data_types, body)
            }
            _ => Err(unsupported(statement)),
        }
    }

    fn begin(&mut self, modes: &[TransactionMode]) -> Result<()> {
        if self.transaction.explicit {
            let warning = Notice::warning("there is already a transaction in progress");
            self.notify([warning.with_state(SqlState::ACTIVE_SQL_TRANSACTION)]);
        } else {
            // DDL that came before BEGIN is no part of the block.
            self.transaction.definitions = 0;
        }
        self.transaction.set_mode(with_modes(self.transaction.mode(), modes)?)?;
        self.transaction.explicit = true;
        Ok(())
    }

    async fn end(&mut self, commit: bool, chain: bool) -> Result<Outcome> {
        if !self.transaction.explicit {
            if chain {
                let message = "AND CHAIN can only be used in transaction blocks";
                return Err(Error::new(SqlState::NO_ACTIVE_SQL_TRANSACTION, message));
            }
            let warning = Notice::warning("there is no transaction in progress");
            self.notify([warning.with_state(SqlState::NO_ACTIVE_SQL_TRANSACTION)]);
        }
        let (commit, mode) = (commit && !self.transaction.failed, self.transaction.mode());
        if commit {
            self.commit().await?;
        } else {
            if self.transaction.definitions > 0 {
                self.warn_of_definitions();
            }
            self.end_transaction(false);
        }
        if chain {
            self.transaction.start(self.database.engine.clock.now(), mode);
            self.transaction.explicit = true;
        }
        Ok(Outcome::Done(Tag::new(if commit { "COMMIT" } else { "ROLLBACK" }).closing_all()))
    }

    pub(super) fn warn_of_definitions(&mut self) {
        let message = "the DDL of this transaction was committed at once, and stays";
        self.notify([Notice::warning(message).with_hint("Undo it with DROP or ALTER.")]);
    }

    fn discard(&mut self, object: DiscardObject) -> Result<Outcome> {
        Ok(match object {
            DiscardObject::ALL if self.transaction.explicit => {
                let message = "DISCARD ALL cannot run inside a transaction block";
                return Err(Error::new(SqlState::ACTIVE_SQL_TRANSACTION, message));
            }
            DiscardObject::ALL => {
                self.cursors.clear();
                self.named.clear();
                self.settings.reset_all();
                self.assign("role", None, Lifetime::Session)?;
                Outcome::Done(Tag::deallocating("DISCARD ALL", Deallocated::All).closing_all())
            }
            DiscardObject::PLANS => Outcome::done("DISCARD PLANS"),
            DiscardObject::SEQUENCES => Outcome::done("DISCARD SEQUENCES"),
            DiscardObject::TEMP => Outcome::done("DISCARD TEMP"),
        })
    }
}

/// Names a statement that parses but that Freshet does not have, by its leading keywords.
fn unsupported(statement: &Statement) -> Error {
    let mut words = statement.text.split_whitespace().map(str::to_ascii_uppercase);
    let mut command = words.next().unwrap_or_default();
    if matches!(command.as_str(), "CREATE" | "ALTER" | "DROP" | "SHOW") {
        command = format!("{command} {}", words.next().unwrap_or_default());
    }
    Error::unsupported(format!("{command} is not supported"))
}

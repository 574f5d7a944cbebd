//! The commands that steer a session: transaction control, `SET`, `RESET`, `CLOSE`, `DISCARD`.

use freshet_sql::{Statement, StatementKind};
use freshet_types::{Error, Notice, Result, SqlState};
use sqlparser::ast::{
    self, CloseCursor, ContextModifier, DiscardObject, Expr, ObjectName, Set,
    TransactionAccessMode, TransactionIsolationLevel, TransactionMode,
};

use super::Session;
use super::settings::{self, Lifetime};
use super::transaction::Mode;
use crate::outcome::{Deallocated, Outcome, Tag};
use crate::write::syntax::{identifier, is_default};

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
            Sql::Rollback { .. } | Sql::Savepoint { .. } | Sql::ReleaseSavepoint { .. } => {
                Err(Error::unsupported("savepoints are not supported")
                    .with_hint("Roll back the whole transaction instead."))
            }
            Sql::Set(set) => self.set_statement(set).map(|()| Outcome::done("SET")),
            Sql::Reset(ast::ResetStatement { reset }) => {
                match reset {
                    ast::Reset::ALL => self.settings.reset_all(),
                    ast::Reset::ConfigurationParameter(name) => {
                        self.assign(&setting_name(name), None, Lifetime::Session)?;
                    }
                }
                Ok(Outcome::done("RESET"))
            }
            Sql::ShowVariable { variable } => self.show_setting(variable),
            Sql::Close { cursor: CloseCursor::All } => {
                self.cursors.clear();
                Ok(Outcome::done("CLOSE CURSOR ALL"))
            }
            Sql::Close { cursor: CloseCursor::Specific { name } } => {
                self.cursors.close(&identifier(name))
            }
            Sql::Discard { object_type } => self.discard(*object_type),
            Sql::Deallocate { name, .. } => Ok(Outcome::Done(match identifier(name) {
                all if all == "all" && name.quote_style.is_none() => {
                    Tag::deallocating("DEALLOCATE ALL", Deallocated::All)
                }
                name => Tag::deallocating("DEALLOCATE", Deallocated::Named(name)),
            })),
            Sql::Prepare { .. } | Sql::Execute { .. } => {
                Err(Error::unsupported("PREPARE and EXECUTE are not supported")
                    .with_hint("Prepare statements through your driver."))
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
            self.transaction.defined = false;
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
            if self.transaction.defined {
                let message = "the DDL of this transaction was committed at once, and stays";
                self.notify([Notice::warning(message).with_hint("Undo it with DROP or ALTER.")]);
            }
            self.end_transaction(false);
        }
        if chain {
            self.transaction.start(self.database.core.clock.now(), mode);
            self.transaction.explicit = true;
        }
        Ok(Outcome::done(if commit { "COMMIT" } else { "ROLLBACK" }))
    }

    fn set_statement(&mut self, set: &Set) -> Result<()> {
        let lifetime = |local| if local { Lifetime::Transaction } else { Lifetime::Session };
        match set {
            Set::SingleAssignment { scope, variable, values, .. } => {
                let name = setting_name(variable);
                let local = *scope == Some(ContextModifier::Local);
                self.assign(&name, setting_value(&name, values)?.as_deref(), lifetime(local))
            }
            Set::SetTimeZone { local, value } => {
                let value = setting_value("timezone", std::slice::from_ref(value))?;
                let value = value.filter(|zone| zone != "local");
                self.assign("timezone", value.as_deref(), lifetime(*local))
            }
            Set::SetNames { charset_name, collation_name: None } => {
                self.assign("client_encoding", Some(&charset_name.value), Lifetime::Session)
            }
            Set::SetTransaction { modes, snapshot: None, session: false } => {
                self.transaction.set_mode(with_modes(self.transaction.mode(), modes)?)
            }
            Set::SetTransaction { modes, snapshot: None, session: true } => {
                self.settings.set_mode(with_modes(self.settings.mode(), modes)?)
            }
            _ => Err(Error::unsupported(format!("{set} is not supported"))),
        }
    }

    /// Sets `name` to `value`, or without one to its initial value.
    fn assign(&mut self, name: &str, value: Option<&str>, lifetime: Lifetime) -> Result<()> {
        let (mut mode, default) = (self.transaction.mode(), self.settings.mode());
        match name {
            "transaction_isolation" => {
                mode.repeatable = value.map_or(Ok(default.repeatable), settings::is_repeatable)?;
            }
            "transaction_read_only" => {
                mode.read_only =
                    value.map_or(Ok(default.read_only), |value| settings::is_on(name, value))?;
            }
            _ => return self.settings.set(name, value, lifetime),
        }
        self.transaction.set_mode(mode)
    }

    fn discard(&mut self, object: DiscardObject) -> Result<Outcome> {
        Ok(match object {
            DiscardObject::ALL if self.transaction.explicit => {
                let message = "DISCARD ALL cannot run inside a transaction block";
                return Err(Error::new(SqlState::ACTIVE_SQL_TRANSACTION, message));
            }
            DiscardObject::ALL => {
                self.cursors.clear();
                self.settings.reset_all();
                Outcome::Done(Tag::deallocating("DISCARD ALL", Deallocated::All))
            }
            DiscardObject::PLANS => Outcome::done("DISCARD PLANS"),
            DiscardObject::SEQUENCES => Outcome::done("DISCARD SEQUENCES"),
            DiscardObject::TEMP => Outcome::done("DISCARD TEMP"),
        })
    }
}

fn with_modes(mut mode: Mode, changes: &[TransactionMode]) -> Result<Mode> {
    use TransactionIsolationLevel as Level;
    for change in changes {
        match change {
            TransactionMode::AccessMode(access) => {
                mode.read_only = *access == TransactionAccessMode::ReadOnly
            }
            TransactionMode::IsolationLevel(Level::Snapshot) => mode.repeatable = true,
            TransactionMode::IsolationLevel(level) => {
                mode.repeatable = settings::is_repeatable(&level.to_string())?;
            }
        }
    }
    Ok(mode)
}

fn setting_name(name: &ObjectName) -> String {
    let parts = name.0.iter().filter_map(|part| part.as_ident());
    parts.map(|part| part.value.to_ascii_lowercase()).collect::<Vec<_>>().join(".")
}

/// The text of the values in a `SET`; `None` for `DEFAULT`.
fn setting_value(name: &str, values: &[Expr]) -> Result<Option<String>> {
    let mut parts = Vec::new();
    for value in values {
        let text = match value {
            value if is_default(value) => return Ok(None),
            Expr::Identifier(ident) => identifier(ident),
            Expr::Value(value) => {
                value.value.clone().into_string().unwrap_or_else(|| value.to_string())
            }
            Expr::UnaryOp { .. } => value.to_string(),
            _ => {
                return Err(Error::new(
                    SqlState::SYNTAX_ERROR,
                    format!("SET {name} takes a constant"),
                ));
            }
        };
        parts.push(if name == "search_path" { settings::quote_schema(&text) } else { text });
    }
    Ok(Some(parts.join(", ")))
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

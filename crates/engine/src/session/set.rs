//! `SET`, `RESET`, `set_config()` and a connection's options.
//!
//! A query that calls `set_config()` runs apart from its session, so the call only checks the value
//! and leaves it in a queue, which the session empties before it does anything else.

use std::sync::Arc;

use freshet_types::{Error, Notice, Result, SqlState};
use parking_lot::Mutex;
use sqlparser::ast::{
    self, ContextModifier, Expr, ObjectName, Set, SetSessionAuthorizationParamKind,
    TransactionAccessMode, TransactionIsolationLevel, TransactionMode,
};

use super::Session;
use super::settings::{self, Lifetime};
use super::standing::{Standing, assume};
use super::transaction::Mode;
use crate::query::Assign;
use crate::write::syntax::{identifier, is_default};

/// The calls of `set_config()` that have yet to take effect: the latest for each name and lifetime.
pub(super) type Queued = Arc<Mutex<Vec<(String, Lifetime, String)>>>;

impl Session {
    /// Sets a run-time parameter as a connection option does: `RESET` returns to this value.
    ///
    /// Besides the parameters of `SET`, it takes `database`.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let name = name.to_ascii_lowercase();
        if name == "database" {
            self.origin.database = value.to_owned();
            self.standing.get_mut().standing = None;
            return Ok(());
        }
        if name == "role" {
            assume(self.standing().access(), self.origin.user, value)?;
        }
        self.settings.set_initial(&name, value)
    }

    pub(super) fn set_statement(&mut self, set: &Set) -> Result<()> {
        let is_local = |scope: &Option<_>| *scope == Some(ContextModifier::Local);
        let (name, value, local) = match set {
            Set::SingleAssignment { scope, variable, values, .. } => {
                let name = setting_name(variable);
                let value = setting_value(&name, values)?;
                (name, value, is_local(scope))
            }
            Set::SetTimeZone { local, value } => {
                let value = setting_value("timezone", std::slice::from_ref(value))?;
                ("timezone".to_owned(), value.filter(|zone| zone != "local"), *local)
            }
            Set::SetNames { charset_name, collation_name: None } => {
                ("client_encoding".to_owned(), Some(charset_name.value.clone()), false)
            }
            Set::SetNamesDefault {} => ("client_encoding".to_owned(), None, false),
            Set::SetRole { context_modifier, role_name } => {
                let role = role_name.as_ref().map_or_else(|| "none".to_owned(), identifier);
                ("role".to_owned(), Some(role), is_local(context_modifier))
            }
            Set::SetSessionAuthorization(change) => {
                let user = match &change.kind {
                    SetSessionAuthorizationParamKind::User(user) => Some(identifier(user)),
                    SetSessionAuthorizationParamKind::Default => None,
                };
                ("session_authorization".to_owned(), user, false)
            }
            Set::SetTransaction { modes, snapshot: None, session: false } => {
                return self.transaction.set_mode(with_modes(self.transaction.mode(), modes)?);
            }
            Set::SetTransaction { modes, snapshot: None, session: true } => {
                return self.settings.set_mode(with_modes(self.settings.mode(), modes)?);
            }
            _ => return Err(Error::unsupported(format!("{set} is not supported"))),
        };
        self.assign(&name, value.as_deref(), Lifetime::of(local))
    }

    pub(super) fn reset(&mut self, reset: &ast::Reset) -> Result<()> {
        match reset {
            ast::Reset::ALL => self.settings.reset_all(),
            ast::Reset::ConfigurationParameter(name) => {
                self.assign(&setting_name(name), None, Lifetime::Session)?;
            }
        }
        Ok(())
    }

    /// Sets `name` to `value`, or without one to its initial value.
    pub(super) fn assign(&mut self, name: &str, value: Option<&str>, life: Lifetime) -> Result<()> {
        let (mode, default) = (self.transaction.mode(), self.settings.mode());
        match (name, value) {
            ("transaction_isolation", _) => {
                let repeatable = value.map_or(Ok(default.repeatable), settings::is_repeatable)?;
                self.transaction.set_mode(Mode { repeatable, ..mode })
            }
            ("transaction_read_only", _) => {
                let read_only =
                    value.map_or(Ok(default.read_only), |it| settings::is_on(name, it))?;
                self.transaction.set_mode(Mode { read_only, ..mode })
            }
            ("session_authorization", Some(user)) if user != self.standing().facts.session_user => {
                Err(Error::unsupported(
                    "SET SESSION AUTHORIZATION to another role is not supported",
                )
                .with_hint("Use SET ROLE."))
            }
            ("session_authorization", _) => self.settings.set("role", None, life),
            ("role", Some(role)) => {
                assume(self.standing().access(), self.origin.user, role)?;
                self.settings.set(name, value, life)
            }
            _ => self.settings.set(name, value, life),
        }
    }

    /// What `set_config()` does in a statement that starts now.
    pub(super) fn set_config(&self, standing: Arc<Standing>) -> Assign {
        let (trial, queued) = (Mutex::new(self.settings.clone()), self.queued.clone());
        let user = self.origin.user;
        Arc::new(move |name: &str, value: Option<&str>, local: bool| {
            let (name, lifetime) = (name.to_ascii_lowercase(), Lifetime::of(local));
            if let ("role", Some(role)) = (name.as_str(), value) {
                assume(standing.access(), user, role)?;
            }
            let mut trial = trial.lock();
            trial.set(&name, value, lifetime)?;
            let value = trial.get(&name)?.to_owned();
            let mut queued = queued.lock();
            queued.retain(|(earlier, lasting, _)| (earlier, *lasting) != (&name, lifetime));
            queued.push((name, lifetime, value.clone()));
            Ok(value)
        })
    }

    pub(super) fn apply_queued(&mut self) {
        let queued = std::mem::take(&mut *self.queued.lock());
        for (name, lifetime, value) in queued {
            // It passed on a copy, so only the limit on the number of settings can be in the way.
            if let Err(error) = self.settings.set(&name, Some(&value), lifetime) {
                self.notify([Notice::warning(error.message()).with_state(error.state())]);
            }
        }
    }
}

pub(super) fn with_modes(mut mode: Mode, changes: &[TransactionMode]) -> Result<Mode> {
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
            Expr::Interval(_) if name == "timezone" => value.to_string(),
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

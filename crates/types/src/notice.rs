//! Messages for the client that do not stop a statement.

use std::fmt;

use crate::SqlState;

/// How much a [`Notice`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// Worth knowing, such as a relation that `IF EXISTS` skipped.
    Notice,
    /// Probably not what was meant, such as a row that came too late for its window.
    Warning,
}

impl Severity {
    /// The word PostgreSQL's protocol uses.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Notice => "NOTICE",
            Self::Warning => "WARNING",
        }
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Something a client should hear about a statement that succeeded.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Notice {
    /// How much it matters.
    pub severity: Severity,
    /// Its SQLSTATE.
    pub state: SqlState,
    /// What happened, in one line.
    pub message: String,
    /// What to try.
    pub hint: Option<String>,
}

impl Notice {
    /// A `NOTICE`.
    pub fn info(message: impl Into<String>) -> Self {
        let state = SqlState::SUCCESSFUL_COMPLETION;
        Self { severity: Severity::Notice, state, message: message.into(), hint: None }
    }

    /// A `WARNING`.
    pub fn warning(message: impl Into<String>) -> Self {
        let state = SqlState::WARNING;
        Self { severity: Severity::Warning, state, message: message.into(), hint: None }
    }

    /// Sets what to try.
    #[must_use]
    pub fn with_hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    /// Replaces the general SQLSTATE with a specific one.
    #[must_use]
    pub fn with_state(self, state: SqlState) -> Self {
        Self { state, ..self }
    }
}

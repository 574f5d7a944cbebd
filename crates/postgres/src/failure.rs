//! The three ways in which serving a message goes wrong, by how much each one ends.

use freshet_types::{Error, SqlState};

/// Why a message was not served.
#[derive(Debug)]
pub enum Failure {
    /// Ends the statement: the client is told, and the session goes on.
    Statement(Error),
    /// Ends the connection, after telling the client.
    Fatal(Error),
    /// Nobody is left to tell.
    Disconnected,
}

/// The result of one step of the conversation.
pub type Step<T = ()> = Result<T, Failure>;

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Statement(error)
    }
}

/// The error for a message that breaks the protocol's rules.
pub fn violation(message: impl Into<String>) -> Error {
    Error::new(SqlState::PROTOCOL_VIOLATION, message.into())
}

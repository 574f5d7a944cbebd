//! The server's connections, as the engine describes them.

use std::net::SocketAddr;
use std::sync::Arc;

use freshet_types::Timestamp;

use crate::catalog::{RoleId, SessionFacts};

/// One connection, as `pg_stat_activity` describes it.
#[derive(Clone, Debug)]
pub struct Backend {
    /// The role that logged in.
    pub user: RoleId,
    /// Its number, database and settings.
    pub session: Arc<SessionFacts>,
    /// Where it comes from.
    pub peer: SocketAddr,
    /// When it logged in.
    pub started: Timestamp,
    /// When its transaction began, if it has one.
    pub transaction_started: Option<Timestamp>,
    /// When its present or last query began, if it has had one.
    pub query_started: Option<Timestamp>,
    /// When `state` last changed.
    pub state_changed: Timestamp,
    /// PostgreSQL's word for what it does, such as `active`.
    pub state: &'static str,
    /// The start of that query, without any secret.
    pub query: String,
}

/// What one connection can do to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// Ends its statement.
    Cancel,
    /// Ends the connection.
    Terminate,
}

//! The terms on which a server takes clients.

use std::time::Duration;

use crate::Tls;

/// Leaves the store room under the usual limit of 1,024 open files.
const MAX_CONNECTIONS: usize = 500;
const LOGIN_TIMEOUT: Duration = Duration::from_secs(30);

/// The terms on which a [`Server`](crate::Server) takes clients.
#[derive(Clone, Debug)]
pub struct Policy {
    /// Whether the caller gives the superuser a password before it serves. Only then may the
    /// server listen beyond loopback.
    pub has_password: bool,
    /// What to offer a client that asks for TLS.
    pub tls: Option<Tls>,
    /// Whether to refuse a client that does not.
    pub requires_tls: bool,
    /// The most sessions open at once.
    pub max_connections: usize,
    /// The time from accepting a socket to having authenticated its client.
    pub login_timeout: Duration,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            has_password: false,
            tls: None,
            requires_tls: false,
            max_connections: MAX_CONNECTIONS,
            login_timeout: LOGIN_TIMEOUT,
        }
    }
}

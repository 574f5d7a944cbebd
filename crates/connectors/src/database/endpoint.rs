//! Another server: where it is, how long to wait for it, and what its errors are to us.

use std::time::Duration;

use async_trait::async_trait;
use freshet_types::{Error, Options, Result, SqlState};

use super::tls::Tls;
use crate::connector::{invalid, with_causes};
use crate::source::Fault;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// The longest `timeout`. Servers keep theirs in 32 bits of milliseconds.
const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 60 * 60);

/// The SQLSTATEs that are passed on as they are, since they mean the same here.
const PASSED_ON: [SqlState; 8] = [
    SqlState::INVALID_AUTHORIZATION_SPECIFICATION,
    SqlState::INVALID_PASSWORD,
    SqlState::INVALID_CATALOG_NAME,
    SqlState::SYNTAX_ERROR_OR_ACCESS_RULE_VIOLATION,
    SqlState::INSUFFICIENT_PRIVILEGE,
    SqlState::SYNTAX_ERROR,
    SqlState::UNDEFINED_COLUMN,
    SqlState::UNDEFINED_TABLE,
];

/// The options `url`, `password` and `timeout`. It holds secrets, so it is not `Debug`.
pub(crate) struct Endpoint {
    system: &'static str,
    /// The URL, less what has gone into `tls`.
    pub(crate) url: String,
    /// Takes the place of the URL's.
    pub(crate) password: Option<String>,
    pub(crate) tls: Tls,
    pub(crate) timeout: Duration,
}

/// What a connection is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
}

/// A connection to one kind of server. Dropping it abandons what it has not committed.
#[async_trait]
pub(crate) trait Client: Sized + Send + 'static {
    /// What errors call the server.
    const SYSTEM: &'static str;

    /// Fails if no server could be meant by `endpoint`.
    fn check(endpoint: &Endpoint) -> Result<()>;

    async fn connect(endpoint: &Endpoint, access: Access) -> Result<Self>;
}

impl Endpoint {
    pub(crate) fn take<C: Client>(options: &mut Options) -> Result<Self> {
        let (url, tls) = Tls::split_from(&options.require("url")?)?;
        let password = options.take("password");
        let timeout = options.take_duration("timeout")?.unwrap_or(DEFAULT_TIMEOUT);
        if !(Duration::from_secs(1)..=MAX_TIMEOUT).contains(&timeout) {
            return Err(invalid("option \"timeout\" must be between 1 second and 1 day"));
        }
        let endpoint = Self { system: C::SYSTEM, url, password, tls, timeout };
        C::check(&endpoint)?;
        Ok(endpoint)
    }

    /// Gives `work` until the timeout. After that, its connection must be dropped.
    pub(crate) async fn in_time<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::time::timeout(self.timeout, work).await.unwrap_or_else(|_| {
            let message = format!("{} did not answer within {:?}", self.system, self.timeout);
            Err(Error::new(SqlState::QUERY_CANCELED, message)
                .with_hint("If it is only slow, raise the option \"timeout\"."))
        })
    }

    /// How long a server should let a silent writer keep its locks.
    pub(crate) fn silence(&self) -> Duration {
        self.timeout.max(DEFAULT_TIMEOUT)
    }
}

/// The error for a URL that cannot be used. The URL may hold a password, so it is not repeated.
pub(crate) fn bad_url(reason: &dyn std::error::Error, example: &str) -> Error {
    invalid(format!("invalid value for option \"url\": {}", with_causes(reason)))
        .with_hint(format!("Write it as '{example}', with special characters percent-encoded."))
}

/// The error for a connection that could not be made, or broke.
pub(crate) fn disconnected(system: &str, error: &dyn std::error::Error) -> Error {
    let message = format!("connection to {system} failed: {}", with_causes(error));
    Error::new(SqlState::CONNECTION_FAILURE, message)
}

/// An error that a server answered with, under the nearest SQLSTATE to its own.
pub(crate) fn answered(system: &str, code: &str, message: &str) -> Error {
    let by_class = match code.get(..2) {
        Some("22") => SqlState::DATA_EXCEPTION,
        Some("23") => SqlState::INTEGRITY_CONSTRAINT_VIOLATION,
        Some("08" | "57") if code != "57014" => SqlState::CONNECTION_FAILURE,
        _ => SqlState::SYSTEM_ERROR,
    };
    let state = PASSED_ON.into_iter().find(|state| state.code() == code).unwrap_or(by_class);
    Error::new(state, format!("{system}: {message}"))
}

/// The error for a target that is not as a sink needs it.
pub(crate) fn unsuitable(message: impl Into<String>) -> Error {
    Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
}

/// The error for a sink whose target has been claimed since.
pub(crate) fn fenced(target: &str) -> Error {
    Error::new(SqlState::OBJECT_IN_USE, format!("another writer has taken over {target}"))
        .with_hint("Stop the other writer, then PAUSE and RESUME this sink.")
}

/// The fault of a sink that is asked to stage before it has connected, or to commit before that.
pub(crate) fn out_of_turn() -> Fault {
    Fault::Fatal(Error::internal("a sink was called out of turn"))
}

//! How the task of a source or sink is doing.
//!
//! The task writes to a [`Report`], which the system tables read. After a failure it waits out a
//! [`Backoff`].

mod backoff;

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use freshet_sql::Relation;
use freshet_types::{Error, Result, SqlState};
use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::watch;

pub(crate) use self::backoff::Backoff;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum State {
    #[default]
    Running,
    Retrying,
    Failed,
}

/// What no commit records of a connector.
#[derive(Clone, Default)]
pub(crate) struct Health {
    pub state: State,
    /// How many failures there have been since the server started.
    pub failures: u64,
    /// The latest of them. It stays after the connector recovers.
    pub last_error: Option<Error>,
    /// The records waiting for a source, where it can tell.
    pub lag: Option<u64>,
    /// Whether a source has committed all that there was to read.
    pub caught_up: bool,
}

impl Health {
    /// The word for it in `freshet.sources` and `freshet.sinks`.
    pub fn status(&self, paused: bool) -> &'static str {
        match self.state {
            State::Failed => "failed",
            _ if paused => "paused",
            State::Retrying => "retrying",
            State::Running => "running",
        }
    }

    /// The latest failure, as an error about `relation` that says `what` follows from it.
    pub fn error(&self, relation: &Relation, what: &str) -> Error {
        let subject = format!("{} \"{}\" {what}", relation.kind_name(), relation.name);
        match &self.last_error {
            Some(cause) => Error::new(cause.state(), format!("{subject}: {}", in_full(cause))),
            None => Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, subject),
        }
    }
}

/// An error with its detail and hint, for where there is room for only one text.
pub(crate) fn in_full(error: &Error) -> String {
    let sentences: Vec<_> = error.detail().into_iter().chain(error.hint()).collect();
    match sentences.is_empty() {
        true => error.message().to_owned(),
        false => format!("{}. {}", error.message().trim_end_matches('.'), sentences.join(" ")),
    }
}

/// Whether `error`, from our own storage, may pass.
pub(crate) fn is_outage(error: &Error) -> bool {
    let states = [SqlState::DISK_FULL, SqlState::IO_ERROR, SqlState::STATEMENT_COMPLETION_UNKNOWN];
    states.contains(&error.state())
}

/// The name of the connector among `options`.
pub(crate) fn connector_name(options: &[(String, String)]) -> String {
    let connector = options.iter().find(|(key, _)| key == "connector");
    connector.map(|(_, name)| name.to_ascii_lowercase()).unwrap_or_default()
}

/// How far a source has got in one of its partitions.
#[derive(Clone, Default)]
pub(crate) struct PartitionStatus {
    pub position: Option<String>,
    pub lag: Option<u64>,
}

/// Where a task leaves its health for others to read or wait on. Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Report {
    health: watch::Sender<Health>,
    /// Apart from the health, which is copied for every batch.
    partitions: Arc<Mutex<Vec<PartitionStatus>>>,
}

impl Report {
    pub fn health(&self) -> Health {
        self.health.borrow().clone()
    }

    pub fn watch(&self) -> watch::Receiver<Health> {
        self.health.subscribe()
    }

    /// Notes that the connector works.
    pub fn running(&self, lag: Option<u64>) {
        self.health.send_modify(|health| (health.state, health.lag) = (State::Running, lag));
    }

    pub fn partitions(&self) -> Vec<PartitionStatus> {
        self.partitions.lock().clone()
    }

    /// Notes how far a source has committed in one `partition` of `count`.
    pub fn reached(&self, partition: usize, count: usize, status: PartitionStatus) {
        let mut partitions = self.partitions.lock();
        partitions.resize(count, PartitionStatus::default());
        partitions[partition] = status;
    }

    pub fn caught_up(&self, caught_up: bool) {
        self.health.send_modify(|health| health.caught_up = caught_up);
    }

    /// Notes a failure, and logs it unless it is the same as last time.
    pub fn trouble(&self, relation: &Relation, state: State, error: Error) {
        let (kind, name, known) = (relation.kind_name(), &relation.name, self.health());
        if state == State::Failed {
            tracing::error!("the connector of {kind} {name} has stopped: {}", in_full(&error));
        } else if known.state != state || known.last_error.as_ref() != Some(&error) {
            tracing::warn!("the connector of {kind} {name} is retrying: {}", in_full(&error));
        }
        self.partitions.lock().iter_mut().for_each(|partition| partition.lag = None);
        let (failures, last_error) = (known.failures + 1, Some(error));
        self.health.send_replace(Health { state, failures, last_error, ..Health::default() });
    }

    /// Notes how a task has ended. A `DROP` commits before it stops the task, which is no failure.
    pub fn ended(&self, relation: &Relation, outcome: Result<()>, is_dropped: bool) {
        if let (Err(error), false) = (outcome, is_dropped) {
            self.trouble(relation, State::Failed, error);
        }
    }
}

/// Turns a panic in a connector into an error. Its text is left out, since it may hold a secret.
pub(crate) async fn contained<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let outcome = AssertUnwindSafe(work).catch_unwind().await;
    outcome.unwrap_or_else(|_| Err(Error::internal("the connector panicked")))
}

//! What `freshet.sources` says about a source: durable counts from the latest commit, and the
//! health that its task last reported.

use std::sync::Arc;

use freshet_sql::Relation;
use freshet_types::{Error, Result};
use parking_lot::Mutex;

use crate::version::Progress;

/// One row of `freshet.sources`.
pub(crate) struct SourceStatus {
    pub(crate) name: String,
    pub(crate) connector: String,
    /// `running`, `retrying`, `paused`, `finished` or `failed`.
    pub(crate) status: &'static str,
    /// Records committed or set aside, over the stream's whole life.
    pub(crate) rows_read: u64,
    /// Records waiting to be read, where the source can tell.
    pub(crate) lag: Option<u64>,
    pub(crate) position: Option<String>,
    /// The latest failure since the server started; it stays after the source recovers.
    pub(crate) last_error: Option<String>,
}

impl SourceStatus {
    pub(super) fn new(
        relation: &Relation,
        options: &[(String, String)],
        paused: bool,
        health: Health,
        progress: Result<Progress>,
    ) -> Self {
        let status = match (&progress, health.state) {
            (Ok(progress), _) if progress.finished => "finished",
            (Err(_), _) | (_, State::Failed) => "failed",
            _ if paused => "paused",
            (_, State::Retrying) => "retrying",
            (_, State::Running) => "running",
        };
        let connector = options.iter().find(|(key, _)| key == "connector");
        Self {
            name: relation.name.to_string(),
            connector: connector.map(|(_, name)| name.to_ascii_lowercase()).unwrap_or_default(),
            status,
            rows_read: progress.as_ref().map_or(0, |progress| progress.rows_read),
            lag: health.lag,
            last_error: progress.as_ref().err().map(Error::to_string).or(health.last_error),
            position: progress.ok().and_then(|progress| progress.position),
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum State {
    #[default]
    Running,
    Retrying,
    Failed,
}

#[derive(Clone, Default)]
pub(super) struct Health {
    state: State,
    lag: Option<u64>,
    last_error: Option<String>,
}

/// Where a task leaves its health for others to read. Clones share it.
#[derive(Clone, Default)]
pub(super) struct Report(Arc<Mutex<Health>>);

impl Report {
    pub(super) fn health(&self) -> Health {
        self.0.lock().clone()
    }

    /// Notes that the source works.
    pub(super) fn running(&self, lag: Option<u64>) {
        let mut health = self.0.lock();
        (health.state, health.lag) = (State::Running, lag);
    }

    /// Notes a failure, and logs it unless it is the same as last time.
    pub(super) fn trouble(&self, relation: &Relation, state: State, error: &Error) {
        let message = error.to_string();
        let mut health = self.0.lock();
        let stream = &relation.name;
        if state == State::Failed {
            tracing::error!("the source of stream {stream} has stopped: {message}");
        } else if health.last_error.as_ref() != Some(&message) {
            tracing::warn!("the source of stream {stream} is retrying: {message}");
        }
        *health = Health { state, lag: None, last_error: Some(message) };
    }
}

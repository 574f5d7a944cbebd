//! What `freshet.sources` says about a source: durable counts from the latest commit, and the
//! health that its task last reported.

use freshet_sql::Relation;
use freshet_types::Result;

use crate::health::{Health, connector_name, in_full};
use crate::version::Progress;

/// One row of `freshet.sources`.
pub(crate) struct SourceStatus {
    pub(crate) connector: String,
    /// `running`, `retrying`, `paused`, `finished` or `failed`.
    pub(crate) status: &'static str,
    /// Records committed or set aside, over the relation's whole life.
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
        health: Health,
        progress: Result<Progress>,
    ) -> Self {
        let status = match &progress {
            Ok(progress) if progress.finished => "finished",
            Ok(_) => health.status(relation.is_paused()),
            Err(_) => "failed",
        };
        Self {
            connector: connector_name(options),
            status,
            rows_read: progress.as_ref().map_or(0, |progress| progress.rows_read),
            lag: health.lag,
            last_error: progress.as_ref().err().or(health.last_error.as_ref()).map(in_full),
            position: progress.ok().and_then(|progress| progress.position),
        }
    }
}

//! The task that carries one sink's log to its target.
//!
//! For each delivery it stages the rows, lists those that the target refuses, commits in the
//! target, and acknowledges. The target's own position says where to go on after any failure, so
//! the acknowledgement only frees the log, and the next delivery is staged while it is written.
//!
//! The task reads published versions only. What a target has seen therefore survives any crash.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use freshet_connectors::{Connectors, Fault, Sink};
use freshet_sql::Relation;
use freshet_store::LogEntry;
use freshet_types::{Error, Result, SqlState};
use tokio::time::{Instant, sleep_until};

use super::Target;
use super::parcel::{self, Capacity, Parcel};
use super::route::Route;
use crate::commit::{Pending, Receipt};
use crate::engine::Engine;
use crate::fault;
use crate::health::{Backoff, State, contained, is_outage};
use crate::task::blocking;
use crate::version::SinkProgress;

/// How often a target is checked while there is nothing to deliver.
const HEARTBEAT: Duration = Duration::from_secs(2);

pub(super) struct Courier {
    engine: Arc<Engine>,
    connectors: Arc<Connectors>,
    sink: Arc<Relation>,
    target: Target,
    route: Arc<Route>,
    backoff: Backoff,
    /// The acknowledgement of the last delivery, until it is durable.
    acknowledging: Option<Pending>,
    /// Whether the log has been told that rows are refused.
    has_warned: bool,
}

impl Courier {
    pub fn new(
        engine: Arc<Engine>,
        connectors: Arc<Connectors>,
        sink: Arc<Relation>,
        target: Target,
        route: Arc<Route>,
    ) -> Courier {
        let backoff = Backoff::default();
        Courier {
            engine,
            connectors,
            sink,
            target,
            route,
            backoff,
            acknowledging: None,
            has_warned: false,
        }
    }

    /// Delivers until it is aborted, or meets a failure that will not pass.
    pub async fn run(mut self) {
        let outcome = contained(self.persevere()).await;
        self.route.report.ended(&self.sink, outcome, self.is_dropped());
    }

    async fn persevere(&mut self) -> Result<()> {
        loop {
            match self.serve().await {
                Err(Fault::Transient(error)) if !self.is_dropped() => {
                    self.route.report.trouble(&self.sink, State::Retrying, error);
                    self.backoff.failed();
                    self.backoff.wait().await;
                }
                Err(fault) => return Err(fault.into()),
            }
        }
    }

    /// Delivers over one connection.
    async fn serve(&mut self) -> Result<Infallible, Fault> {
        self.settle().await?;
        // A secret that is missing now may be there later.
        let connector = self.connectors.sink(self.target.options.clone(), &self.target.output);
        let mut sink = connector.map_err(Fault::Transient)?.open(&self.progress()?.0.id)?;
        let mut position = self.connect(sink.as_mut()).await?;
        // Even if the position is no news, this lifts the ceiling, before any delivery commits.
        self.acknowledge(sink.as_ref(), position)?;
        let most = if sink.linger().is_zero() { Capacity::USUAL } else { Capacity::LINGERING };
        let batch_bytes = self.engine.batch_bytes();
        loop {
            let capacity = Capacity { bytes: most.bytes.min(batch_bytes() as u64), ..most };
            self.wait_for_changes(sink.as_mut(), position, capacity).await?;
            position = self.deliver(sink.as_mut(), position, capacity).await?;
            self.backoff.succeeded();
            self.route.report.running(None);
        }
    }

    /// Connects, and returns the position from which the target needs the log.
    async fn connect(&mut self, sink: &mut dyn Sink) -> Result<u64, Fault> {
        let SinkProgress { acknowledged, restored, .. } = self.progress()?.0;
        let recorded = sink.connect(acknowledged).await?;
        let position = recorded.unwrap_or(acknowledged);
        if (position < acknowledged || restored) && sink.mirrors() {
            let (version, relation) = (self.engine.latest(), self.sink.clone());
            let output = self.target.output.clone();
            let all =
                blocking(move || parcel::everything(&version, &relation, &output, acknowledged));
            // Rows that it will not take were listed when they were first delivered.
            let refused = sink.stage(&all.await.map_err(of_storage)?).await?.len();
            let name = &self.sink.name;
            tracing::warn!(
                "the target of sink {name} is out of step, and gets all again; it refuses {refused}"
            );
            sink.commit().await?;
            return Ok(acknowledged);
        }
        if restored && recorded.is_none() && acknowledged > 0 {
            let cause = "After a restore, only the target can tell what it has been given since.";
            return Err(stuck("the target has no record of this sink".to_owned(), cause));
        }
        if position < acknowledged {
            let cause = "The target has lost changes that it had committed, as after a restore.";
            return Err(astray(position, "behind", acknowledged, cause));
        }
        if position > acknowledged {
            let furthest = self.route.furthest.load(Ordering::Relaxed);
            if position > furthest || !self.is_bound(position).map_err(of_storage)? {
                let cause = "This database is a backup or an older copy, or a copy is running too.";
                return Err(astray(position, "ahead of", acknowledged, cause));
            }
        }
        Ok(position)
    }

    /// Returns once there are changes past `position` that should wait no longer.
    async fn wait_for_changes(
        &mut self,
        sink: &mut dyn Sink,
        position: u64,
        capacity: Capacity,
    ) -> Result<(), Fault> {
        let (mut commits, mut due) = (self.engine.commits(), self.route.due.subscribe());
        let (mut heartbeat, mut deadline) = (Instant::now() + HEARTBEAT, None);
        loop {
            let (SinkProgress { end, acknowledged, .. }, bytes) = self.progress()?;
            if end > position && !self.engine.latest().failures.holds_back(self.sink.id) {
                let now = Instant::now();
                let is_full = end - position >= capacity.rows
                    || acknowledged == position && bytes >= capacity.bytes;
                if is_full || position < *due.borrow_and_update() {
                    return Ok(());
                }
                if *deadline.get_or_insert(now + sink.linger()) <= now {
                    self.route.hurry(end);
                    return Ok(());
                }
            }
            self.settle().await?;
            self.route.report.running(None);
            tokio::select! {
                _ = commits.changed() => {}
                _ = due.changed() => {}
                () = sleep_until(deadline.unwrap_or(heartbeat)) => if deadline.is_none() {
                    sink.check().await?;
                    self.backoff.succeeded();
                    heartbeat = Instant::now() + HEARTBEAT;
                },
            }
        }
    }

    /// Makes one delivery from `start` on, and returns its end.
    async fn deliver(
        &mut self,
        sink: &mut dyn Sink,
        start: u64,
        capacity: Capacity,
    ) -> Result<u64, Fault> {
        let (version, id, output) =
            (self.engine.latest(), self.sink.id, self.target.output.clone());
        let parcel = blocking(move || Parcel::read(&version, id, &output, start, capacity));
        let parcel = parcel.await.map_err(of_storage)?;
        let end = parcel.delivery.end;
        self.route.furthest.fetch_max(end, Ordering::Relaxed);

        let refused = sink.stage(&parcel.delivery).await?;
        fault::point("sink-after-stage");
        self.settle().await?;
        if let Some(first) = refused.first() {
            if !std::mem::replace(&mut self.has_warned, true) {
                let (name, why) = (&self.sink.name, &first.error);
                tracing::warn!(
                    "the target of sink {name} refuses rows, which freshet.rejected_rows lists: {why}"
                );
            }
            let rows = refused.iter().map(|row| parcel.describe(row)).collect::<Result<_>>();
            let listed = self.engine.post(id, Receipt::Refused(rows.map_err(Fault::Fatal)?));
            listed.map_err(Fault::Fatal)?.await.map_err(Fault::Transient)?;
        }

        let route = self.route.clone();
        let _committing = route.committing.lock().await;
        fault::point("sink-before-commit");
        sink.commit().await?;
        fault::point("sink-after-commit");
        self.acknowledge(sink, end)?;
        Ok(end)
    }

    fn acknowledge(&mut self, sink: &dyn Sink, before: u64) -> Result<(), Fault> {
        let receipt = Receipt::Taken { before, is_mirror: sink.mirrors() };
        self.acknowledging = Some(self.engine.post(self.sink.id, receipt).map_err(Fault::Fatal)?);
        Ok(())
    }

    /// Waits until the last acknowledgement is durable.
    async fn settle(&mut self) -> Result<(), Fault> {
        if let Some(acknowledging) = self.acknowledging.take() {
            acknowledging.await.map_err(Fault::Transient)?;
        }
        Ok(())
    }

    /// The sink's durable progress, and the size of its log.
    fn progress(&self) -> Result<(SinkProgress, u64), Fault> {
        let progress = self.engine.latest().progress(self.sink.id).map_err(of_storage)?;
        let missing = || Fault::Fatal(Error::corrupt("the sink has no record of its progress"));
        Ok((progress.sink.ok_or_else(missing)?, progress.bytes))
    }

    /// Whether a delivery can have ended at `position`, which is not past the end of the log.
    fn is_bound(&self, position: u64) -> Result<bool> {
        let version = self.engine.latest();
        let mut next = version.progress(self.sink.id)?.sink.map(|sink| sink.end);
        LogEntry::scan(&version.snapshot, self.sink.id, position, |entry| {
            next = Some(entry.positions().start);
            Ok(false)
        })?;
        Ok(next == Some(position))
    }

    fn is_dropped(&self) -> bool {
        self.engine.latest().catalog.get(self.sink.id).is_none()
    }
}

/// The fault for a failed read of our own storage.
fn of_storage(error: Error) -> Fault {
    if is_outage(&error) { Fault::Transient(error) } else { Fault::Fatal(error) }
}

/// The fault for a target whose position cannot have come from this log.
fn astray(theirs: u64, side: &str, ours: u64, cause: &str) -> Fault {
    stuck(format!("the target is at position {theirs}, {side} this sink at {ours}"), cause)
}

/// The fault for a target that could only be written to by losing or repeating rows.
fn stuck(message: String, cause: &str) -> Fault {
    let error = Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message).with_detail(cause);
    Fault::Fatal(error.with_hint(
        "Drop the sink, empty the target, and create the sink again: it starts with all current rows.",
    ))
}

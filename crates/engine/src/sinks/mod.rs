//! The connectors that take rows out, each run by a task of its own.
//!
//! A sink is a view whose changes the commit loop writes to a log. A task (`courier`) reads the log
//! from the target's position, a delivery (`parcel`) at a time. Nothing else waits for that task, so
//! a target that is slow or down delays only its own sink.

mod courier;
mod parcel;
mod route;
mod target;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use freshet_connectors::Connectors;
use freshet_sql::Relation;
use freshet_types::{RelationId, Result};
use futures::future::join_all;
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use self::courier::Courier;
use self::route::Route;
pub(crate) use self::target::{Target, keys_of};
use crate::commit::{Receipt, shutting_down};
use crate::engine::Engine;
use crate::health::{State, connector_name, in_full};
use crate::version::{SinkProgress, Version};

/// How long a clean shutdown waits for sinks to deliver what they have.
const SHUTDOWN_DRAIN: Duration = Duration::from_secs(10);
/// How long stopping a sink waits for a commit that its target has begun.
const COMMIT_GRACE: Duration = Duration::from_secs(5);
/// How often a sink may fail while it is drained before it counts as unreachable.
const DRAIN_FAILURES: u64 = 3;

/// All sinks of a database.
pub(crate) struct Sinks {
    engine: Arc<Engine>,
    connectors: Arc<Connectors>,
    /// Those that are not paused. `None` once shut down.
    tasks: tokio::sync::Mutex<Option<BTreeMap<RelationId, Task>>>,
    /// Apart from the tasks, so that reading a status never waits.
    routes: parking_lot::Mutex<BTreeMap<RelationId, Arc<Route>>>,
}

struct Task {
    /// The sink as it was defined when the task started.
    sink: Arc<Relation>,
    handle: AbortOnDropHandle<()>,
}

/// One row of `freshet.sinks`.
pub(crate) struct SinkStatus {
    pub connector: String,
    /// `running`, `retrying`, `paused`, `waiting` or `failed`.
    pub status: &'static str,
    /// Changes that the target has taken, over the sink's whole life.
    pub rows_written: u64,
    /// Changes in the log.
    pub lag: u64,
    pub last_error: Option<String>,
}

impl Sinks {
    /// Starts nothing yet.
    pub fn new(engine: Arc<Engine>, connectors: Arc<Connectors>) -> Self {
        let tasks = tokio::sync::Mutex::new(Some(BTreeMap::new()));
        Self { engine, connectors, tasks, routes: parking_lot::Mutex::default() }
    }

    /// Checks the key and options of a relation that is about to be defined, if it is a sink.
    pub fn check(&self, relation: &Relation) -> Result<()> {
        let Some(Target { options, output }) = Target::of(relation)? else { return Ok(()) };
        self.connectors.sink(options, &output).map(drop)
    }

    /// Starts and stops tasks to match the latest catalog.
    pub async fn reconcile(&self) {
        let mut tasks = self.tasks.lock().await;
        let Some(tasks) = tasks.as_mut() else { return };
        let catalog = self.engine.latest().catalog.clone();
        let outdated = tasks.extract_if(.., |id, task| {
            catalog.get(*id).is_none_or(|sink| sink.is_paused() || sink.text != task.sink.text)
        });
        let outdated: Vec<_> = outdated.map(|(_, task)| task).collect();
        join_all(outdated.into_iter().map(|task| self.stop(task))).await;
        self.routes.lock().retain(|id, _| catalog.get(*id).is_some());

        for sink in catalog.relations().filter(|it| it.sink().is_some()) {
            let route = self.route(sink);
            if !sink.is_paused()
                && !tasks.contains_key(&sink.id)
                && let Ok(Some(target)) = Target::of(sink)
            {
                route.report.running(None);
                let (engine, connectors) = (self.engine.clone(), self.connectors.clone());
                let courier = Courier::new(engine, connectors, sink.clone(), target, route);
                let handle = AbortOnDropHandle::new(tokio::spawn(courier.run()));
                tasks.insert(sink.id, Task { sink: sink.clone(), handle });
            }
        }
    }

    /// One row of `freshet.sinks` for each sink.
    pub fn statuses(&self, version: &Version) -> Result<Vec<SinkStatus>> {
        let mut statuses = Vec::new();
        for relation in version.catalog.relations() {
            let Some(sink) = relation.sink() else { continue };
            let health = self.routes.lock().get(&relation.id).map(|route| route.report.health());
            let (health, progress) = (health.unwrap_or_default(), progress(version, relation)?);
            let trouble = version.failures.get(relation.id);
            statuses.push(SinkStatus {
                connector: connector_name(&sink.connector),
                status: trouble.map_or(health.status(sink.paused), |it| it.status()),
                rows_written: progress.acknowledged - progress.refused,
                lag: progress.end - progress.acknowledged,
                last_error: trouble.map(|it| &it.error).or(health.last_error.as_ref()).map(in_full),
            });
        }
        Ok(statuses)
    }

    /// Waits until all that is committed now has been delivered, by every sink that can.
    pub async fn drain(&self) -> Result<()> {
        if self.tasks.lock().await.is_none() {
            return Err(shutting_down());
        }
        self.drain_all(DRAIN_FAILURES).await
    }

    /// Stops every sink, after a bounded wait for those that can reach their targets.
    pub async fn shutdown(&self) {
        let Some(tasks) = self.tasks.lock().await.take() else { return };
        match timeout(SHUTDOWN_DRAIN, self.drain_all(0)).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => tracing::warn!("{error}"),
            Err(_) => tracing::warn!("sinks will deliver the rest after the next start"),
        }
        join_all(tasks.into_values().map(|task| self.stop(task))).await;
    }

    async fn drain_all(&self, failures: u64) -> Result<()> {
        let catalog = self.engine.latest().catalog.clone();
        let sinks = catalog.relations().filter(|it| it.sink().is_some());
        join_all(sinks.map(|sink| self.drain_one(sink, failures))).await.into_iter().collect()
    }

    /// Gives up when the sink is retrying and has failed `failures` more times.
    async fn drain_one(&self, sink: &Relation, failures: u64) -> Result<()> {
        let route = self.route(sink);
        let (mut commits, mut reports) = (self.engine.commits(), route.report.watch());
        let (goal, failed) =
            (progress(&self.engine.latest(), sink)?.end, reports.borrow().failures);
        route.hurry(goal);
        loop {
            let (version, health) = (self.engine.latest(), route.report.health());
            let left = goal.saturating_sub(progress(&version, sink)?.acknowledged);
            if left == 0 || version.catalog.get(sink.id).is_none_or(|sink| sink.is_paused()) {
                return Ok(());
            }
            if version.failures.holds_back(sink.id) {
                return version.failures.check(sink.id);
            }
            if health.state == State::Failed
                || health.state == State::Retrying && health.failures >= failed + failures
            {
                let changes = if left == 1 { "change" } else { "changes" };
                return Err(health.error(sink, &format!("has not delivered {left} {changes}")));
            }
            drop(version);
            tokio::select! {
                _ = commits.changed() => {}
                _ = reports.changed() => {}
            }
        }
    }

    /// On return the target is left alone, and what it has committed is acknowledged.
    async fn stop(&self, task: Task) {
        let route = self.route(&task.sink);
        let _committing = timeout(COMMIT_GRACE, route.committing.lock()).await;
        task.handle.abort();
        task.handle.await.ok();
        // Receipts commit in order, so one that says nothing waits for those before it.
        if let Ok(last) = self.engine.post(task.sink.id, Receipt::Refused(Vec::new())) {
            last.await.ok();
        }
    }

    fn route(&self, sink: &Relation) -> Arc<Route> {
        let new = || Route::new(&progress(&self.engine.latest(), sink).unwrap_or_default());
        self.routes.lock().entry(sink.id).or_insert_with(|| Arc::new(new())).clone()
    }
}

fn progress(version: &Version, sink: &Relation) -> Result<SinkProgress> {
    Ok(version.progress(sink.id)?.sink.unwrap_or_default())
}

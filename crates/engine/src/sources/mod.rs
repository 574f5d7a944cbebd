//! The connectors that feed streams and tables, each run by a task of its own.
//!
//! The catalog says which sources there should be and which are paused; [`Sources::reconcile`]
//! makes it so. A task (`pump`) reads batches from its source (`reader`), completes their rows
//! (`admission`, `edits`) and commits them together with the source's position.

mod admission;
mod edits;
mod kept;
mod pump;
mod reader;
mod status;
mod task;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use freshet_connectors::Connectors;
use freshet_sql::{Relation, RelationKind};
use freshet_types::{Error, Notice, RelationId, Result, SqlState};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use self::pump::Pump;
use self::reader::Reader;
pub(crate) use self::status::SourceStatus;
use self::task::Task;
use crate::commit::{WriteSet, shutting_down};
use crate::engine::Engine;
use crate::health::{PartitionStatus, Report, State, contained};
use crate::version::Version;

/// How long `CREATE` waits for the first rows of a source. Other DDL waits meanwhile.
const MAX_LOAD_TIME: Duration = Duration::from_secs(600);
/// How long a source that has not caught up may say nothing before waiting for it is given up.
const MAX_SILENCE: Duration = Duration::from_secs(30);

/// All running sources of a database.
pub(crate) struct Sources {
    engine: Arc<Engine>,
    connectors: Arc<Connectors>,
    /// `None` once shut down. Held while tasks start and stop, which may take a commit.
    tasks: tokio::sync::Mutex<Option<BTreeMap<RelationId, Task>>>,
    /// Apart from the tasks, so that reading a status never waits.
    reports: parking_lot::Mutex<BTreeMap<RelationId, Report>>,
    /// How many rejected rows of each relation [`catch_up`](Self::catch_up) has warned of.
    warned: parking_lot::Mutex<BTreeMap<RelationId, u64>>,
    closing: CancellationToken,
}

impl Sources {
    /// Starts nothing yet.
    pub fn new(engine: Arc<Engine>, connectors: Arc<Connectors>) -> Self {
        let tasks = tokio::sync::Mutex::new(Some(BTreeMap::new()));
        let (reports, warned, closing) = Default::default();
        Self { engine, connectors, tasks, reports, warned, closing }
    }

    /// Checks the source, if any, of a relation that is about to be defined or to replace `old`.
    ///
    /// A new one that loads at `CREATE` is read here. Its writes are to commit with the catalog,
    /// and its pump is then to be handed to [`adopt`](Self::adopt).
    pub async fn prepare(
        &self,
        relation: &Arc<Relation>,
        old: Option<&Arc<Relation>>,
    ) -> Result<Option<(Pump, Vec<WriteSet>)>> {
        let Some((_, paused)) = relation.source() else { return Ok(None) };
        let reader = Reader::new(&self.engine, &self.connectors, relation)?;
        let connector = reader.connector()?;
        // The source of an existing stream holds its own port.
        if let Some(old) = old {
            return self.check_change(old, relation).map(|()| None);
        }
        connector.probe()?;
        if paused || !connector.loads_at_create() {
            return Ok(None);
        }
        let mut pump = Pump::new(&self.engine, relation, reader, Report::default())?;
        let load = timeout(MAX_LOAD_TIME, contained(pump.load()));
        let loaded = self.closing.run_until_cancelled(load).await.ok_or_else(shutting_down)?;
        let writes = loaded.map_err(|_| {
            let message = format!("the first load took over {} seconds", MAX_LOAD_TIME.as_secs());
            Error::new(SqlState::QUERY_CANCELED, message)
                .with_hint("Create it with paused = true and RESUME it, to load in the background.")
        })??;
        Ok(Some((pump, writes)))
    }

    /// Refuses new options for a source that will never be opened again.
    fn check_change(&self, old: &Relation, new: &Relation) -> Result<()> {
        if old.source() == new.source() || !self.engine.latest().progress(old.id)?.finished {
            return Ok(());
        }
        let (kind, name) = (old.kind_name(), &old.name);
        let message = format!("cannot change the source of {kind} \"{name}\": it has finished");
        Err(Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
            .with_hint(format!("Create another {kind} to read more.")))
    }

    /// Goes on reading the sources whose first load has been committed.
    pub async fn adopt(&self, loaded: Vec<(Arc<Relation>, Pump)>) {
        let mut tasks = self.tasks.lock().await;
        let Some(tasks) = tasks.as_mut() else { return };
        for (relation, pump) in loaded {
            self.reports.lock().insert(relation.id, pump.report().clone());
            tasks.insert(relation.id, Task::start(&relation, Some(pump)));
        }
    }

    /// Starts, stops, pauses and resumes sources to match the latest catalog. On return, ports are
    /// bound or freed, and a paused source has committed its last row.
    pub async fn reconcile(&self) {
        let mut tasks = self.tasks.lock().await;
        let Some(tasks) = tasks.as_mut() else { return };
        let catalog = self.engine.latest().catalog.clone();
        let dropped: Vec<_> = tasks.extract_if(.., |id, _| catalog.get(*id).is_none()).collect();
        for (id, task) in dropped {
            self.reports.lock().remove(&id);
            task.abort().await;
        }
        for relation in catalog.relations().filter(|it| it.source().is_some()) {
            if let Some(task) = tasks.get_mut(&relation.id)
                && task.text == relation.text
                && task.set_paused(relation.is_paused()).await.is_ok()
            {
                continue;
            }
            // New, changed, or resumed after its task had ended.
            if let Some(old) = tasks.remove(&relation.id) {
                old.close().await;
            }
            let pump = self.open(relation).await;
            tasks.insert(relation.id, Task::start(relation, pump));
        }
    }

    /// `None` if the input has ended, or the source has failed and its report says why.
    async fn open(&self, relation: &Arc<Relation>) -> Option<Pump> {
        let report = self.reports.lock().entry(relation.id).or_default().clone();
        let opened = contained(async {
            let finished = self.engine.latest().progress(relation.id)?.finished;
            report.caught_up(finished);
            if finished {
                return Ok(None);
            }
            let reader = Reader::new(&self.engine, &self.connectors, relation)?;
            let mut pump = Pump::new(&self.engine, relation, reader, report.clone())?;
            pump.open().map(|()| Some(pump))
        });
        opened.await.map_err(|error| report.trouble(relation, State::Failed, error)).ok()?
    }

    /// How the source of `relation` is doing, if it has one.
    pub fn status(&self, relation: &Relation, version: &Version) -> Option<SourceStatus> {
        let (options, _) = relation.source()?;
        let health = self.reports.lock().get(&relation.id).map(Report::health).unwrap_or_default();
        Some(SourceStatus::new(relation, options, health, version.progress(relation.id)))
    }

    /// How far the source of `relation` has got in each partition, if it has told them apart.
    pub fn partitions(&self, relation: RelationId) -> Vec<PartitionStatus> {
        self.reports.lock().get(&relation).map(Report::partitions).unwrap_or_default()
    }

    /// Waits until each source has committed all that there was to read, or cannot.
    pub async fn catch_up(&self) -> Result<Vec<Notice>> {
        let (catalog, mut warnings) = (self.engine.latest().catalog.clone(), Vec::new());
        for relation in catalog.relations().filter(|it| !it.is_paused()) {
            let reports = self.reports.lock().get(&relation.id).map(Report::watch);
            let Some(mut reports) = reports else { continue };
            let trouble = loop {
                let health = reports.borrow_and_update().clone();
                match health.state {
                    State::Failed => return Err(health.error(relation, "has stopped reading")),
                    State::Retrying => break Some(health.error(relation, "may be incomplete")),
                    State::Running if health.caught_up => break None,
                    State::Running => match timeout(MAX_SILENCE, reports.changed()).await {
                        Ok(Ok(())) => {}
                        Ok(Err(_dropped)) => break None,
                        Err(_) => break Some(health.error(relation, "has not caught up")),
                    },
                }
            };
            warnings.extend(trouble.map(|error| Notice::warning(error.message())));
        }
        warnings.extend(self.new_rejections()?);
        Ok(warnings)
    }

    /// Warns of the rows that sources, and the views behind them, have set aside since last time.
    /// No writer was there to be told.
    fn new_rejections(&self) -> Result<Vec<Notice>> {
        let (version, mut warned) = (self.engine.latest(), self.warned.lock());
        let (mut totals, mut warnings) = (BTreeMap::new(), Vec::new());
        for relation in version.catalog.relations() {
            let is_fed = relation.dependencies().any(|input| totals.contains_key(&input));
            if relation.source().is_none() && !is_fed {
                continue;
            }
            let total = version.progress(relation.id)?.rejected_rows();
            totals.insert(relation.id, total);
            let count = total.saturating_sub(warned.get(&relation.id).copied().unwrap_or(0));
            if count > 0
                && let Some(example) = version.last_rejected(relation.id)?
            {
                let (kind, name) = (relation.kind_name(), &relation.name);
                let rows = if count == 1 { "row" } else { "rows" };
                let message =
                    format!("{kind} \"{name}\" set aside {count} {rows}: {}", example.detail);
                warnings.push(Notice::warning(message).with_hint("See freshet.rejected_rows."));
            }
        }
        *warned = totals;
        Ok(warnings)
    }

    /// Fails any `CREATE` that is waiting for a first load, now or later.
    pub fn cancel_loads(&self) {
        self.closing.cancel();
    }

    /// Stops every source, after committing all that it has read.
    pub async fn shutdown(&self) {
        let tasks = self.tasks.lock().await.take().unwrap_or_default();
        futures::future::join_all(tasks.into_values().map(Task::close)).await;
    }
}

/// Refuses a statement's writes to a table that a source keeps equal to something else.
pub(crate) fn check_writable(relation: &Relation) -> Result<()> {
    if relation.source().is_none() || !matches!(relation.kind, RelationKind::Table(_)) {
        return Ok(());
    }
    let message = format!("cannot change table \"{}\": its connector fills it", relation.name);
    Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message)
        .with_hint("Change the rows where the connector reads them."))
}

//! The connectors that feed streams, each run by a task of its own.
//!
//! The catalog says which sources there should be and which are paused; [`Sources::reconcile`]
//! makes it so. A task (`pump`) reads batches from its source (`retry`), completes their rows
//! (`admission`) and commits them together with the source's position.

mod admission;
mod pump;
mod retry;
mod status;

use std::collections::BTreeMap;
use std::sync::Arc;

use freshet_connectors::{Column, Connector};
use freshet_sql::{Fill, Relation, RelationKind, StreamDefinition};
use freshet_types::{Options, RelationId, Result};

use self::pump::Task;
use self::status::Report;
pub(crate) use self::status::SourceStatus;
use crate::core::Core;
use crate::version::Version;

/// All running sources of a database.
pub(crate) struct Sources {
    core: Arc<Core>,
    /// `None` once shut down. Held while tasks start and stop, which may take a commit.
    tasks: tokio::sync::Mutex<Option<BTreeMap<RelationId, Task>>>,
    /// Apart from the tasks, so that reading a status never waits.
    reports: parking_lot::Mutex<BTreeMap<RelationId, Report>>,
}

impl Sources {
    /// Starts nothing yet.
    pub(crate) fn new(core: Arc<Core>) -> Self {
        let tasks = tokio::sync::Mutex::new(Some(BTreeMap::new()));
        Self { core, tasks, reports: parking_lot::Mutex::default() }
    }

    /// Checks the connector of a relation that is about to be created, if it has one.
    pub(crate) fn check(&self, relation: &Relation) -> Result<()> {
        let Some((_, options)) = definition(relation) else { return Ok(()) };
        let connector = connector(relation, options)?;
        // The source of an existing stream holds its own port.
        match self.core.latest().catalog.get(relation.id) {
            Some(_) => Ok(()),
            None => connector.probe(),
        }
    }

    /// Starts, stops, pauses and resumes sources to match the latest catalog. On return, ports are
    /// bound or freed, and a paused source has committed its last row.
    pub(crate) async fn reconcile(&self) {
        let mut tasks = self.tasks.lock().await;
        let Some(tasks) = tasks.as_mut() else { return };
        let catalog = self.core.latest().catalog.clone();
        let dropped: Vec<_> = tasks.extract_if(.., |id, _| catalog.get(*id).is_none()).collect();
        for (id, task) in dropped {
            self.reports.lock().remove(&id);
            task.abort().await;
        }
        for relation in catalog.relations() {
            let Some((stream, options)) = definition(relation) else { continue };
            if let Some(task) = tasks.get_mut(&relation.id)
                && task.set_paused(stream.paused).await.is_ok()
            {
                continue;
            }
            // New, or resumed after its task had ended.
            let report = self.reports.lock().entry(relation.id).or_default().clone();
            let connector = connector(relation, options);
            let task = Task::start(&self.core, relation, connector, stream.paused, report);
            tasks.insert(relation.id, task);
        }
    }

    /// One row of `freshet.sources` for each stream that has a connector.
    pub(crate) fn statuses(&self, version: &Version) -> Vec<SourceStatus> {
        let status = |relation: &Arc<Relation>| {
            let (stream, options) = definition(relation)?;
            let health =
                self.reports.lock().get(&relation.id).map(Report::health).unwrap_or_default();
            let progress = version.progress(relation.id);
            Some(SourceStatus::new(relation, options, stream.paused, health, progress))
        };
        version.catalog.relations().filter_map(status).collect()
    }

    /// Stops every source, after committing all that it has read.
    pub(crate) async fn shutdown(&self) {
        let tasks = self.tasks.lock().await.take().unwrap_or_default();
        futures::future::join_all(tasks.into_values().map(Task::close)).await;
    }
}

/// The definition and connector options of a stream that has a connector.
fn definition(relation: &Relation) -> Option<(&StreamDefinition, &[(String, String)])> {
    match &relation.kind {
        RelationKind::Stream(stream) => Some((stream, stream.connector.as_deref()?)),
        _ => None,
    }
}

fn connector(relation: &Relation, options: &[(String, String)]) -> Result<Connector> {
    let columns = relation.columns.iter().zip(relation.schema.fields());
    let given = columns.filter(|(column, _)| !column.fill.is_computed()).map(|(column, field)| {
        Column { field: field.clone(), has_default: matches!(column.fill, Fill::Default(_)) }
    });
    Connector::new(Options::from(options.to_vec()), &given.collect::<Vec<_>>())
}

//! The task that moves one source's batches into commits.
//!
//! It reads on while earlier batches are being committed, up to [`MAX_IN_FLIGHT`]; beyond that it
//! stops reading, and the sender feels it. A paused task reads nothing but keeps its source open,
//! so input waits where it is. The task ends with its input, or at a failure that will not pass.

use std::sync::Arc;

use freshet_connectors::{Batch, Connector, Fault, Start};
use freshet_sql::Relation;
use freshet_types::{Result, SqlState};
use futures::StreamExt;
use futures::stream::FuturesOrdered;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use super::admission::Admission;
use super::retry::Retrying;
use super::status::{Report, State};
use crate::commit::Pending;
use crate::core::Core;

/// How many batches of one source may be waiting for their commit.
const MAX_IN_FLIGHT: usize = 16;

/// The handle of a source's task. Dropping it closes the source as [`Task::close`] does.
pub(super) struct Task {
    /// `None` if there was nothing to run.
    running: Option<(mpsc::Sender<SetPaused>, JoinHandle<()>)>,
    paused: bool,
}

/// The task has ended, and cannot resume.
pub(super) struct Ended;

struct SetPaused {
    paused: bool,
    done: oneshot::Sender<()>,
}

impl Task {
    /// Opens the source before it returns. Any failure goes to `report`.
    pub(super) fn start(
        core: &Arc<Core>,
        relation: &Arc<Relation>,
        connector: Result<Connector>,
        paused: bool,
        report: Report,
    ) -> Self {
        let pump = Pump::open(core, relation, connector, &report).unwrap_or_else(|error| {
            report.trouble(relation, State::Failed, &error);
            None
        });
        let running = pump.map(|pump| {
            let (commands, inbox) = mpsc::channel(1);
            (commands, tokio::spawn(pump.run(paused, inbox)))
        });
        Self { running, paused }
    }

    /// Pauses or resumes, if that is a change, and waits until it has taken effect.
    pub(super) async fn set_paused(&mut self, paused: bool) -> Result<(), Ended> {
        if std::mem::replace(&mut self.paused, paused) == paused {
            return Ok(());
        }
        let (done, answer) = oneshot::channel();
        let obeyed = match &self.running {
            Some((commands, _)) => {
                commands.send(SetPaused { paused, done }).await.is_ok() && answer.await.is_ok()
            }
            None => false,
        };
        if obeyed || paused { Ok(()) } else { Err(Ended) }
    }

    /// Commits what has been read, and ends.
    pub(super) async fn close(self) {
        if let Some((commands, handle)) = self.running {
            drop(commands);
            handle.await.ok();
        }
    }

    /// Ends at once. The source is gone when this returns.
    pub(super) async fn abort(self) {
        if let Some((_commands, handle)) = self.running {
            handle.abort();
            handle.await.ok();
        }
    }
}

struct Pump {
    core: Arc<Core>,
    relation: Arc<Relation>,
    source: Retrying,
    admission: Admission,
    report: Report,
    in_flight: FuturesOrdered<Pending>,
    /// What the commit loop was last told, if anything.
    caught_up: Option<bool>,
}

impl Pump {
    /// `None` if the input has already ended.
    fn open(
        core: &Arc<Core>,
        relation: &Arc<Relation>,
        connector: Result<Connector>,
        report: &Report,
    ) -> Result<Option<Self>> {
        let progress = core.latest().progress(relation.id)?;
        if progress.finished {
            return Ok(None);
        }
        let clock = core.clock.clone();
        let start = Start::new(progress.position, Arc::new(move || clock.now()));
        let mut source = Retrying::new(connector?, start);
        match source.open() {
            Ok(_) => report.running(None),
            Err(Fault::Transient(error)) => report.trouble(relation, State::Retrying, &error),
            Err(Fault::Fatal(error)) => return Err(error),
        }
        Ok(Some(Self {
            core: core.clone(),
            relation: relation.clone(),
            source,
            admission: Admission::new(core.clone(), relation.clone()),
            report: report.clone(),
            in_flight: FuturesOrdered::new(),
            caught_up: None,
        }))
    }

    async fn run(mut self, paused: bool, inbox: mpsc::Receiver<SetPaused>) {
        match self.pump(paused, inbox).await {
            // A DROP commits before it stops the task.
            Err(error) if error.state() != SqlState::UNDEFINED_TABLE => {
                self.report.trouble(&self.relation, State::Failed, &error);
            }
            _ => {}
        }
    }

    async fn pump(&mut self, mut paused: bool, mut inbox: mpsc::Receiver<SetPaused>) -> Result<()> {
        loop {
            let may_read = !paused && self.in_flight.len() < MAX_IN_FLIGHT;
            tokio::select! {
                biased;
                command = inbox.recv() => {
                    let Some(command) = command else { return self.close().await };
                    self.settle().await?;
                    paused = command.paused;
                    command.done.send(()).ok();
                }
                Some(committed) = self.in_flight.next() => drop(committed?),
                read = self.source.read(), if may_read => match read {
                    Ok(batch) => {
                        let finished = batch.finished;
                        self.report.running(batch.lag);
                        self.submit(batch).await?;
                        if finished {
                            return self.settle().await;
                        }
                    }
                    Err(Fault::Transient(error)) => {
                        self.report.trouble(&self.relation, State::Retrying, &error);
                        // Input may be piling up out of reach, so silence does not mean idleness.
                        self.submit(Batch::default()).await?;
                    }
                    Err(Fault::Fatal(error)) => return self.settle().await.and(Err(error)),
                },
            }
        }
    }

    /// Queues a batch for commit, unless it has nothing new to say.
    async fn submit(&mut self, batch: Batch) -> Result<()> {
        let same_state = self.caught_up.replace(batch.caught_up) == Some(batch.caught_up);
        if same_state && batch.records() == 0 && batch.position.is_none() && !batch.finished {
            return Ok(());
        }
        let write = self.admission.admit(batch)?;
        self.in_flight.push_back(self.core.submit(write).await?);
        Ok(())
    }

    /// Waits for every batch in flight.
    async fn settle(&mut self) -> Result<()> {
        while let Some(committed) = self.in_flight.next().await {
            committed?;
        }
        Ok(())
    }

    async fn close(&mut self) -> Result<()> {
        let last = self.source.close()?;
        if last.records() > 0 {
            self.submit(last).await?;
        }
        self.settle().await
    }
}

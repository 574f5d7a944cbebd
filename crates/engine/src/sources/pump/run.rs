//! The life of a source's task: reading, obeying commands, and starting over after an outage.

use std::ops::ControlFlow;

use freshet_connectors::Fault;
use freshet_types::Result;
use futures::StreamExt;
use tokio::sync::mpsc;

use super::Pump;
use crate::commit::Flow;
use crate::health::{Backoff, State, contained, is_outage};
use crate::sources::admission::Admission;
use crate::sources::task::SetPaused;

/// How many batches of one source may be waiting for their commit. The queue bounds their rows,
/// so this need only leave room for all that a long commit takes in.
const MAX_IN_FLIGHT: usize = 1024;

/// What the task is told to do.
struct Orders {
    paused: bool,
    /// Closed when the task is to end.
    inbox: mpsc::Receiver<SetPaused>,
}

impl Orders {
    fn obey(&mut self, command: SetPaused) {
        self.paused = command.paused;
        command.done.send(()).ok();
    }
}

impl Pump {
    pub(in crate::sources) async fn run(mut self, paused: bool, inbox: mpsc::Receiver<SetPaused>) {
        let outcome = contained(self.persevere(&mut Orders { paused, inbox })).await;
        if outcome.is_err() {
            self.interrupt().await.ok();
            // Whoever starts the source again must find the position at rest.
            while self.in_flight.next().await.is_some() {}
        }
        let is_dropped = self.engine.latest().catalog.get(self.relation.id).is_none();
        self.report.ended(&self.relation, outcome, is_dropped);
    }

    async fn persevere(&mut self, orders: &mut Orders) -> Result<()> {
        let (mut backoff, mut outcome) = (Backoff::default(), self.begin(orders).await);
        while let Err(error) = &outcome
            && std::mem::take(&mut self.is_cut_off)
        {
            self.report.trouble(&self.relation, State::Retrying, error.clone());
            while self.in_flight.next().await.is_some() {}
            backoff.failed();
            let is_last_try = wait(&mut backoff, orders).await.is_break();
            outcome = self.start_over(orders).await;
            self.is_cut_off &= !is_last_try;
        }
        outcome
    }

    async fn begin(&mut self, orders: &mut Orders) -> Result<()> {
        if self.loaded.is_empty() {
            // An earlier task may have left writes in doubt when this one's position was read.
            self.await_storage().await?;
            if !self.reader.starts_at(&self.engine.latest().progress(self.relation.id)?) {
                return self.start_over(orders).await;
            }
        }
        for sent in std::mem::take(&mut self.loaded) {
            self.committed((Ok(Vec::new()), sent))?;
        }
        self.pump(orders).await
    }

    /// Reads on from what has turned out to be committed.
    async fn start_over(&mut self, orders: &mut Orders) -> Result<()> {
        self.await_storage().await?;
        let progress = self.engine.latest().progress(self.relation.id)?;
        if progress.finished {
            self.report.running(None);
            self.report.caught_up(true);
            return Ok(());
        }
        self.reader.rewind(progress);
        *self.admission.lock() = Admission::new(self.engine.clone(), self.relation.clone())?;
        (self.told, self.is_stale, self.lag) = (Vec::new(), false, None);
        self.report.running(None);
        self.pump(orders).await
    }

    async fn await_storage(&mut self) -> Result<()> {
        let outcome = self.engine.settled().await;
        outcome.inspect_err(|error| self.is_cut_off = is_outage(error))
    }

    async fn pump(&mut self, orders: &mut Orders) -> Result<()> {
        while !self.told.iter().any(|flow| matches!(flow, Some(Flow::Finished { .. }))) {
            if self.reader.is_full() {
                // That also ends a long commit, which would otherwise wait for more.
                self.await_storage().await?;
                self.settle().await?;
            }
            let may_read = !orders.paused && self.in_flight.len() < MAX_IN_FLIGHT;
            tokio::select! {
                biased;
                command = orders.inbox.recv() => {
                    let Some(command) = command else { return self.close().await };
                    let outcome = self.settle().await;
                    orders.obey(command);
                    outcome?;
                }
                Some(outcome) = self.in_flight.next() => self.committed(outcome)?,
                read = self.reader.read(), if may_read => {
                    let taken = match read {
                        Ok(batch) => self.take(batch).await,
                        Err(fault) => Err(fault),
                    };
                    match taken {
                        Ok(()) => {}
                        Err(Fault::Transient(error)) => {
                            self.lag = None;
                            self.interrupt().await?;
                            self.report.trouble(&self.relation, State::Retrying, error);
                        }
                        Err(fault) => return self.settle().await.and(Err(fault.into())),
                    }
                }
            }
        }
        self.settle().await
    }
}

/// Waits out `backoff`, unless the task is to end.
async fn wait(backoff: &mut Backoff, orders: &mut Orders) -> ControlFlow<()> {
    loop {
        tokio::select! {
            command = orders.inbox.recv() => match command {
                Some(command) => orders.obey(command),
                None => return ControlFlow::Break(()),
            },
            () = backoff.wait() => return ControlFlow::Continue(()),
        }
    }
}

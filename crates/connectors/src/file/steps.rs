//! Blocking work as a [`Source`].
//!
//! The work is done in steps, each on a thread of the blocking pool, and holds no thread while it
//! waits. When there is more to read, the next step runs while the engine deals with the last one's
//! batch. A batch carries its own position, so one that is never asked for is simply read again.

use std::time::Duration;

use async_trait::async_trait;
use freshet_types::{Error, Result};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Instant, sleep_until};

use crate::source::{Batch, Fault, Source};

/// Work that yields batches.
pub(super) trait Step: Send + 'static {
    /// Does a bounded amount of it. After an error it is tried again.
    fn step(&mut self) -> Result<Turn>;
}

/// What came of a step.
pub(super) struct Turn {
    /// `None` if there is nothing new to say.
    pub(super) batch: Option<Batch>,
    /// How long to wait before the next step.
    pub(super) wait: Duration,
}

type Running = JoinHandle<(Box<dyn Step>, Result<Turn>)>;

/// The work is in one of the two first fields, unless it has panicked.
pub(super) struct Steps {
    resting: Option<Box<dyn Step>>,
    running: Option<Running>,
    not_before: Instant,
}

impl Steps {
    pub(super) fn new(work: impl Step) -> Self {
        Self { resting: Some(Box::new(work)), running: None, not_before: Instant::now() }
    }

    fn start(&mut self) {
        if let Some(mut work) = self.resting.take() {
            self.running = Some(spawn_blocking(move || {
                let turn = work.step();
                (work, turn)
            }));
        }
    }
}

#[async_trait]
impl Source for Steps {
    async fn read(&mut self) -> Result<Batch, Fault> {
        let broken =
            |cause: String| Fault::Fatal(Error::internal(format!("reading files {cause}")));
        loop {
            if self.running.is_none() {
                sleep_until(self.not_before).await;
                self.start();
            }
            let running = self.running.as_mut().ok_or_else(|| broken("has failed".to_owned()))?;
            let joined = running.await;
            self.running = None;
            let (work, turn) = joined.map_err(|error| broken(format!("failed: {error}")))?;
            self.resting = Some(work);
            let Turn { batch, wait } = turn.map_err(Fault::Transient)?;
            self.not_before = Instant::now() + wait;
            if wait.is_zero() {
                self.start();
            }
            if let Some(batch) = batch {
                return Ok(batch);
            }
        }
    }
}

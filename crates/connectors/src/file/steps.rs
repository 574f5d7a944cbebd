//! Blocking work as a [`Source`].
//!
//! The work is done in steps on a thread of the blocking pool, and holds no thread while it waits.
//! When there is more to read, further steps run while the engine deals with earlier batches. A
//! batch carries its own position, so one that is never asked for is simply read again.

use std::time::Duration;

use async_trait::async_trait;
use freshet_types::{Error, Result};
use tokio::sync::mpsc::{Receiver, channel};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Instant, sleep_until};

use crate::source::{Batch, Fault, Source};

/// How many steps may be done or under way before the engine has asked for their batches.
const MAX_TURNS_AHEAD: usize = 2;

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

/// The work is in one of the two first fields, unless it has panicked.
pub(super) struct Steps {
    resting: Option<Box<dyn Step>>,
    running: Option<Spell>,
    not_before: Instant,
}

/// Steps in a row on one thread, until one fails or calls for a wait, or no more turns fit.
struct Spell {
    turns: Receiver<Result<Turn>>,
    thread: JoinHandle<Box<dyn Step>>,
}

impl Spell {
    fn start(mut work: Box<dyn Step>) -> Self {
        let (outbox, turns) = channel(MAX_TURNS_AHEAD);
        let thread = spawn_blocking(move || {
            while let Ok(room) = outbox.try_reserve() {
                let turn = work.step();
                let goes_on = turn.as_ref().is_ok_and(|turn| turn.wait.is_zero());
                room.send(turn);
                if !goes_on {
                    break;
                }
            }
            work
        });
        Self { turns, thread }
    }
}

impl Steps {
    pub(super) fn new(work: impl Step) -> Self {
        Self { resting: Some(Box::new(work)), running: None, not_before: Instant::now() }
    }
}

#[async_trait]
impl Source for Steps {
    async fn read(&mut self) -> Result<Batch, Fault> {
        let broken =
            |cause: String| Fault::Fatal(Error::internal(format!("reading files {cause}")));
        loop {
            if self.running.is_none() {
                if self.not_before > Instant::now() {
                    sleep_until(self.not_before).await;
                }
                self.running = self.resting.take().map(Spell::start);
            }
            let spell = self.running.as_mut().ok_or_else(|| broken("has failed".to_owned()))?;
            let Some(turn) = spell.turns.recv().await else {
                let joined = (&mut spell.thread).await;
                self.running = None;
                self.resting = Some(joined.map_err(|error| broken(format!("failed: {error}")))?);
                continue;
            };
            let Turn { batch, wait } = turn.map_err(Fault::Transient)?;
            self.not_before = Instant::now() + wait;
            if let Some(batch) = batch {
                return Ok(batch);
            }
        }
    }
}

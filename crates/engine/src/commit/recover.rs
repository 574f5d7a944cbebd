//! Going on after the store has failed.
//!
//! Until a successor opens, every commit is refused, and readers stay on the last published
//! version. The commits that were written but not synced are *in doubt*: their writers have been
//! told so, and the successor has the first few of them, or none. Those are then published like
//! any other. Nobody has seen the rest.

use std::time::{Duration, Instant};

use freshet_types::{Error, Result, SqlState};

use super::committer::Committer;
use super::publish::{Publisher, Written};
use super::upkeep::Janitor;
use crate::health::in_full;
use crate::version::{Head, Version};

/// How often the store is asked for trouble that no write has met.
const EXAMINE: Duration = Duration::from_secs(1);
/// After an attempt to recover, the next waits this long, or this many times as long as it took.
const LEAST_PAUSE: Duration = Duration::from_millis(200);
const PAUSE_PER_WORK: u32 = 4;

#[derive(Default)]
pub(super) struct Recovery {
    examine_due: Option<Instant>,
    attempt_due: Option<Instant>,
    /// Why the failed store has no successor yet.
    cause: Option<Error>,
}

impl Committer {
    /// Whether nothing can come up that the loop would have to see to unasked.
    pub fn is_at_rest(&self) -> bool {
        self.publisher.is_idle() && self.store.failure().is_none()
    }

    /// Fails unless the store works, or can be replaced now by one that does.
    pub fn ensure_store(&mut self) -> Result<()> {
        let started = Instant::now();
        if Some(started) >= self.recovery.examine_due {
            self.recovery.examine_due = Some(started + EXAMINE);
            self.store.examine();
        }
        let Some(failure) = self.store.failure() else { return Ok(()) };
        if self.recovery.cause.is_none() {
            self.note_cause(failure);
        }
        if Some(started) >= self.recovery.attempt_due {
            match self.replace_store() {
                Ok(()) => {
                    self.recovery.cause = None;
                    tracing::info!("storage has recovered, at commit {}", self.head.commit.0);
                }
                Err(error) => self.note_cause(error),
            }
            let pause = (PAUSE_PER_WORK * started.elapsed()).max(LEAST_PAUSE);
            self.recovery.attempt_due = Some(Instant::now() + pause);
        }
        self.recovery.cause.clone().map_or(Ok(()), Err)
    }

    fn note_cause(&mut self, cause: Error) {
        // The words differ from one attempt to the next, by the numbers of files.
        if self.recovery.cause.as_ref().is_none_or(|known| known.state() != cause.state()) {
            tracing::error!("writes fail until storage recovers: {}", in_full(&cause));
        }
        self.recovery.cause = Some(cause);
    }

    fn replace_store(&mut self) -> Result<()> {
        let store = self.store.recover()?;
        let snapshot = store.snapshot();
        let head = Head::load(&snapshot)?;
        let latest = self.publisher.latest();
        let (janitor, publisher) =
            (Janitor::start(store.clone())?, Publisher::start(store.clone(), latest.clone())?);

        let doubts = std::mem::replace(&mut self.publisher, publisher).close();
        // The old janitor ends by itself, when no effect can reach it any more.
        (self.store, self.snapshot, self.head, self.janitor) = (store, snapshot, head, janitor);
        self.is_spoiled = true;

        let is_kept = |version: &Version| version.commit <= head.commit;
        let versions = doubts.iter().filter_map(|doubt| doubt.version.clone());
        let last = versions.take_while(|it| is_kept(it)).last();
        let last = last.unwrap_or_else(|| latest.borrow().clone());
        self.catalog = last.catalog.clone();
        let version = last.with_snapshot(self.snapshot.clone()).into();
        latest.send_replace(version);

        let (version, mut is_lost) = (latest.borrow().clone(), false);
        for Written { version: own, effects, sources, .. } in doubts {
            is_lost |= own.is_some_and(|it| !is_kept(&it));
            self.broken_sources.extend(sources);
            for effect in effects {
                effect(if is_lost { Err(lost()) } else { Ok(&version) });
            }
        }
        self.store.discard_files(|id| self.catalog.get(id).is_none())
    }
}

fn lost() -> Error {
    Error::new(SqlState::IO_ERROR, "storage failed before the commit was durable")
}

/// What the writers of a commit are told that `cause` has left in doubt.
pub(super) fn in_doubt(cause: &Error) -> Error {
    let message = format!("it is unknown whether the commit took effect: {cause}");
    let error = Error::new(SqlState::STATEMENT_COMPLETION_UNKNOWN, message).with_hint(
        "It will be wholly there or wholly absent. Look once the server takes writes again.",
    );
    cause.detail().into_iter().fold(error, Error::with_detail)
}

//! Going on after a start, a failed commit or a failed store.
//!
//! Until a failed store has a successor, every commit is refused, and readers stay on the last
//! published version. The commits that were written but not synced are *in doubt*: their writers
//! have been told so, and the successor has the first few of them, or none. Those are then published
//! like any other. Nobody has seen the rest.

use std::time::{Duration, Instant};

use freshet_sql::stream::{TimeSource, Watermarks};
use freshet_types::{Error, Result, SqlState};

use super::committer::Committer;
use super::janitor::Janitor;
use super::publish::Written;
use crate::health::in_full;
use crate::idempotency::AnswerExpiry;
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
    /// Whether the sinks have been given their ceilings, as they are once at each start.
    has_ceilings: bool,
}

impl Committer {
    /// Whether nothing can come up that the loop would have to see to unasked.
    pub fn is_at_rest(&self) -> bool {
        self.publisher.is_idle() && self.store.failure().is_none()
    }

    /// Reads all that is held in memory from the store, and deletes what a commit that never
    /// finished has left there.
    pub fn load(&mut self) -> Result<()> {
        self.snapshot = self.store.snapshot();
        if !self.recovery.has_ceilings {
            self.set_ceilings()?;
            self.recovery.has_ceilings = true;
        }
        self.head = Head::load(&self.snapshot)?;
        // The clock is behind it only if nothing depends on it.
        self.head.arrival = self.head.arrival.min(self.clock.now());
        self.watermarks = Watermarks::default();
        self.watermarks.advance(TimeSource::Arrival, self.head.arrival);
        self.answer_expiry = AnswerExpiry::default();
        let spoiled = std::mem::take(&mut self.relations);

        self.free_orphans()?;
        let mut reclaims = Vec::new();
        for relation in self.catalog.clone().relations() {
            let deleted = self.current.batch.bytes();
            self.open_relation(relation)?;
            // Chunks that were written ahead may be what has filled the disk.
            if self.current.batch.bytes() > deleted {
                reclaims.push(self.janitor.reclaim(relation.id));
            }
        }
        self.open_staged();
        // A source that has nothing to write does not say again that it is caught up.
        for (id, old) in spoiled.into_iter().filter(|(id, _)| !self.broken_sources.contains(id)) {
            let live = self.relations.get_mut(&id);
            if let Some(live) = live.filter(|it| it.quiet_since.len() == old.quiet_since.len()) {
                live.quiet_since = old.quiet_since;
            }
        }
        self.survey();
        self.write_early()?;
        if !reclaims.is_empty() {
            // Readers must move on to a snapshot that has none of them.
            self.head.store(&mut self.current.batch)?;
            self.current.effects.extend(reclaims);
        }
        self.is_spoiled = false;
        Ok(())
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
            (Janitor::start(store.clone())?, self.publisher.successor(store.clone())?);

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

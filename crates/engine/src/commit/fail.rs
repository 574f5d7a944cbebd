//! Marking a view failed, so that the commit, the writers and the other views go on without it.
//!
//! The mark is part of the view's progress, so it is written, or taken back, with the commit.
//! [`Failures`](crate::version::Failures) says what it means for those behind the view.

use std::panic::{AssertUnwindSafe, catch_unwind};

use freshet_sql::Relation;
use freshet_sql::stream::Watermarks;
use freshet_types::{Error, Notice, RelationId, Result, SqlState};

use super::committer::Committer;
use super::live::Live;
use super::outbox::Outbox;
use super::rows::Rows;
use super::warnings::Warnings;
use crate::version::{Failure, Progress};

/// What an error has left in no known condition.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Damage {
    /// The operators. The view's rows are those that it has passed on.
    State,
    /// Those rows too.
    Rows,
}

/// Turns a panic in the `work` of one view into an error. The panic has been logged.
pub(super) fn contained<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(Error::internal("a panic, of which the server's log has more")))
}

impl Committer {
    /// Marks `id` failed, and returns the warning for whoever caused it. If `error` is no failure
    /// of a view, it is returned instead, to fail the commit.
    pub fn fail_view(&mut self, id: RelationId, error: Error, damage: Damage) -> Result<Notice> {
        let relation = self.live(id)?.relation.clone();
        // A new version that a dependant cannot take is refused.
        if !is_own(&relation, &error) || self.current.switch.is_some() {
            return Err(error);
        }
        self.fills.fail(id, &error);
        let mut failure =
            Failure::at(&error, &self.catalog, &self.snapshot, &self.current.stepped)?;
        if let Some(trouble) = self.graph.failures.get(id) {
            failure = failure.behind(trouble);
        }
        let live = self.relations.get_mut(&id).ok_or_else(|| error.clone())?;
        let mut failure = live.progress.failure.take().unwrap_or(failure);
        live.view = None;
        if damage == Damage::Rows {
            failure.rows_lost = true;
            (live.rows, live.progress) = (Rows::Discarded, Progress::load(&self.snapshot, id)?);
            live.expiry = None;
            let batch = &mut self.current.batch;
            live.outbox = Outbox::open(&relation, &live.progress, &self.snapshot, batch)?;
        }
        live.progress.failure = Some(failure);
        self.current.touched.insert(id);
        self.current.failed.push(id);
        self.survey();

        let told = self.graph.failures.check(id).err().unwrap_or(error);
        Ok(Notice::warning(told.message()).with_hint(told.hint().unwrap_or_default()))
    }

    /// Deals with an `error` of view `id` in a step, which is that of a write if it `has_rows`.
    ///
    /// If a client's rows have taken the view past a limit, it is kinder to refuse them. Where the
    /// commit is that client's alone, it fails; else the warnings say who is to blame. A source
    /// would only bring its rows again.
    pub fn fail_in_step(
        &mut self,
        (id, error, damage): (RelationId, Error, Damage),
        has_rows: bool,
        warnings: &mut Warnings,
    ) -> Result<()> {
        if self.fills.holds(id) {
            // Writers know of no staged view, so it is the statement that makes it which fails.
            return self.fail_view(id, error, damage).map(drop);
        }
        let is_limit = error.state() == SqlState::OUT_OF_MEMORY || class(&error) == "54";
        if is_limit && has_rows && self.current.sources.is_empty() {
            if self.current.waiters.len() == 1 {
                return Err(error);
            }
            warnings.blame.get_or_insert_with(|| error.clone());
        }
        warnings.push(self.fail_view(id, error, damage)?);
        Ok(())
    }

    /// Marks the views whose flush has failed, and flushes those marks.
    pub fn fail_unflushed(&mut self, errors: Vec<(RelationId, Error)>) -> Result<()> {
        for (id, error) in errors {
            self.fail_view(id, error, Damage::Rows)?;
            let progress = self.live(id)?.progress.clone();
            progress.store(id, &mut self.current.batch)?;
        }
        Ok(())
    }

    /// Opens `relation` where the store has it. A view that cannot be opened is marked failed.
    pub fn open_or_fail(
        &mut self,
        relation: &Relation,
        open: impl Fn(&mut Committer, Progress) -> Result<Live>,
    ) -> Result<Live> {
        let mut progress = Progress::load(&self.snapshot, relation.id)?;
        let stored = progress.failure.take();
        progress.failure =
            Failure::at_start(relation, stored.clone(), &self.catalog, &self.snapshot)?;
        if progress.failure != stored {
            tracing::error!("{} is planned differently now, and must be rebuilt", relation.title());
            progress.store(relation.id, &mut self.current.batch)?;
        }
        // First without its operators, and then without its rows too.
        for damage in [Damage::State, Damage::Rows] {
            match contained(|| open(self, progress.clone())) {
                Err(error)
                    if is_own(relation, &error) && self.catalog.get(relation.id).is_some() =>
                {
                    self.store_failure(relation, &mut progress, &error, damage)?;
                }
                opened => return opened,
            }
        }
        open(self, progress)
    }

    fn store_failure(
        &mut self,
        view: &Relation,
        progress: &mut Progress,
        cause: &Error,
        damage: Damage,
    ) -> Result<()> {
        let mut failure = match progress.failure.take() {
            Some(failure) => failure,
            None => {
                tracing::error!("{} has failed: {cause}", view.title());
                Failure::at(cause, &self.catalog, &self.snapshot, &Watermarks::default())?
            }
        };
        failure.rows_lost |= damage == Damage::Rows;
        progress.failure = Some(failure);
        progress.store(view.id, &mut self.current.batch)
    }

    /// Logs the failures of a commit that is written, and ends the subscriptions to what is out of
    /// date before they get a part of it.
    pub fn announce_failures(&mut self) {
        for (id, trouble) in self.graph.failures.iter() {
            if trouble.has_failed && self.current.failed.contains(&id) && !self.fills.holds(id) {
                tracing::error!("{}", trouble.error);
            }
            for subscriber in self.subscribers.remove(&id).unwrap_or_default() {
                let error = trouble.error.clone();
                self.current.effects.push(Box::new(move |_| subscriber.fail(error)));
            }
        }
    }
}

/// Whether `error` is the failure of a view, and not of a base relation, the disk or the server.
fn is_own(relation: &Relation, error: &Error) -> bool {
    let is_general =
        error.state() == SqlState::DISK_FULL || ["40", "57", "58"].contains(&class(error));
    relation.plan().is_some() && !is_general
}

fn class(error: &Error) -> &'static str {
    &error.state().code()[..2]
}

//! Filling a new view, sink or index while the writes go on.
//!
//! A [`Fill`] runs the view's own operators over the [`history`] of its inputs in one snapshot, and
//! then over the [`backlog`] of what they have been through since. The commit loop does that in
//! slices between commits, at a [`pace`] that leaves writers most of its time. What comes of it is
//! written as it goes, under an id that the catalog does not name. So nothing shows until the
//! commit that [adopts](Committer::adopt_filled) the view, and after a crash before that one the
//! keys are orphans, which the next start deletes.

mod backlog;
mod history;
mod input;
mod pace;
mod round;
mod spill;
mod work;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use freshet_sql::Relation;
use freshet_sql::stream::Watermarks;
use freshet_types::{Changes, Error, RelationId, Result};
use tokio::sync::watch;

use self::pace::Pace;
use self::round::Round;
use self::work::{Fill, Means};
use super::committer::Committer;
use super::warnings::Warnings;
use crate::fault;

/// While writers are about, a fill holds them up for no larger a write than this.
const SHORT_WRITE_BYTES: usize = 8 << 20;

/// How far a fill has got.
#[derive(Clone)]
pub(crate) enum FillStatus {
    /// It has read `done` of the rows that its inputs held at its start.
    Reading {
        done: u64,
        total: u64,
    },
    /// So many rows that came since are left.
    Following {
        rows: u64,
    },
    /// It is ready to be adopted, and keeps up until then.
    CaughtUp,
    Failed(Error),
}

/// The fills under way. A commit that fails does not spoil them.
#[derive(Default)]
pub(super) struct Fills {
    all: BTreeMap<RelationId, Watched>,
    pace: Pace,
}

struct Watched {
    fill: Result<Fill>,
    status: watch::Sender<FillStatus>,
    last_slice: Option<Instant>,
}

impl Fills {
    /// Whether `id` is being filled.
    pub fn holds(&self, id: RelationId) -> bool {
        self.all.contains_key(&id)
    }

    /// Whether a fill needs the changes of `id`.
    pub fn follows(&self, id: RelationId) -> bool {
        self.all.values().flat_map(|it| &it.fill).any(|fill| fill.backlog.follows(id))
    }

    /// Keeps what the fills need of a step of the commit under way.
    pub fn note_step(
        &mut self,
        changes: &BTreeMap<RelationId, Vec<Changes>>,
        watermarks: &Watermarks,
    ) {
        for watched in self.all.values_mut() {
            watched.attempt(|fill| fill.backlog.push(changes, watermarks));
        }
    }

    /// Forgets the steps of the commit under way.
    pub fn take_back(&mut self) {
        self.end_commit(false);
    }

    /// Ends the commit under way, whose steps count only if it `was_written`.
    pub fn end_commit(&mut self, was_written: bool) {
        let fills = self.all.values_mut().flat_map(|it| &mut it.fill);
        fills.for_each(|fill| fill.backlog.end_commit(was_written));
    }

    /// Notes that the loop has just served a writer.
    pub fn note_write(&mut self) {
        if !self.all.is_empty() {
            self.pace.note_write();
        }
    }

    /// When the next slice should start, if any fill has work.
    pub fn due(&self) -> Option<Instant> {
        self.all.values().any(Watched::has_work).then(|| self.pace.due())
    }
}

impl Watched {
    fn has_work(&self) -> bool {
        let is_told = || matches!(*self.status.borrow(), FillStatus::CaughtUp);
        self.fill.as_ref().is_ok_and(|fill| !fill.is_in_step() || !is_told())
    }

    /// Does `work`. If that fails, so does this fill and nothing else.
    fn attempt(&mut self, work: impl FnOnce(&mut Fill) -> Result<()>) {
        let Ok(fill) = &mut self.fill else { return };
        let outcome = catch_unwind(AssertUnwindSafe(|| work(fill)));
        if let Err(error) = outcome.unwrap_or_else(|_| Err(Error::internal("filling panicked"))) {
            self.status.send_replace(FillStatus::Failed(error.clone()));
            self.fill = Err(error);
        }
    }
}

impl Committer {
    /// Begins to fill `view` from its inputs as they are now, and keeps `status` up to date.
    pub fn start_fill(
        &mut self,
        view: &Arc<Relation>,
        status: watch::Sender<FillStatus>,
    ) -> Result<()> {
        self.store.check_room()?;
        let failures = self.version().failures;
        let mut inputs = view.plan().into_iter().flat_map(|plan| plan.inputs());
        inputs.try_for_each(|input| failures.check(input))?;
        let fill = Ok(Fill::start(self, view)?);
        self.fills.all.insert(view.id, Watched { fill, status, last_slice: None });
        self.fills.pace.hurry();
        Ok(())
    }

    /// Works for a while on the fill whose turn it is. To be called between commits.
    pub fn fill_slice(&mut self) {
        let means = self.means();
        let waiting = self.fills.all.values_mut().filter(|it| it.has_work());
        let Some(watched) = waiting.min_by_key(|it| it.last_slice) else { return };
        let until = self.fills.pace.start_slice();
        watched.attempt(|fill| fill.work_until(until, &means));
        let paid_until = Instant::now();
        // Paying for this with a longer rest would only let the writers add more.
        watched.attempt(|fill| fill.gain_ground(&means));
        watched.last_slice = Some(self.fills.pace.end_slice(paid_until));
        if let Ok(fill) = &watched.fill
            && !matches!(*watched.status.borrow(), FillStatus::CaughtUp)
        {
            watched.status.send_replace(fill.status());
        }
    }

    /// Stops filling `view` and deletes what there is of it, unless it has been adopted.
    pub fn abandon_fill(&mut self, view: RelationId) {
        if self.fills.all.remove(&view).is_some() {
            self.commit(|this| {
                this.free(view);
                Ok(())
            });
        }
    }

    /// Does what is left of filling `view`, which is all if that has not begun, and makes it one of
    /// the loop's relations. All of it is then written.
    pub fn adopt_filled(&mut self, view: &Arc<Relation>, warnings: &mut Warnings) -> Result<()> {
        let means = self.means();
        let fill = match self.fills.all.remove(&view.id) {
            Some(watched) => watched.fill?,
            None => Fill::start(self, view)?,
        };
        let (mut live, more) = fill.finish(&means)?;
        fault::point("fill-before-adopt");
        self.current.effects.push(Box::new(|_| fault::point("fill-after-adopt")));
        live.relation = view.clone();
        warnings.add(more);
        self.relations.insert(view.id, live);
        self.snapshot = self.store.snapshot();
        Ok(())
    }

    /// Half of the fills' memory is for caches, and half for what is not yet written. They borrow
    /// what the views' caches leave unused, and while nobody writes, a commit's share too.
    fn means(&self) -> Means {
        let (budget, fills) = (self.budget, self.fills.all.len().max(1));
        let (half, caches) = (budget.background() / 2, budget.caches());
        // With less, a state that is small enough to be read whole would be so after every flush.
        let cache_bytes = (half + caches.saturating_sub(self.cached_bytes)).max(caches / 2);
        let pending_bytes = match self.fills.pace.has_writers() {
            true => half.min(SHORT_WRITE_BYTES),
            false => half.max(budget.commit(caches)),
        };
        Means {
            store: self.store.clone(),
            workers: self.workers.clone(),
            now: self.head.arrival,
            budget,
            cache_bytes: cache_bytes / fills,
            pending_bytes: pending_bytes / fills,
        }
    }
}

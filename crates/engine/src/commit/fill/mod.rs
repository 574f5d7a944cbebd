//! Filling a new view, sink or index while the writes go on.
//!
//! A [`Fill`] runs the view's own operators over the [`history`] of its inputs in one snapshot, and
//! then over the [`backlog`] of what they have been through since. The commit loop does that in
//! slices between commits, at a [`pace`] that leaves writers most of its time, as long as their
//! [`credit`] lasts. What comes of it is written as it goes, under an id that the catalog does not
//! name.
//!
//! Once in step, the view is *staged*: commits keep it up to date like any other, so further views
//! can be filled from it, and it can be compared with the version that it replaces. Still nothing
//! shows until the commit that [adopts](Fills::adopt) it, and after a crash before that one the keys
//! are orphans, which the next start deletes.

mod backlog;
mod credit;
mod history;
mod input;
mod job;
mod means;
mod pace;
mod round;
mod spill;
mod stage;
mod stride;
mod work;

use std::collections::BTreeMap;
use std::time::Instant;

use freshet_sql::stream::Watermarks;
use freshet_types::{Changes, Error, RelationId, Result};

pub(super) use self::backlog::Backlog;
use self::job::Job;
use self::pace::Pace;
use self::round::Round;
use super::switch::Comparison;
use super::warnings::Warnings;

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
    /// It has compared `done` of the rows that it and its old version held when it was staged.
    Comparing {
        done: u64,
        total: u64,
    },
    /// It is ready to be adopted, and keeps up until then.
    CaughtUp,
    Failed(Error),
}

/// The views that are being filled or are staged. A commit that fails does not spoil them.
#[derive(Default)]
pub(super) struct Fills {
    all: BTreeMap<RelationId, Job>,
    pace: Pace,
}

impl Fills {
    /// Whether `id` is being filled or is staged.
    pub fn holds(&self, id: RelationId) -> bool {
        self.all.contains_key(&id)
    }

    /// Whether a fill needs the changes of `id`.
    pub fn follows(&self, id: RelationId) -> bool {
        self.all.values().any(|job| job.follows(id))
    }

    /// Keeps what the fills need of a step of the commit under way.
    pub fn note_step(
        &mut self,
        changes: &BTreeMap<RelationId, Vec<Changes>>,
        watermarks: &Watermarks,
    ) {
        self.all.values_mut().for_each(|job| job.note_step(changes, watermarks));
    }

    /// Those of the `warnings` of `view` that are for writers, who know of no staged view.
    pub fn for_writers(&mut self, view: RelationId, warnings: Warnings) -> Warnings {
        let Some(job) = self.all.get_mut(&view) else { return warnings };
        job.warnings.add(warnings);
        Warnings::default()
    }

    /// Fails the statement that makes `view`, if that is staged.
    pub fn fail(&mut self, view: RelationId, error: &Error) {
        self.all.get_mut(&view).into_iter().for_each(|job| job.fail(error.clone()));
    }

    /// Forgets the steps of the commit under way.
    pub fn take_back(&mut self) {
        self.end_commit(false);
    }

    /// Ends the commit under way, whose steps count only if it `was_written`.
    pub fn end_commit(&mut self, was_written: bool) {
        self.all.values_mut().for_each(|job| job.end_commit(was_written));
    }

    /// Notes that the loop has just served a writer.
    pub fn note_write(&mut self) {
        if !self.all.is_empty() {
            self.pace.note_write();
        }
    }

    /// Whether commits should be short, since a fill will have to make up for each before the next.
    pub fn is_pressed(&self) -> bool {
        self.all.values().any(|job| job.has_work() && job.credit.is_pressed())
    }

    /// When the next slice should start, if any fill has work.
    pub fn due(&self) -> Option<Instant> {
        if self.all.values().any(Job::is_owed) {
            return Some(Instant::now());
        }
        self.all.values().any(Job::has_work).then(|| self.pace.due())
    }

    /// Hands the staged `view` over to the catalog of the commit under way. Returns its comparison
    /// with the old version, if it has one.
    pub fn adopt(
        &mut self,
        view: RelationId,
        warnings: &mut Warnings,
    ) -> Result<Option<Box<Comparison>>> {
        let job = self.all.remove(&view);
        job.ok_or_else(|| Error::internal("a new view has not been filled"))?.end(warnings)
    }
}

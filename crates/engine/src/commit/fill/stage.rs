//! The commit loop's part in a fill: starting it, giving it time, staging it and abandoning it.

use std::sync::Arc;
use std::time::Instant;

use freshet_sql::Relation;
use freshet_types::{Error, RelationId, Result};
use tokio::sync::watch;

use super::FillStatus;
use super::job::{Job, SliceEnd};
use super::work::Fill;
use crate::commit::committer::Committer;
use crate::commit::fail::contained;
use crate::commit::live::Live;
use crate::commit::step::AllChanges;

impl Committer {
    /// Begins to fill `view` from its inputs as they are now, and keeps `status` up to date.
    pub fn start_fill(
        &mut self,
        view: &Arc<Relation>,
        status: watch::Sender<FillStatus>,
    ) -> Result<()> {
        self.store.check_room()?;
        let fill = Fill::start(self, view)?;
        self.fills.all.insert(view.id, Job::new(view.clone(), fill, self.store.clone(), status));
        self.fills.pace.hurry();
        Ok(())
    }

    /// Works for a while on the fills that writers owe time, or else on the one whose turn it is.
    /// To be called between commits.
    pub fn fill_slice(&mut self) {
        let jobs = || self.fills.all.values();
        let mut chosen: Vec<_> =
            jobs().filter(|job| job.is_owed()).map(|job| job.view.id).collect();
        if chosen.is_empty() {
            let next = jobs().filter(|job| job.has_work()).min_by_key(|job| job.last_slice);
            chosen.extend(next.map(|job| job.view.id));
        }
        let (means, until) = (self.means(), self.fills.pace.start_slice());
        let mut is_blocked = true;
        for id in chosen {
            let Some(job) = self.fills.all.get_mut(&id) else { continue };
            let outcome = job.work_until(until, &means);
            job.last_slice = Some(Instant::now());
            is_blocked &= outcome == SliceEnd::Blocked;
            if outcome == SliceEnd::Filled {
                self.stage_filled(id);
            }
            self.fills.all.get(&id).into_iter().for_each(Job::report);
        }
        self.fills.pace.end_slice(is_blocked);
    }

    /// Makes `view`, which is in step and written, one of the loop's relations.
    fn stage_filled(&mut self, view: RelationId) {
        let mut outcome = Err(Error::internal("the database could not be loaded"));
        self.commit(|this| {
            outcome = contained(|| this.take_up(view));
            Ok(())
        });
        outcome.unwrap_or_else(|error| self.fills.fail(view, &error));
    }

    fn take_up(&mut self, view: RelationId) -> Result<()> {
        let Some(live) = self.fills.all.get_mut(&view).and_then(Job::stage) else { return Ok(()) };
        let new = live.relation.clone();
        self.relations.insert(view, live);
        self.snapshot = self.store.snapshot();
        self.survey();
        self.forget_paces();
        if let Some(comparison) = self.compare_ahead(&new)?
            && let Some(job) = self.fills.all.get_mut(&view)
        {
            job.compare(comparison);
        }
        Ok(())
    }

    /// Opens the staged views anew, along with those of the catalog.
    pub fn open_staged(&mut self) {
        let staged: Vec<_> = self.fills.all.values_mut().filter_map(Job::staged_view).collect();
        for view in staged {
            self.open_relation(&view).unwrap_or_else(|error| self.fills.fail(view.id, &error));
        }
    }

    /// Stops filling `view` and deletes what there is of it, unless it has been adopted.
    pub fn abandon_fill(&mut self, view: RelationId) {
        if self.fills.all.remove(&view).is_some() {
            self.commit(|this| {
                if this.relations.remove(&view).is_some() {
                    this.survey();
                }
                this.free(view);
                Ok(())
            });
        }
    }
}

impl Live {
    /// `changes` as an index takes them that is made for an `ADD COLUMN`, and so has the column
    /// before its input does. `None` for any other view.
    pub fn widened(&self, changes: &AllChanges) -> Result<Option<AllChanges>> {
        let relation = &self.relation;
        let Some(index) = relation.index().filter(|_| !relation.added.is_empty()) else {
            return Ok(None);
        };
        let pieces = changes.get(&index.on).into_iter().flatten();
        let pieces = pieces.map(|piece| relation.fit(piece.clone())).collect::<Result<_>>()?;
        Ok(Some([(index.on, pieces)].into()))
    }
}

//! All that is done for one new view between commits, a bounded piece at a time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use freshet_sql::Relation;
use freshet_sql::stream::Watermarks;
use freshet_store::Store;
use freshet_types::{Changes, Error, RelationId, Result, SqlState};
use tokio::sync::watch;

use super::FillStatus;
use super::credit::Credit;
use super::means::Means;
use super::pace::STALL;
use super::work::{Fill, Piece};
use crate::commit::fail::contained;
use crate::commit::live::Live;
use crate::commit::switch::Comparison;
use crate::commit::warnings::Warnings;

pub(super) struct Job {
    pub view: Arc<Relation>,
    task: Task,
    pub credit: Credit,
    /// For the client that makes the view.
    pub warnings: Warnings,
    pub last_slice: Option<Instant>,
    store: Store,
    status: watch::Sender<FillStatus>,
}

enum Task {
    Filling(Box<Fill>),
    /// With a comparison, if anybody needs the difference from an old version.
    Staged(Option<Box<Comparison>>),
    Failed(Error),
}

/// How a slice has ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SliceEnd {
    Worked,
    /// It must wait for compaction.
    Blocked,
    /// The view is in step with its inputs, and all of it is written.
    Filled,
}

impl Job {
    pub fn new(
        view: Arc<Relation>,
        fill: Fill,
        store: Store,
        status: watch::Sender<FillStatus>,
    ) -> Job {
        let (credit, task) = (Credit::new(fill.stored_rows), Task::Filling(Box::new(fill)));
        Job { view, task, credit, warnings: Warnings::default(), last_slice: None, store, status }
    }

    pub fn is_filling(&self) -> bool {
        matches!(self.task, Task::Filling(_))
    }

    pub fn has_work(&self) -> bool {
        match &self.task {
            Task::Filling(_) => true,
            Task::Staged(Some(comparison)) => !comparison.is_current(),
            Task::Staged(None) | Task::Failed(_) => false,
        }
    }

    /// Whether it must work before the next commit.
    pub fn is_owed(&self) -> bool {
        self.has_work() && self.credit.is_overdrawn()
    }

    pub fn follows(&self, relation: RelationId) -> bool {
        match &self.task {
            Task::Filling(fill) => fill.backlog.follows(relation),
            Task::Staged(Some(comparison)) => comparison.views().contains(&relation),
            Task::Staged(None) | Task::Failed(_) => false,
        }
    }

    pub fn note_step(
        &mut self,
        changes: &BTreeMap<RelationId, Vec<Changes>>,
        watermarks: &Watermarks,
    ) {
        let added = contained(|| match &mut self.task {
            Task::Filling(fill) => fill.backlog.push(changes, watermarks),
            Task::Staged(Some(comparison)) => comparison.push(changes),
            Task::Staged(None) | Task::Failed(_) => Ok(0),
        });
        match added {
            Ok(rows) => self.credit.charge(rows),
            Err(error) => self.fail(error),
        }
    }

    pub fn end_commit(&mut self, was_written: bool) {
        match &mut self.task {
            Task::Filling(fill) => fill.backlog.end_commit(was_written),
            Task::Staged(Some(comparison)) => comparison.end_commit(was_written),
            Task::Staged(None) | Task::Failed(_) => {}
        }
    }

    /// Works until about the `deadline`, and on until it has made up for what writers owe. If that
    /// fails, so does this job and nothing else.
    pub fn work_until(&mut self, deadline: Instant, means: &Means) -> SliceEnd {
        let outcome = contained(|| self.slice(deadline, means));
        if let Task::Filling(fill) = &mut self.task {
            fill.end_slice();
        }
        self.check_store();
        outcome.unwrap_or_else(|error| {
            self.fail(error);
            SliceEnd::Worked
        })
    }

    fn slice(&mut self, deadline: Instant, means: &Means) -> Result<SliceEnd> {
        self.check_store();
        let mut owed = self.credit.take_instalment();
        // Writers that went on at full speed meanwhile would undo what it has gained.
        let patience = Instant::now() + self.credit.time_for(owed);
        loop {
            let started = Instant::now();
            let piece = match &mut self.task {
                Task::Filling(fill) => fill.work(means, &mut self.warnings)?,
                Task::Staged(Some(it)) => it.work()?.map_or(Piece::None, Piece::Rows),
                Task::Staged(None) | Task::Failed(_) => Piece::None,
            };
            let rows = match piece {
                Piece::Rows(rows) => rows,
                Piece::Blocked if owed > 0 && started < patience => {
                    thread::sleep(STALL);
                    0
                }
                Piece::Blocked => return Ok(SliceEnd::Blocked),
                Piece::None => {
                    self.credit = Credit::new(0);
                    return Ok(if self.is_filling() { SliceEnd::Filled } else { SliceEnd::Worked });
                }
            };
            self.credit.earn(rows, started.elapsed());
            owed = owed.saturating_sub(rows);
            if owed == 0 && Instant::now() >= deadline {
                return Ok(SliceEnd::Worked);
            }
        }
    }

    /// Tells the client how far it has got.
    pub fn report(&self) {
        if !matches!(*self.status.borrow(), FillStatus::CaughtUp) {
            self.status.send_replace(match &self.task {
                Task::Filling(fill) => fill.status(),
                Task::Staged(Some(comparison)) if !comparison.is_current() => comparison.status(),
                Task::Staged(_) => FillStatus::CaughtUp,
                Task::Failed(error) => FillStatus::Failed(error.clone()),
            });
        }
    }

    /// Gives up the view, which is filled, unless it has failed.
    pub fn stage(&mut self) -> Option<Live> {
        match std::mem::replace(&mut self.task, Task::Staged(None)) {
            Task::Filling(fill) => Some(fill.into_live()),
            other => {
                self.task = other;
                None
            }
        }
    }

    /// Goes on to compare the staged view with its old version.
    pub fn compare(&mut self, comparison: Comparison) {
        self.credit = Credit::new(comparison.first_work());
        self.task = Task::Staged(Some(Box::new(comparison)));
    }

    /// The view, if it is staged, and the store still has it.
    pub fn staged_view(&mut self) -> Option<Arc<Relation>> {
        self.check_store();
        matches!(self.task, Task::Staged(_)).then(|| self.view.clone())
    }

    /// Gives up the comparison of the staged view, or says why there is no such view.
    pub fn end(self, warnings: &mut Warnings) -> Result<Option<Box<Comparison>>> {
        warnings.add(self.warnings);
        match self.task {
            Task::Filling(_) => Err(Error::internal("a new view is still being filled")),
            Task::Staged(comparison) => Ok(comparison),
            Task::Failed(error) => Err(error),
        }
    }

    /// Ends the work, and tells the client. Only the first error counts.
    pub fn fail(&mut self, error: Error) {
        if !matches!(self.task, Task::Failed(_)) {
            let error = self.store.failure().map_or(error, |cause| self.lost(&cause));
            self.status.send_replace(FillStatus::Failed(error.clone()));
            self.task = Task::Failed(error);
        }
    }

    /// What a fill writes is not synced, so the successor of a failed store may have any part of it.
    fn check_store(&mut self) {
        self.store.failure().into_iter().for_each(|cause| self.fail(cause));
    }

    fn lost(&self, cause: &Error) -> Error {
        let (view, why) = (self.view.title(), cause.message());
        let mend = match cause.state() {
            SqlState::DISK_FULL => "Free some space",
            _ => "Check the disk",
        };
        let error = Error::new(cause.state(), format!("{view} could not be filled: {why}"));
        cause.detail().into_iter().fold(error, Error::with_detail).with_hint(format!(
            "The statement has changed nothing. {mend}, and run it again once the server takes writes."
        ))
    }
}

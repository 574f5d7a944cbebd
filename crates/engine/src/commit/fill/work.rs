//! One view on its way from nothing to being in step with its inputs.

use std::sync::Arc;
use std::time::Instant;

use arrow::array::RecordBatch;
use freshet_dataflow::Step;
use freshet_sql::Relation;
use freshet_sql::stream::Watermarks;
use freshet_store::{Batch, KeyRange, Space, Store};
use freshet_types::{Changes, Error, Result, SqlState, Timestamp, Workers};

use super::backlog::Backlog;
use super::history::History;
use super::{FillStatus, Round};
use crate::budget::Budget;
use crate::commit::committer::{Committer, dropped};
use crate::commit::gather::next_step_rows;
use crate::commit::live::Live;
use crate::commit::outbox::Outbox;
use crate::commit::spread::Spread;
use crate::commit::warnings::Warnings;
use crate::fault;
use crate::version::Version;

/// Caches are measured and shrunk only at a flush, so there is one after this many rows at most.
const FLUSH_ROWS: usize = 1 << 20;
/// A step of more rows than this would hold up the writers for too long.
const STEP_ROWS: usize = 1 << 15;
/// The bytes of new chunks are written once there are this many.
const CHUNK_BYTES: usize = 4 << 20;

/// What a fill has to work with.
pub(super) struct Means {
    pub store: Store,
    pub workers: Workers,
    /// The arrival time of the view's rows.
    pub now: Timestamp,
    pub budget: Budget,
    pub cache_bytes: usize,
    /// How much may change before it is written.
    pub pending_bytes: usize,
}

pub(super) struct Fill {
    live: Live,
    stage: Stage,
    pub backlog: Backlog,
    /// The size to which the slice under way must bring that down.
    goal: Option<u64>,
    /// What is left of a round that was too long for one step.
    rest: Option<Round>,
    /// The watermarks of the last step, unless there has been none.
    watermarks: Option<Watermarks>,
    store: Store,
    /// Shows all that the fill has written.
    version: Version,
    batch: Batch,
    unflushed_rows: usize,
    warnings: Warnings,
}

enum Stage {
    History(Box<History>),
    /// A sink's target is to see the result of the history, and not the steps to it. So that was
    /// stored by key, and these pages of it have yet to go into the log.
    Logging(Box<dyn Iterator<Item = Result<RecordBatch>> + Send>),
    Backlog,
}

impl Fill {
    pub fn start(committer: &mut Committer, relation: &Arc<Relation>) -> Result<Fill> {
        let live = committer.open_live(relation)?.ok_or_else(dropped)?;
        let view = live.view.as_ref().ok_or_else(|| Error::internal("only a view is filled"))?;
        view.inputs.iter().try_for_each(|&input| committer.graph.failures.check(input))?;
        let inputs = view.inputs.iter().map(|&id| Ok(committer.live(id)?.relation.clone()));
        let inputs = inputs.collect::<Result<Vec<_>>>()?;
        let (version, watermarks) = (committer.version(), &committer.watermarks);
        let history = History::open(&version, relation, view, &inputs, watermarks)?;
        let memory = committer.budget.background() / 8;
        Ok(Fill {
            stage: Stage::History(Box::new(history)),
            backlog: Backlog::new(view, committer.store.scratch_dir(), memory),
            goal: None,
            rest: None,
            watermarks: None,
            live,
            store: committer.store.clone(),
            version,
            batch: Batch::default(),
            unflushed_rows: 0,
            warnings: Warnings::default(),
        })
    }

    /// Whether it has nothing to do until its inputs change.
    pub fn is_in_step(&self) -> bool {
        matches!(self.stage, Stage::Backlog) && self.rest.is_none() && self.backlog.is_empty()
    }

    pub fn status(&self) -> FillStatus {
        match &self.stage {
            Stage::History(history) => history.status(),
            Stage::Backlog if self.is_in_step() => FillStatus::CaughtUp,
            _ => FillStatus::Following { rows: self.backlog.rows() },
        }
    }

    /// Works until the view is in step with its inputs, or until about the `deadline`.
    pub fn work_until(&mut self, deadline: Instant, means: &Means) -> Result<()> {
        let added = self.backlog.take_added();
        let must_gain = added > 0 && matches!(self.stage, Stage::Backlog);
        self.goal = must_gain.then(|| self.backlog.bytes().saturating_sub(added + added / 4));
        self.work_while(means, |_| Instant::now() < deadline)
    }

    /// Once only the backlog is left, goes on until the slice has made up for what the writers added
    /// before it, and a quarter more. So a fill ends however fast they are, and it slows them further
    /// only if the view will cost them nearly as much as all else that they do.
    pub fn gain_ground(&mut self, means: &Means) -> Result<()> {
        let Some(goal) = self.goal.take() else { return Ok(()) };
        let is_short = |fill: &Fill| fill.backlog.bytes() > goal || fill.rest.is_some();
        if is_short(self) { self.work_while(means, is_short) } else { Ok(()) }
    }

    /// Does and writes all that is left, and gives up the view.
    pub fn finish(mut self, means: &Means) -> Result<(Live, Warnings)> {
        self.work_while(means, |_| true)?;
        self.flush(means)?;
        Ok((self.live, self.warnings))
    }

    fn work_while(&mut self, means: &Means, goes_on: impl Fn(&Fill) -> bool) -> Result<()> {
        if !self.store.is_same(&means.store) {
            let message = "storage failed while the view was being filled";
            return Err(Error::new(SqlState::IO_ERROR, message).with_hint("Create it again."));
        }
        while self.work(means)? && goes_on(self) {}
        // This waits for an ingestion, which would otherwise take the next writer's time.
        self.version.snapshot = self.store.snapshot();
        Ok(())
    }

    /// Does a bounded piece of work, and returns whether there was any.
    fn work(&mut self, means: &Means) -> Result<bool> {
        if let Some(round) = self.rest.take() {
            return self.run(round, means).map(|()| true);
        }
        match &mut self.stage {
            Stage::History(history) if history.is_halfway() && fault::holds("fill-halfway") => {}
            Stage::History(history) => match history.next_round()? {
                Some(round) => self.run(round, means)?,
                None => self.end_history(means)?,
            },
            Stage::Logging(pages) => match (pages.next(), &mut self.live.outbox) {
                (Some(rows), Some(outbox)) => {
                    outbox.add_filled(rows?, &mut self.batch)?;
                    self.write_chunks(means)?;
                }
                _ => self.end_logging(means)?,
            },
            Stage::Backlog => {
                let Some(round) = self.backlog.pop()? else { return Ok(false) };
                fault::point("fill-in-backlog");
                self.run(round, means)?;
            }
        }
        Ok(true)
    }

    /// Takes the view through as much of `round` as makes one step.
    fn run(&mut self, mut round: Round, means: &Means) -> Result<()> {
        // To a sink and to a lookup a flush is the end of a commit, so it waits for one if it can.
        let is_midway = matches!(self.stage, Stage::Backlog) && !round.starts_commit;
        let patience = if is_midway { 2 } else { 1 };
        if self.unflushed_rows >= patience * FLUSH_ROWS
            || self.live.pending_bytes() >= patience * means.pending_bytes
        {
            self.flush(means)?;
            fault::point("fill-after-flush");
        }
        let most_rows = self.live.step_rows.min(STEP_ROWS);
        if let Some(first) = self.watermarks.as_ref().and_then(|it| round.split(most_rows, it)) {
            self.rest = Some(std::mem::replace(&mut round, first));
        }

        let Round { changes, watermarks, starts_commit } = round;
        let (live, snapshot) = (&mut self.live, &self.version.snapshot);
        if let (true, Some(view)) = (starts_commit, &mut live.view) {
            view.dataflow.settle(snapshot)?;
        }
        let first = self.watermarks.is_none();
        let watermarks = &*self.watermarks.insert(watermarks);
        let step = Step { changes: &changes, watermarks, snapshot, first };
        let (output, bytes) = live.run(step, &mut self.warnings)?;
        live.note_marks(&output, watermarks);
        live.store(&output, false, means.now, &means.workers, &mut self.batch)?;
        let rows = changes.values().flatten().map(Changes::len).sum();
        if rows > 0 {
            live.step_rows = next_step_rows(most_rows, rows, bytes, means.budget);
        }
        self.unflushed_rows += rows;
        self.write_chunks(means)
    }

    fn end_history(&mut self, means: &Means) -> Result<()> {
        self.stage = Stage::Backlog;
        if self.live.outbox.as_ref().is_some_and(Outbox::is_filling) {
            self.flush(means)?;
            let decode = self.version.decoder(&self.live.relation);
            let pages = self.version.entries(self.live.relation.id, KeyRange::default());
            self.stage = Stage::Logging(Box::new(pages.map(move |page| decode(&page?.1))));
        }
        Ok(())
    }

    fn end_logging(&mut self, means: &Means) -> Result<()> {
        self.stage = Stage::Backlog;
        self.live.outbox.iter_mut().for_each(Outbox::end_filling);
        self.batch.delete_range(Space::rows(self.live.relation.id), &KeyRange::default());
        self.flush(means)
    }

    fn flush(&mut self, means: &Means) -> Result<()> {
        let spread = Spread::of(&means.workers, 1, std::mem::take(&mut self.unflushed_rows));
        self.batch.append(self.live.flush(&self.version.snapshot, means.now, spread)?);
        self.write(means)?;
        while self.live.cached_bytes() > means.cache_bytes {
            self.live.evict();
        }
        Ok(())
    }

    fn write_chunks(&mut self, means: &Means) -> Result<()> {
        if self.batch.bytes() >= CHUNK_BYTES { self.write(means) } else { Ok(()) }
    }

    fn write(&mut self, means: &Means) -> Result<()> {
        if !self.batch.is_empty() {
            let batch = std::mem::take(&mut self.batch);
            self.version.snapshot = self.store.commit(batch, &means.workers)?;
        }
        Ok(())
    }
}

//! One view on its way from nothing to being in step with its inputs.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::RecordBatch;
use freshet_dataflow::Step;
use freshet_sql::Relation;
use freshet_sql::stream::{TimeSource, Watermarks};
use freshet_store::{Batch, KeyRange, Space, Store};
use freshet_types::{Changes, Error, Result, Timestamp};

use super::backlog::Backlog;
use super::history::History;
use super::means::Means;
use super::stride::Stride;
use super::{FillStatus, Round};
use crate::budget::MB;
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
/// A step has at most this many rows, and fewer if they would hold up the writers for longer.
const STEP_ROWS: usize = 1 << 15;
const LEAST_STEP_ROWS: usize = 1 << 12;
const STEP_TIME: Duration = Duration::from_millis(100);
/// How long a flush may hold up the first writer to come, and those that are about.
const FLUSH_TIME: [Duration; 2] = [Duration::from_millis(400), Duration::from_millis(100)];
const LEAST_FLUSH_BYTES: usize = 2 * MB;
/// The bytes of new chunks are written once there are this many.
const CHUNK_BYTES: usize = 4 * MB;
/// The most of a backlog that is in memory, and that a writer may have to spill at once.
const BACKLOG_BYTES: usize = 32 * MB;
/// What a step of the history counts as that has no rows, and surveys a page or closes windows.
const ROWLESS: u64 = 1 << 12;

/// What came of asking for a bounded piece of work.
pub(super) enum Piece {
    /// It is done, and was worth so many rows.
    Rows(u64),
    /// It must wait for compaction.
    Blocked,
    /// There was none.
    None,
}

pub(super) struct Fill {
    live: Live,
    stage: Stage,
    /// The rows of its inputs at the start.
    pub stored_rows: u64,
    pub backlog: Backlog,
    /// A round that waits for a flush, or what is left of one that was too long for one step.
    rest: Option<Round>,
    /// The watermarks of the last step, unless there has been none.
    watermarks: Option<Watermarks>,
    /// The clock at the start, which is `now()` for all of the history.
    began: Option<Timestamp>,
    /// Whether a step has found the lookups complete.
    can_look_up: bool,
    store: Store,
    /// Shows all that the fill has written.
    version: Version,
    batch: Batch,
    /// The rows of the steps since the last flush, if there has been one.
    unflushed_rows: Option<usize>,
    steps: Stride,
    flushes: Stride,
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
        let memory = (committer.budget.background() / 8).min(BACKLOG_BYTES);
        Ok(Fill {
            stored_rows: history.rows(),
            stage: Stage::History(Box::new(history)),
            backlog: Backlog::for_view(view, committer.store.scratch_dir(), memory),
            rest: None,
            watermarks: None,
            began: watermarks.get(TimeSource::Arrival),
            can_look_up: false,
            live,
            store: committer.store.clone(),
            version,
            batch: Batch::default(),
            unflushed_rows: None,
            steps: Stride::new(10 * STEP_ROWS, LEAST_STEP_ROWS),
            flushes: Stride::new(40 * MB, LEAST_FLUSH_BYTES),
        })
    }

    pub fn status(&self) -> FillStatus {
        match &self.stage {
            Stage::History(history) => history.status(),
            _ => FillStatus::Following { rows: self.backlog.rows() },
        }
    }

    /// Does a bounded piece of work. If there is none, the view is in step, and all of it written.
    pub fn work(&mut self, means: &Means, warnings: &mut Warnings) -> Result<Piece> {
        let most_rows = self.live.step_rows.min(self.steps.within(STEP_TIME)).min(STEP_ROWS);
        let round = match (self.rest.take(), &mut self.stage) {
            (Some(round), _) => round,
            (None, Stage::History(it)) if it.is_halfway() && fault::holds("fill-halfway") => {
                return Ok(Piece::Rows(ROWLESS));
            }
            (None, Stage::History(history)) => match history.next_round()? {
                Some(round) => round,
                None => return self.end_history(means).map(|()| Piece::Rows(0)),
            },
            (None, Stage::Logging(pages)) => {
                let (Some(rows), Some(outbox)) = (pages.next().transpose()?, &mut self.live.outbox)
                else {
                    return self.end_logging(means).map(|()| Piece::Rows(0));
                };
                let count = rows.num_rows() as u64;
                outbox.add_filled(rows, &mut self.batch)?;
                return self.write_chunks(means).map(|()| Piece::Rows(count));
            }
            (None, Stage::Backlog) => match self.backlog.pop(most_rows)? {
                Some(round) => {
                    fault::point("fill-in-backlog");
                    round
                }
                None if self.is_blocked() => return Ok(Piece::Blocked),
                None => return self.flush(means).map(|()| Piece::None),
            },
        };
        if !self.must_flush(&round, means) {
            return self.run(round, most_rows, means, warnings).map(Piece::Rows);
        }
        self.rest = Some(round);
        if self.is_blocked() {
            return Ok(Piece::Blocked);
        }
        self.flush(means)?;
        fault::point("fill-after-flush");
        Ok(Piece::Rows(0))
    }

    /// Waits for an ingestion, which would otherwise take the next writer's time.
    pub fn end_slice(&mut self) {
        self.version.snapshot = self.store.snapshot();
    }

    /// Gives up the view, once there is no work.
    pub fn into_live(self) -> Live {
        self.live
    }

    fn must_flush(&mut self, next: &Round, means: &Means) -> bool {
        // To a sink and to a lookup a flush is the end of a commit, so it waits for one if it can.
        let is_midway = matches!(self.stage, Stage::Backlog) && !next.starts_commit;
        let patience = if is_midway { 2 } else { 1 };
        let time = FLUSH_TIME[usize::from(means.has_writers)];
        let most_bytes = self.flushes.within(time).min(means.pending_bytes);
        self.unflushed_rows.is_some_and(|rows| {
            rows >= patience * FLUSH_ROWS || self.live.pending_bytes() >= patience * most_bytes
        })
    }

    /// Whether a flush now might make every writer wait for compaction.
    fn is_blocked(&mut self) -> bool {
        self.live.pending_bytes() >= LEAST_FLUSH_BYTES && self.store.is_compaction_behind()
    }

    /// Takes the view through about `most_rows` of `round`, and returns what that was worth.
    fn run(
        &mut self,
        mut round: Round,
        most_rows: usize,
        means: &Means,
        warnings: &mut Warnings,
    ) -> Result<u64> {
        if let Some(first) = self.watermarks.as_ref().and_then(|it| round.split(most_rows, it)) {
            self.rest = Some(std::mem::replace(&mut round, first));
        }
        let (started, Round { changes, watermarks, starts_commit }) = (Instant::now(), round);
        let (live, snapshot) = (&mut self.live, &self.version.snapshot);
        if let (true, Some(view)) = (starts_commit, &mut live.view) {
            view.dataflow.settle(snapshot)?;
        }
        let first = self.watermarks.is_none();
        let watermarks = &*self.watermarks.insert(watermarks);
        let now = watermarks.get(TimeSource::Arrival).max(self.began);
        let waits = matches!(&self.stage, Stage::History(history) if history.has_references());
        let first_lookup = !waits && !std::mem::replace(&mut self.can_look_up, true);
        let step = Step { changes: &changes, watermarks, now, snapshot, first, first_lookup };
        let (output, bytes) = live.run(step, warnings)?;
        live.note_marks(&output, watermarks);
        live.store(&output, false, means.now, &means.workers, &mut self.batch)?;
        let rows = changes.values().flatten().map(Changes::len).sum();
        if rows > 0 {
            live.step_rows = next_step_rows(most_rows, rows, bytes, means.budget);
        }
        self.steps.note(rows, started.elapsed());
        *self.unflushed_rows.get_or_insert(0) += rows;
        self.write_chunks(means)?;
        Ok(if rows == 0 && matches!(self.stage, Stage::History(_)) { ROWLESS } else { rows as u64 })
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
        let (started, bytes) = (Instant::now(), self.live.pending_bytes());
        let spread = Spread::of(&means.workers, 1, self.unflushed_rows.take().unwrap_or(0));
        self.batch.append(self.live.flush(&self.version.snapshot, means.now, spread)?);
        self.write(means)?;
        while self.live.cached_bytes() > means.cache_bytes {
            self.live.evict();
        }
        self.flushes.note(bytes, started.elapsed());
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

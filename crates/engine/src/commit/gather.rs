//! Gathering the new rows of consecutive writes into one step.
//!
//! A step loads, stores and emits each group once, and has a fixed cost in every view, so both a
//! source's large batches and clients' single rows gain from sharing one. No result depends on how
//! rows are batched. Warnings do, since a step cannot tell whose row a view set aside. So clients
//! share a step only if none of their rows can be late, and only on trial: should a row fail, the
//! commit is taken back and they go again one by one, as all writers of that relation then do.

use std::ops::RangeInclusive;

use freshet_sql::stream::{TimeSource, Watermarks};
use freshet_store::Batch;
use freshet_types::{Changes, Error, RelationId, Result};

use super::WriteSet;
use super::committer::Committer;
use super::warnings::Warnings;
use crate::budget::Budget;

/// The rows in a relation's first step. Later ones have more, as far as the views' output allows.
pub(super) const FIRST_STEP_ROWS: usize = 1 << 13;
const STEP_ROWS: RangeInclusive<usize> = 1 << 8..=1 << 20;
/// A shorter step is slower by the row, so only the limit on a view's output makes one.
const EFFICIENT_STEP_ROWS: usize = 1 << 17;
/// A longer step gains by emitting a group once for more rows. Where the views emit fewer bytes
/// than this for each row, the longest would only take more memory.
const QUIET_BYTES_PER_ROW: usize = 4;
/// A step has at most this many times the rows of the one before.
const GROWTH: usize = 4;
/// Smaller pieces are copied together.
const LEAST_PIECE_ROWS: usize = 4096;

/// Insertions into one relation that wait for their step.
pub(super) struct Gathered {
    relation: RelationId,
    pieces: Vec<Changes>,
    rows: usize,
    bytes: usize,
    has_marks: bool,
    /// The client that wrote the last piece, or `None` for a source, which hears no warnings.
    writer: Option<usize>,
    is_shared: bool,
}

/// Whether different clients may share a step.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Sharing {
    #[default]
    Off,
    OnTrial,
    /// A shared step has set rows aside.
    Failed,
}

impl Committer {
    /// Applies the small writes of several clients, which are all that the commit has.
    pub fn write_together(&mut self, group: &mut [WriteSet]) -> Result<()> {
        let mut refusals = vec![None; group.len()];
        self.current.sharing = Sharing::OnTrial;
        loop {
            for (writer, writes) in group.iter_mut().enumerate() {
                self.current.writer = writer;
                match &refusals[writer] {
                    Some(refusal) => self.answer(Err(Error::clone(refusal))),
                    None => self.write(writes)?,
                }
            }
            self.step_gathered()?;
            if std::mem::take(&mut self.current.sharing) != Sharing::Failed {
                // One whose rows alone took a view past a limit is refused, and the view spared.
                let mut waiters = self.current.waiters.iter_mut().enumerate();
                let blamed = waiters.find_map(|(at, it)| Some((at, it.warnings.blame.take()?)));
                let Some((writer, refusal)) = blamed else { return Ok(()) };
                refusals[writer] = Some(refusal);
            }
            self.take_back()?;
        }
    }

    /// Runs the step of what is gathered, unless `changes` can join it. To be called before they
    /// move a watermark.
    pub fn make_way(
        &mut self,
        id: RelationId,
        changes: &Changes,
        writer: Option<usize>,
    ) -> Result<()> {
        let Some(gathered) = &self.current.gathered else { return Ok(()) };
        let may_share = self.current.sharing == Sharing::OnTrial
            && !gathered.has_marks
            && changes.marks().is_none()
            && !self.unshared.contains(&id);
        let joins = gathered.relation == id && (gathered.writer == writer || may_share);
        if joins { Ok(()) } else { self.step_gathered() }
    }

    /// Adds insertions, for which way has been made, to the next step.
    pub fn gather(
        &mut self,
        id: RelationId,
        changes: Changes,
        writer: Option<usize>,
    ) -> Result<()> {
        let (most_rows, most_bytes) = (self.live(id)?.step_rows, self.budget.step_input());
        let gathered = self.current.gathered.get_or_insert_with(|| Gathered {
            relation: id,
            pieces: Vec::new(),
            rows: 0,
            bytes: 0,
            has_marks: false,
            writer,
            is_shared: false,
        });
        gathered.rows += changes.len();
        gathered.bytes += changes.bytes();
        gathered.has_marks |= changes.marks().is_some();
        gathered.is_shared |= std::mem::replace(&mut gathered.writer, writer) != writer;
        gathered.pieces.push(changes);
        let is_full = gathered.rows >= most_rows || gathered.bytes >= most_bytes;
        if is_full { self.step_gathered() } else { Ok(()) }
    }

    /// Runs the step of what is gathered, unless that is rows of `id`.
    pub fn step_others(&mut self, id: RelationId) -> Result<()> {
        let is_own = self.current.gathered.as_ref().is_some_and(|it| it.relation == id);
        if is_own { Ok(()) } else { self.step_gathered() }
    }

    /// Runs the step of what is gathered, if anything is.
    pub fn step_gathered(&mut self) -> Result<()> {
        let Some(Gathered { relation, pieces, rows, writer, is_shared, .. }) =
            self.current.gathered.take()
        else {
            return Ok(());
        };
        let (warnings, output_bytes) = self.step([(relation, coalesce(pieces)?)].into())?;
        let (budget, live) = (self.budget, self.live(relation)?);
        live.step_rows = next_step_rows(live.step_rows, rows, output_bytes, budget);
        if is_shared && !warnings.is_empty() {
            self.current.sharing = Sharing::Failed;
            self.unshared.insert(relation);
            let name = &self.live(relation)?.relation.name;
            tracing::info!(
                "small writes to \"{name}\" now go one by one, since a row failed in a view"
            );
        }
        self.warn(writer, warnings);
        Ok(())
    }

    /// Starts over with short steps, since a new view may make many rows of one.
    pub fn forget_paces(&mut self) {
        self.relations.values_mut().for_each(|live| live.step_rows = FIRST_STEP_ROWS);
    }

    /// Forgets the writes of the commit under way, by opening anew the relations that they touched.
    fn take_back(&mut self) -> Result<()> {
        self.fills.take_back();
        self.current.ahead.finish()?;
        (self.current.batch, self.snapshot) = (Batch::default(), self.store.snapshot());
        for id in std::mem::take(&mut self.current.touched) {
            let Some(spoiled) = self.relations.remove(&id) else { continue };
            self.open_relation(&spoiled.relation)?;
            let live = self.live(id)?;
            (live.quiet_since, live.expired_bytes) = (spoiled.quiet_since, spoiled.expired_bytes);
        }
        self.watermarks = Watermarks::default();
        self.watermarks.advance(TimeSource::Arrival, self.head.arrival);
        for (&id, live) in &self.relations {
            if let Some(watermark) = live.progress.watermark {
                self.watermarks.advance(TimeSource::Event(id), watermark);
            }
        }
        self.current.keyed.clear();
        self.current.moved = [TimeSource::Arrival].into();
        self.current.stepped = Watermarks::default();
        for waiter in &mut self.current.waiters {
            (waiter.answer, waiter.warnings) = (Ok(Vec::new()), Warnings::default());
        }
        self.survey();
        self.write_early()
    }
}

/// How many rows a step may have, if the last was allowed `most`, and made `output` bytes of `rows`.
pub(super) fn next_step_rows(most: usize, rows: usize, output: usize, budget: Budget) -> usize {
    let rows_for = |bytes: usize| rows.saturating_mul(bytes) / output.max(1);
    let (usual, safe) = (budget.step_output(), budget.long_step_output());
    let fitting = rows_for(usual).max(rows_for(safe).min(EFFICIENT_STEP_ROWS));
    // A few rows that closed a window say nothing of what many would make.
    let next = if output > usual { fitting } else { fitting.min(GROWTH * rows).max(most) };
    let is_quiet = output < QUIET_BYTES_PER_ROW * rows;
    next.clamp(*STEP_ROWS.start(), *STEP_ROWS.end() / if is_quiet { 2 } else { 1 })
}

/// Joins each stretch of small pieces, which would each cost as much as thousands of rows.
fn coalesce(pieces: Vec<Changes>) -> Result<Vec<Changes>> {
    let stretches = pieces.chunk_by(|a, b| a.len().max(b.len()) < LEAST_PIECE_ROWS);
    stretches.map(|stretch| Changes::concat(stretch[0].rows().schema_ref(), stretch)).collect()
}

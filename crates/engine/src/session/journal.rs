//! What a transaction did, kept so that it can be done again.
//!
//! When a commit finds that another has changed one of its rows, the write statements are run
//! again on the newest version. That is invisible, and so allowed, only if the client would have
//! seen the same: every tag and `RETURNING` result must come out as before, and no query may have
//! read what the statements wrote.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hasher};
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use freshet_sql::Relation;
use freshet_types::{Error, RelationId, Result, SqlState, row};
use futures::TryStreamExt;

use crate::commit::Spool;
use crate::outcome::Tag;
use crate::query::Context;
use crate::task::{Batches, unblock};
use crate::write::{Numbering, Table, WritePlan, Writes, Written};

/// The most steps kept. A longer transaction still commits, but fails if it loses a race.
const MAX_STEPS: usize = 10_000;

#[derive(Default)]
pub(super) struct Journal {
    steps: Vec<Step>,
    /// The relations whose contents may differ after running again.
    unsettled: BTreeSet<RelationId>,
    /// Why it cannot be run again, if so.
    abandoned: Option<&'static str>,
}

/// A length that a journal once had.
#[derive(Clone, Copy)]
pub(super) struct JournalLength {
    steps: usize,
    /// The rows of the last step, if that is one that can grow.
    appended: u64,
}

enum Step {
    /// Rows for a stream that depend on nothing. They are still in the first attempt's spool.
    Append { stream: RelationId, rows: u64 },
    /// The rows of a `COPY` into a table.
    Load { table: Arc<Relation>, rows: Spool },
    Write {
        plan: Arc<WritePlan>,
        parameters: Arc<[ArrayRef]>,
        /// How many rows the first attempt wrote.
        rows: u64,
        /// What the client was told, unless it is still waiting.
        told: Option<Told>,
    },
}

/// A result, as far as is needed to tell whether another is the same.
#[derive(PartialEq, Eq)]
struct Told {
    tag: Tag,
    /// The sum of the hashes of the returned rows, which does not depend on their order.
    digest: u64,
}

impl Told {
    fn of(written: &Written) -> Result<Told> {
        let mut digest = 0_u64;
        if let Some(rows) = &written.returned {
            for row in row::encode(rows.columns(), rows.num_rows())?.iter() {
                let mut hasher = DefaultHasher::new();
                hasher.write(row);
                digest = digest.wrapping_add(hasher.finish());
            }
        }
        Ok(Told { tag: written.tag.clone(), digest })
    }
}

impl Journal {
    /// Records a write statement, and whether its result is `told` to the client before the commit.
    pub fn note_write(
        &mut self,
        plan: &Arc<WritePlan>,
        context: &Context,
        written: &Written,
        told: bool,
    ) -> Result<()> {
        let rows = written.tag.rows().unwrap_or(0);
        if let Some(stream) = plan.stream().filter(|_| plan.is_self_contained()) {
            self.note_append(stream.id, rows);
            return Ok(());
        }
        self.unsettled.extend(plan.targets().iter().map(|target| target.id));
        let told = told.then(|| Told::of(written)).transpose()?;
        self.push(Step::Write {
            plan: plan.clone(),
            parameters: context.parameters.clone(),
            rows,
            told,
        });
        Ok(())
    }

    /// Records that the client gave `count` rows to `stream`.
    pub fn note_append(&mut self, stream: RelationId, count: u64) {
        match self.steps.last_mut() {
            Some(Step::Append { stream: last, rows }) if *last == stream => *rows += count,
            _ => self.push(Step::Append { stream, rows: count }),
        }
    }

    /// Records that the client copied `rows` into `table`.
    pub fn note_load(&mut self, table: Arc<Relation>, rows: Spool) {
        self.unsettled.insert(table.id);
        self.push(Step::Load { table, rows });
    }

    /// Records that the client was shown rows of `relations`.
    pub fn note_reads(&mut self, relations: &BTreeSet<RelationId>) {
        if !self.unsettled.is_disjoint(relations) {
            self.abandon("it has read what it wrote");
        }
    }

    /// Gives up on running the transaction again, `because` of something it did.
    pub fn abandon(&mut self, because: &'static str) {
        self.abandoned.get_or_insert(because);
        self.steps = Vec::new();
    }

    pub fn length(&self) -> JournalLength {
        let appended = match self.steps.last() {
            Some(Step::Append { rows, .. }) => *rows,
            _ => 0,
        };
        JournalLength { steps: self.steps.len(), appended }
    }

    /// Forgets the steps beyond `length`. What the client has been shown since, it still knows.
    pub fn return_to(&mut self, length: JournalLength) {
        self.steps.truncate(length.steps);
        if let Some(Step::Append { rows, .. }) = self.steps.last_mut() {
            *rows = length.appended;
        }
    }

    /// Fails if the transaction cannot be run again.
    pub fn check_replayable(&self) -> Result<()> {
        self.abandoned.map_or(Ok(()), |because| Err(conflict(because)))
    }

    fn push(&mut self, step: Step) {
        if self.steps.len() == MAX_STEPS {
            self.abandon("it has too many statements");
        }
        if self.abandoned.is_none() {
            self.steps.push(step);
        }
    }

    /// Runs the steps again in `context`, given the `streams` of the first attempt.
    ///
    /// Gives the new writes, and the new result of the statement whose client is still waiting.
    pub async fn replay(
        &self,
        context: &Context,
        streams: BTreeMap<RelationId, Spool>,
    ) -> Result<(Writes, Option<Written>)> {
        let mut writes = Writes::new(&context.database.transactions);
        let mut earlier = Earlier::new(streams);
        let mut untold = None;
        for step in &self.steps {
            match step {
                Step::Append { stream, rows } => {
                    let mut left = *rows;
                    while let Some(rows) = earlier.next(*stream, &mut left).await? {
                        writes.append(*stream, rows, &context.database)?;
                    }
                }
                Step::Load { table, rows } => {
                    let (mut batches, mut count) = (unblock(rows.batches()), 0);
                    while let Some(rows) = batches.try_next().await? {
                        let place = Numbering::new("COPY", count);
                        Table::new(table, context, &mut writes).insert(&rows, place).await?;
                        count += rows.num_rows() as u64;
                    }
                }
                Step::Write { plan, parameters, rows, told } => {
                    if let Some(stream) = plan.stream() {
                        let mut left = *rows;
                        while earlier.next(stream.id, &mut left).await?.is_some() {}
                    }
                    let context = Context { parameters: parameters.clone(), ..context.clone() };
                    let written = plan.run(&context, &mut writes).await?;
                    match told {
                        None => untold = Some(written),
                        Some(told) if *told == Told::of(&written)? => {}
                        Some(_) => return Err(conflict("its statements now give other results")),
                    }
                }
            }
        }
        Ok((writes, untold))
    }
}

/// The stream rows of the first attempt, read off in the order in which the steps wrote them.
struct Earlier(BTreeMap<RelationId, (Batches, Option<RecordBatch>)>);

impl Earlier {
    fn new(streams: BTreeMap<RelationId, Spool>) -> Earlier {
        Earlier(
            streams.into_iter().map(|(id, rows)| (id, (unblock(rows.batches()), None))).collect(),
        )
    }

    /// The next rows of `stream`, at most `left`, which it counts down.
    async fn next(&mut self, stream: RelationId, left: &mut u64) -> Result<Option<RecordBatch>> {
        if *left == 0 {
            return Ok(None);
        }
        let missing = || Error::internal("a transaction's journal lists more rows than it wrote");
        let (batches, rest) = self.0.get_mut(&stream).ok_or_else(missing)?;
        let rows = match rest.take() {
            Some(rows) => rows,
            None => batches.try_next().await?.ok_or_else(missing)?,
        };
        let count = (rows.num_rows() as u64).min(*left) as usize;
        *left -= count as u64;
        *rest = (count < rows.num_rows()).then(|| rows.slice(count, rows.num_rows() - count));
        Ok(Some(rows.slice(0, count)))
    }
}

/// The error for a transaction that lost a race and cannot be run again, `because` of something.
pub(super) fn conflict(because: &str) -> Error {
    Error::new(
        SqlState::SERIALIZATION_FAILURE,
        "could not serialize access due to concurrent update",
    )
    .with_detail(format!("Another transaction changed a row that this one wrote, and {because}."))
    .with_hint("Run the transaction again.")
}

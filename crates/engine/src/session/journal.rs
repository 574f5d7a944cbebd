//! What a transaction did, kept so that it can be done again.
//!
//! When a commit finds that another has changed one of its rows, the write statements are run
//! again on the newest version. That is invisible, and so allowed, only if the client would have
//! seen the same: every tag and `RETURNING` result must come out as before, and no query may have
//! read what the statements wrote.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hasher};
use std::sync::Arc;

use arrow::array::ArrayRef;
use freshet_sql::{Relation, RoleId, SessionFacts};
use freshet_types::{Error, RelationId, Result, SqlState, row};
use futures::TryStreamExt;

use super::earlier::Earlier;
use crate::commit::Spool;
use crate::outcome::Tag;
use crate::query::Context;
use crate::task::unblock;
use crate::write::{Numbering, Table, WritePlan, Writes, Written};

/// The most steps kept. A longer transaction still commits, but fails if it loses a race.
const MAX_STEPS: usize = 10_000;
/// The same for the settings under which they ran, which count anew whenever one has changed.
const MAX_SETTINGS_BYTES: usize = 16 << 20;

#[derive(Default)]
pub(super) struct Journal {
    steps: Vec<Step>,
    /// The relations whose contents may differ after running again.
    unsettled: BTreeSet<RelationId>,
    /// Why it cannot be run again, if so.
    abandoned: Option<&'static str>,
    /// The settings of the latest write, and the size of those of all.
    settings: Option<Arc<SessionFacts>>,
    settings_bytes: usize,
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
        /// These three are as the statement found them: `SET` may have changed them since.
        role: RoleId,
        session: Arc<SessionFacts>,
        search_path: Arc<[String]>,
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
        self.count_settings(&context.session);
        self.push(Step::Write {
            plan: plan.clone(),
            parameters: context.parameters.clone(),
            role: context.role,
            session: context.session.clone(),
            search_path: context.search_path.clone(),
            rows,
            told,
        });
        Ok(())
    }

    /// The first write's are free: the session holds them anyway.
    fn count_settings(&mut self, session: &Arc<SessionFacts>) {
        if self.settings.replace(session.clone()).is_some_and(|last| !Arc::ptr_eq(&last, session)) {
            let sizes = session.settings.iter().map(|(name, value)| name.len() + value.len());
            self.settings_bytes += sizes.sum::<usize>();
            if self.settings_bytes > MAX_SETTINGS_BYTES {
                self.abandon("it has changed its settings too often");
            }
        }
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
        let returned =
            |step: &Step| matches!(step, Step::Write { told: Some(told), .. } if told.digest != 0);
        if length.steps > 0 && self.steps.iter().skip(length.steps).any(returned) {
            // Those rows may show what the earlier steps wrote, and cannot be compared any more.
            self.abandon("it has rolled back a statement that returned rows");
        }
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
                Step::Write { plan, parameters, role, session, search_path, rows, told } => {
                    if let Some(stream) = plan.stream() {
                        let mut left = *rows;
                        while earlier.next(stream.id, &mut left).await?.is_some() {}
                    }
                    let context = Context {
                        parameters: parameters.clone(),
                        role: *role,
                        session: session.clone(),
                        search_path: search_path.clone(),
                        ..context.clone()
                    };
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

/// The error for a transaction that lost a race and cannot be run again, `because` of something.
pub(super) fn conflict(because: &str) -> Error {
    Error::new(
        SqlState::SERIALIZATION_FAILURE,
        "could not serialize access due to concurrent update",
    )
    .with_detail(format!("Another transaction changed a row that this one wrote, and {because}."))
    .with_hint("Run the transaction again.")
}

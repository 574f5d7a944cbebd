//! From a source's batch to a write.
//!
//! Rows get their defaults and generated columns as those of an `INSERT` do. But nobody is there to
//! be told of an error, so a row that fails is found by halving and set aside, and the rest go on.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use freshet_connectors::{Batch, Edit, Fault};
use freshet_sql::{Relation, RelationKind};
use freshet_types::{Error, Result, SqlState, text};

use super::edits::Edits;
use crate::append::{Intakes, given_columns, typed_columns};
use crate::commit::{Flow, SourceProgress, Spool, WriteSet};
use crate::engine::Engine;
use crate::write::Numbering;

/// The most partitions of one source. Their watermarks are written with every commit.
const MAX_PARTITIONS: usize = 10_000;

/// Neighbouring record batches with fewer rows than this are joined.
const SMALL_BATCH_ROWS: usize = 4096;

/// The detail and payload of each record that was set aside.
type Rejected = Vec<(String, String)>;

pub(super) struct Admission {
    engine: Arc<Engine>,
    relation: Arc<Relation>,
    intakes: Intakes,
    is_first: bool,
    partitions: usize,
    /// What the last refresh set aside, so that the next does not list it again.
    listed: Option<HashSet<(String, String)>>,
}

/// Whether `batch` replaces all the rows of a table.
pub(super) fn is_refresh(batch: &Batch) -> bool {
    batch.edits.iter().any(|edit| matches!(edit, Edit::Clear))
}

impl Admission {
    pub fn new(engine: Arc<Engine>, relation: Arc<Relation>) -> Result<Self> {
        let partitions = engine.latest().progress(relation.id)?.partitions.len().max(1);
        Ok(Self {
            engine,
            relation,
            intakes: Intakes::default(),
            is_first: true,
            partitions,
            listed: None,
        })
    }

    /// The write that commits `batch`: its rows, its rejections and its position.
    ///
    /// A refresh is compared with the latest version, which blocks, and needs all earlier writes to
    /// have committed. If it cannot be used, the fault is transient.
    pub fn admit(&mut self, mut batch: Batch) -> Result<WriteSet, Fault> {
        let rows_read = batch.records() as u64;
        let partitions = batch.partitions.map_or(self.partitions, |count| count as usize);
        let partition = batch.partition as usize;
        if partition >= partitions || partitions > MAX_PARTITIONS {
            let message = format!("the source gave partition {partition} of {partitions}");
            return Err(Fault::Fatal(
                Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message).with_hint(format!(
                    "Partitions are numbered from 0, and there may be {MAX_PARTITIONS}."
                )),
            ));
        }
        let mut rejected = batch.rejected.drain(..).map(|it| (it.detail, it.payload)).collect();
        let mut write = WriteSet::default();
        if let RelationKind::Table(_) = self.relation.kind {
            self.edit(&mut batch, &mut rejected, &mut write)?;
        } else {
            self.append(&mut batch, &mut rejected, &mut write).map_err(Fault::Fatal)?;
        }
        let flow = match batch {
            Batch { finished: true, closes_windows, .. } => Flow::Finished { closes_windows },
            Batch { caught_up: true, .. } => Flow::CaughtUp,
            _ => Flow::Behind,
        };
        self.partitions = partitions;
        let position = batch.position;
        write.source = Some(SourceProgress {
            partition,
            position,
            rows_read,
            rejected,
            ..self.progress(flow)
        });
        Ok(write)
    }

    /// The write which says that the source is not reading.
    pub fn interruption(&mut self) -> WriteSet {
        WriteSet { source: Some(self.progress(Flow::Interrupted)), ..WriteSet::default() }
    }

    fn progress(&mut self, flow: Flow) -> SourceProgress {
        SourceProgress {
            relation: self.relation.id,
            is_first: std::mem::take(&mut self.is_first),
            partition: 0,
            partitions: self.partitions,
            position: None,
            rows_read: 0,
            rejected: Vec::new(),
            flow,
        }
    }

    fn append(
        &mut self,
        batch: &mut Batch,
        rejected: &mut Rejected,
        write: &mut WriteSet,
    ) -> Result<()> {
        if !batch.edits.is_empty() {
            return Err(Error::unsupported("this source changes rows, so it cannot feed a stream")
                .with_hint("Use CREATE TABLE."));
        }
        let mut complete = Vec::new();
        for rows in batch.rows.drain(..) {
            complete.extend(self.complete(rows, rejected)?);
        }
        if !complete.is_empty() {
            let mut spool = Spool::default();
            let is_small = |rows: &RecordBatch| rows.num_rows() < SMALL_BATCH_ROWS;
            for group in complete.chunk_by(|one, next| is_small(one) && is_small(next)) {
                spool.push(match group {
                    [only] => only.clone(),
                    several => concat_batches(&self.relation.schema, several)?,
                })?;
            }
            write.streams.insert(self.relation.id, spool);
        }
        Ok(())
    }

    fn edit(
        &mut self,
        batch: &mut Batch,
        rejected: &mut Rejected,
        write: &mut WriteSet,
    ) -> Result<(), Fault> {
        let mut edits = Edits::new(self.relation.clone(), self.engine.budget.refresh());
        for edit in batch.rows.drain(..).map(Edit::Upsert).chain(batch.edits.drain(..)) {
            match edit {
                Edit::Upsert(rows) => {
                    for rows in self.complete(rows, rejected).map_err(Fault::Fatal)? {
                        edits.upsert(&rows)?;
                    }
                }
                Edit::Delete(keys) => edits.delete(&keys).map_err(Fault::Fatal)?,
                Edit::Clear => edits.clear(),
                _ => return Err(Fault::Fatal(Error::internal("the source gave an unknown edit"))),
            }
        }
        let is_refresh = edits.is_refresh();
        // A file in the wrong format must not pass for an empty list.
        if let Some((detail, _)) = rejected.first().filter(|_| is_refresh && edits.is_empty()) {
            let message = format!("none of the records could be read: {detail}");
            return Err(Fault::Transient(Error::new(SqlState::DATA_EXCEPTION, message)));
        }
        write.edits = edits.difference(&self.engine)?;
        if is_refresh {
            self.omit_listed(rejected).map_err(Fault::Fatal)?;
        }
        Ok(())
    }

    fn omit_listed(&mut self, rejected: &mut Rejected) -> Result<()> {
        let listed = match self.listed.replace(rejected.iter().cloned().collect()) {
            Some(listed) => listed,
            None => {
                let stored = self.engine.latest().rejected(self.relation.id)?;
                stored.into_iter().map(|row| (row.detail, row.payload)).collect()
            }
        };
        rejected.retain(|record| !listed.contains(record));
        Ok(())
    }

    /// Whole rows, in order, for those of `rows` that can be completed.
    fn complete(&mut self, rows: RecordBatch, rejected: &mut Rejected) -> Result<Vec<RecordBatch>> {
        if rows.num_rows() == 0 {
            return Ok(Vec::new());
        }
        let given = given_columns(&self.relation, &rows)?;
        let intake = self.intakes.of(&self.engine.planner, &self.relation, &given)?;
        let now = self.engine.clock.now();
        let (mut complete, mut untried) = (Vec::new(), vec![rows]);
        while let Some(rows) = untried.pop() {
            let count = rows.num_rows();
            let columns = typed_columns(&self.relation, &given, &rows);
            match columns.and_then(|it| intake.complete_at(&it, count, now, Numbering::UNNUMBERED))
            {
                Ok(rows) => complete.push(rows),
                Err(error) if count == 1 => {
                    rejected.push((error.message().to_owned(), text::row_json(&rows, 0)));
                }
                Err(_) => {
                    let half = count / 2;
                    untried.extend([rows.slice(half, count - half), rows.slice(0, half)]);
                }
            }
        }
        Ok(complete)
    }
}

//! From a source's batch to a write.
//!
//! Rows get their defaults and generated columns as those of an `INSERT` do. But nobody is there to
//! be told of an error, so a row that fails is found by halving and set aside, and the rest go on.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use freshet_connectors::Batch;
use freshet_sql::Relation;
use freshet_types::{Error, Result, Timestamp, text};

use crate::commit::{SourceProgress, Spool, WriteSet};
use crate::core::Core;
use crate::write::Intake;

/// For how many sets of given columns the compiled expressions are kept. JSON records decide which
/// columns they give, so there could be very many.
const MAX_INTAKES: usize = 64;

pub(super) struct Admission {
    core: Arc<Core>,
    relation: Arc<Relation>,
    intakes: HashMap<Vec<usize>, Intake>,
}

/// The outcome for the rows of one batch.
struct Sorted {
    complete: Vec<RecordBatch>,
    /// Detail and payload.
    rejected: Vec<(String, String)>,
}

impl Admission {
    pub(super) fn new(core: Arc<Core>, relation: Arc<Relation>) -> Self {
        Self { core, relation, intakes: HashMap::new() }
    }

    /// The write that commits `batch`: its rows, its rejections and its position.
    pub(super) fn admit(&mut self, batch: Batch) -> Result<WriteSet> {
        let rows_read = batch.records() as u64;
        let rejected = batch.rejected.into_iter().map(|it| (it.detail, it.payload)).collect();
        let mut sorted = Sorted { complete: Vec::new(), rejected };
        let now = self.core.clock.now();
        for rows in batch.rows.into_iter().filter(|rows| rows.num_rows() > 0) {
            sorted.add(self.intake(&rows)?, rows, now);
        }

        let mut write = WriteSet::default();
        if !sorted.complete.is_empty() {
            let mut spool = Spool::new(self.core.scratch_dir());
            spool.push(concat_batches(&self.relation.schema, &sorted.complete)?)?;
            write.streams.insert(self.relation.id, spool);
        }
        write.source = Some(SourceProgress {
            relation: self.relation.id,
            position: batch.position,
            rows_read,
            rejected: sorted.rejected,
            caught_up: batch.caught_up,
            finished: batch.finished,
        });
        Ok(write)
    }

    fn intake(&mut self, rows: &RecordBatch) -> Result<&Intake> {
        let given = rows.schema_ref().fields().iter().map(|field| {
            self.relation.column(field.name()).ok_or_else(|| {
                Error::internal(format!("the source gave an unknown column \"{}\"", field.name()))
            })
        });
        let given = given.collect::<Result<Vec<_>>>()?;
        if self.intakes.len() == MAX_INTAKES {
            self.intakes.clear();
        }
        Ok(match self.intakes.entry(given) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                let intake = Intake::new(&self.core.planner, &self.relation, new.key())?;
                new.insert(intake)
            }
        })
    }
}

impl Sorted {
    fn add(&mut self, intake: &Intake, rows: RecordBatch, now: Timestamp) {
        let count = rows.num_rows();
        match intake.complete(rows.clone(), now) {
            Ok(complete) => self.complete.push(complete),
            Err(error) if count == 1 => {
                self.rejected.push((error.message().to_owned(), text::row_json(&rows, 0)));
            }
            Err(_) => {
                let half = count / 2;
                self.add(intake, rows.slice(0, half), now);
                self.add(intake, rows.slice(half, count - half), now);
            }
        }
    }
}

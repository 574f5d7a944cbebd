//! The batch being built from one partition's records.
//!
//! Rows and deleted keys each go to one set of columns, whatever order they come in. That order is
//! noted as stretches, and the edits are slices of the columns.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{FieldRef, Schema};
use freshet_types::{Error, Result};

use super::metadata::Metadata;
use crate::format::runs::Run;
use crate::format::{Format, MessageDecoder, rejected};
use crate::kafka::records::Records;
use crate::{Batch, Column, Edit, Input, Rejected};

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Upsert,
    Delete,
}

pub(super) struct Collector {
    rows: MessageDecoder,
    metadata: Metadata,
    /// For a table.
    keys: Option<MessageDecoder>,
    /// What was done, and how many times running.
    stretches: Vec<(Step, usize)>,
    rejected: Vec<Rejected>,
}

impl Collector {
    pub(super) fn new(format: &Format, input: &Input) -> Result<Self> {
        // A key has no defaults: a delete must name its row in full.
        let required = |mut column: Column| {
            column.field = Arc::new(column.field.as_ref().clone().with_nullable(false));
            column.has_default = false;
            column
        };
        let keys = input.table_key.as_ref().map(|key| {
            let columns = key.iter().map(|&column| required(input.columns[column].clone()));
            MessageDecoder::new(format, &columns.collect::<Vec<_>>())
        });
        Ok(Self {
            rows: MessageDecoder::new(format, &input.columns)?,
            metadata: Metadata::new(&input.metadata)?,
            keys: keys.transpose()?,
            stretches: Vec::new(),
            rejected: Vec::new(),
        })
    }

    /// Adds the values of some records as rows; see [`MessageDecoder::push_run`].
    pub(super) fn upsert_run(
        &mut self,
        records: &Records,
        first: usize,
        offset: usize,
    ) -> Result<Run> {
        if self.metadata.may_refuse() {
            return Ok(Run::default());
        }
        let run = self.rows.push_run(records.values.packed(), first, offset)?;
        for index in first..first + run.lines {
            self.metadata.push(records, index)?;
            self.note(Step::Upsert);
        }
        Ok(run)
    }

    /// Adds the `row` of a record, or returns why not.
    pub(super) fn try_upsert(
        &mut self,
        records: &Records,
        index: usize,
        row: &[u8],
    ) -> Result<Option<Rejected>> {
        let place = records.place(index);
        let refusal = match self.metadata.push(records, index) {
            Ok(()) => self.rows.push(row, &place)?,
            Err(error) => Some(rejected(&place, row, &error)),
        };
        match refusal {
            Some(_) => self.metadata.pop(),
            None => self.note(Step::Upsert),
        }
        Ok(refusal)
    }

    /// Adds the `row` of a record, or lists it: with the payload of an `earlier` try, if any.
    pub(super) fn upsert(
        &mut self,
        records: &Records,
        index: usize,
        row: &[u8],
        earlier: Option<Rejected>,
    ) -> Result<()> {
        if let Some(Rejected { detail, payload }) = self.try_upsert(records, index, row)? {
            self.list(Rejected { detail, payload: earlier.map_or(payload, |it| it.payload) });
        }
        Ok(())
    }

    /// Deletes the row that `key` names, or lists the record.
    pub(super) fn delete(&mut self, records: &Records, index: usize, key: &[u8]) -> Result<()> {
        let keys = self.keys.as_mut().ok_or_else(|| Error::internal("a delete from a stream"))?;
        match keys.push(key, &format_args!("{}, key", records.place(index)))? {
            Some(rejected) => self.list(rejected),
            None => self.note(Step::Delete),
        }
        Ok(())
    }

    /// Lists a record by its value, or else its key.
    pub(super) fn reject(&mut self, records: &Records, index: usize, error: &Error) {
        let record = records.values.get(index).or(records.keys.get(index)).unwrap_or_default();
        self.list(rejected(&records.place(index), record, error));
    }

    pub(super) fn list(&mut self, rejected: Rejected) {
        self.rejected.push(rejected);
    }

    fn note(&mut self, step: Step) {
        match self.stretches.last_mut() {
            Some((last, count)) if *last == step => *count += 1,
            _ => self.stretches.push((step, 1)),
        }
    }

    /// Moves all that was collected from `records` to `out`.
    pub(super) fn finish(
        &mut self,
        records: &Records,
        as_edits: bool,
        out: &mut Batch,
    ) -> Result<()> {
        out.rejected = std::mem::take(&mut self.rejected);
        let stretches = std::mem::take(&mut self.stretches);
        let mut rows = widen(self.rows.finish()?, &self.metadata.finish(records)?)?;
        if !as_edits {
            out.rows = rows.into();
            return Ok(());
        }
        let keys = self.keys.as_mut().map(MessageDecoder::finish).transpose()?;
        let mut keys = VecDeque::from(keys.unwrap_or_default());
        for (step, count) in stretches {
            match step {
                Step::Upsert => out.edits.extend(cut(&mut rows, count).map(Edit::Upsert)),
                Step::Delete => out.edits.extend(cut(&mut keys, count).map(Edit::Delete)),
            }
        }
        Ok(())
    }
}

/// Gives each batch its share of `columns`, which run over all of them.
fn widen(
    batches: Vec<RecordBatch>,
    columns: &[(FieldRef, ArrayRef)],
) -> Result<VecDeque<RecordBatch>> {
    if columns.is_empty() {
        return Ok(batches.into());
    }
    let mut start = 0;
    let widen = |batch: RecordBatch| {
        let (schema, mut arrays, rows) = batch.into_parts();
        let mut fields = schema.fields().to_vec();
        for (field, array) in columns {
            fields.push(field.clone());
            arrays.push(array.slice(start, rows));
        }
        start += rows;
        Ok(RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)?)
    };
    batches.into_iter().map(widen).collect()
}

/// Takes the first `count` rows of `batches`.
fn cut(batches: &mut VecDeque<RecordBatch>, mut count: usize) -> impl Iterator<Item = RecordBatch> {
    std::iter::from_fn(move || {
        let first = if count > 0 { batches.pop_front()? } else { return None };
        let (taken, rows) = (count.min(first.num_rows()), first.num_rows());
        if taken < rows {
            batches.push_front(first.slice(taken, rows - taken));
        }
        count -= taken;
        Some(first.slice(0, taken))
    })
}

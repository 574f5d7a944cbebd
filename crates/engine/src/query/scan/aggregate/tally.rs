//! The groups of some rows, in order of first appearance, and the state of each function for them.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::filter;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_plan::aggregates::AggregateExec;

use super::groups::Groups;
use super::prepared::PreparedRows;

/// A tally is handed on at this size, at the latest. The operator that merges them can spill.
const FULL_BYTES: usize = 32 << 20;
/// It is handed on in batches of this many groups.
pub(super) const BATCH_ROWS: usize = 8192;

pub(super) enum Tally {
    /// Without `GROUP BY`.
    Whole(Vec<Box<dyn Accumulator>>),
    Grouped {
        groups: Box<Groups>,
        states: Vec<Box<dyn GroupsAccumulator>>,
        /// Kept for their allocations: the group of each key, and of each row.
        of_key: Vec<usize>,
        of_row: Vec<usize>,
    },
}

impl Tally {
    /// An empty one, for the keys and functions of `partial`.
    pub fn new(partial: &AggregateExec) -> Result<Tally> {
        let (keys, calls) = (partial.group_expr(), partial.aggr_expr().iter());
        if keys.is_empty() {
            return calls
                .map(|call| call.create_accumulator())
                .collect::<Result<_>>()
                .map(Tally::Whole);
        }
        Ok(Tally::Grouped {
            groups: Box::new(Groups::new(keys.group_schema(&partial.input().schema())?)?),
            states: calls.map(for_groups).collect::<Result<_>>()?,
            of_key: Vec::new(),
            of_row: Vec::new(),
        })
    }

    pub fn add(&mut self, rows: PreparedRows) -> Result<()> {
        match self {
            Tally::Whole(states) => {
                for (state, (mut arguments, counted)) in states.iter_mut().zip(rows.calls) {
                    if let Some(counted) = counted {
                        let kept = arguments.iter().map(|argument| Ok(filter(argument, &counted)?));
                        arguments = kept.collect::<Result<_>>()?;
                    }
                    match rows.is_summed {
                        true => state.merge_batch(&arguments)?,
                        false => state.update_batch(&arguments)?,
                    }
                }
            }
            Tally::Grouped { groups, states, of_key, of_row } => {
                groups.number(&rows.keys, of_key)?;
                if let Some(keys) = &rows.key_of_row {
                    of_row.clear();
                    of_row.extend(keys.iter().map(|&key| of_key[key as usize]));
                } else {
                    std::mem::swap(of_key, of_row);
                }
                let count = groups.count();
                for (state, (arguments, counted)) in states.iter_mut().zip(&rows.calls) {
                    match rows.is_summed {
                        true => state.merge_batch(arguments, of_row, count)?,
                        false => state.update_batch(arguments, of_row, counted.as_ref(), count)?,
                    }
                }
            }
        }
        Ok(())
    }

    /// How many groups it has.
    pub fn groups(&self) -> usize {
        if let Tally::Grouped { groups, .. } = self { groups.count() } else { 1 }
    }

    /// The group of each row that was added last, if it has keys.
    pub fn latest_groups(&self) -> &[usize] {
        if let Tally::Grouped { of_row, .. } = self { of_row } else { &[] }
    }

    /// Whether it should be handed on, given `room` for so many bytes.
    pub fn is_full(&self, room: usize) -> bool {
        self.memory() >= room.min(FULL_BYTES)
    }

    /// The memory in use.
    pub fn memory(&self) -> usize {
        match self {
            Tally::Whole(states) => states.iter().map(|state| state.size()).sum(),
            Tally::Grouped { groups, states, .. } => {
                groups.memory() + states.iter().map(|state| state.size()).sum::<usize>()
            }
        }
    }

    /// The keys and states, under `schema`.
    pub fn finish(self, schema: &SchemaRef) -> Result<Vec<RecordBatch>> {
        let mut columns = Vec::<ArrayRef>::new();
        match self {
            Tally::Whole(states) => {
                for mut state in states {
                    for part in state.state()? {
                        columns.push(part.to_array()?);
                    }
                }
            }
            Tally::Grouped { groups, .. } if groups.count() == 0 => return Ok(Vec::new()),
            Tally::Grouped { groups, states, .. } => {
                columns = groups.finish()?;
                for mut state in states {
                    columns.extend(state.state(EmitTo::All)?);
                }
            }
        }
        Ok(batches(&RecordBatch::try_new(schema.clone(), columns)?))
    }

    /// The keys and the results of a tally with keys, under `schema`.
    pub fn results(self, schema: &SchemaRef) -> Result<RecordBatch> {
        match self {
            Tally::Grouped { groups, states, .. } if groups.count() > 0 => {
                let mut columns = groups.finish()?;
                for mut state in states {
                    columns.push(state.evaluate(EmitTo::All)?);
                }
                Ok(RecordBatch::try_new(schema.clone(), columns)?)
            }
            _ => Ok(RecordBatch::new_empty(schema.clone())),
        }
    }
}

/// `all`, in the batches in which groups are handed on.
pub(super) fn batches(all: &RecordBatch) -> Vec<RecordBatch> {
    let batch = |first| all.slice(first, BATCH_ROWS.min(all.num_rows() - first));
    (0..all.num_rows()).step_by(BATCH_ROWS).map(batch).collect()
}

fn for_groups(call: &Arc<AggregateFunctionExpr>) -> Result<Box<dyn GroupsAccumulator>> {
    if call.groups_accumulator_supported() {
        return call.create_groups_accumulator();
    }
    let call = call.clone();
    Ok(Box::new(GroupsAccumulatorAdapter::new(move || call.create_accumulator())))
}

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
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;

use super::pipeline::Prepared;

/// A tally is handed on at this size. The operator that merges them can spill.
const FULL_BYTES: usize = 32 << 20;
/// It is handed on in batches of this many groups.
const BATCH_ROWS: usize = 8192;

pub(super) enum Tally {
    /// Without `GROUP BY`.
    Whole(Vec<Box<dyn Accumulator>>),
    Grouped {
        groups: Box<dyn GroupValues>,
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
            groups: new_group_values(
                keys.group_schema(&partial.input().schema())?,
                &GroupOrdering::None,
            )?,
            states: calls.map(for_groups).collect::<Result<_>>()?,
            of_key: Vec::new(),
            of_row: Vec::new(),
        })
    }

    pub fn add(&mut self, rows: Prepared) -> Result<()> {
        match self {
            Tally::Whole(states) => {
                for (state, (mut arguments, counted)) in states.iter_mut().zip(rows.calls) {
                    if let Some(counted) = counted {
                        let kept = arguments.iter().map(|argument| Ok(filter(argument, &counted)?));
                        arguments = kept.collect::<Result<_>>()?;
                    }
                    state.update_batch(&arguments)?;
                }
            }
            Tally::Grouped { groups, states, of_key, of_row } => {
                groups.intern(&rows.keys, of_key)?;
                if let Some(keys) = &rows.key_of_row {
                    of_row.clear();
                    of_row.extend(keys.iter().map(|&key| of_key[key as usize]));
                } else {
                    std::mem::swap(of_key, of_row);
                }
                for (state, (arguments, counted)) in states.iter_mut().zip(&rows.calls) {
                    state.update_batch(arguments, of_row, counted.as_ref(), groups.len())?;
                }
            }
        }
        Ok(())
    }

    pub fn is_full(&self) -> bool {
        let bytes: usize = match self {
            Tally::Whole(states) => states.iter().map(|state| state.size()).sum(),
            Tally::Grouped { groups, states, .. } => {
                groups.size() + states.iter().map(|state| state.size()).sum::<usize>()
            }
        };
        bytes >= FULL_BYTES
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
            Tally::Grouped { groups, .. } if groups.is_empty() => return Ok(Vec::new()),
            Tally::Grouped { mut groups, states, .. } => {
                columns = groups.emit(EmitTo::All)?;
                for mut state in states {
                    columns.extend(state.state(EmitTo::All)?);
                }
            }
        }
        let all = RecordBatch::try_new(schema.clone(), columns)?;
        let batch = |first| all.slice(first, BATCH_ROWS.min(all.num_rows() - first));
        Ok((0..all.num_rows()).step_by(BATCH_ROWS).map(batch).collect())
    }
}

fn for_groups(call: &Arc<AggregateFunctionExpr>) -> Result<Box<dyn GroupsAccumulator>> {
    if call.groups_accumulator_supported() {
        return call.create_groups_accumulator();
    }
    let call = call.clone();
    Ok(Box::new(GroupsAccumulatorAdapter::new(move || call.create_accumulator())))
}

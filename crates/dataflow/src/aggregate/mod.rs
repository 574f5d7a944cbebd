//! `GROUP BY`, `DISTINCT` and aggregates over all rows.
//!
//! State, part 0: under the key encoding of each group, its number of rows and then each
//! [`accumulator`]'s bytes. Part 1: the [`distinct`] values of arguments that need them. Where a key
//! is a window bound, its value is the section, and the watermark frees the whole of it. Otherwise
//! a group is freed when its last row is retracted.
//!
//! Where the functions' states can be merged, a step has two phases. Each worker sums up its rows
//! in a [`Partial`], which needs no stored state. Each shard then [merges](merge) its share of
//! those, so a group is loaded, stored and emitted once. The other functions take the [`rows`]
//! themselves, a batch at a time. Both ways end in an [`update`].

mod accumulator;
mod count;
mod distinct;
mod extreme;
mod float_sum;
mod fold;
mod groups;
mod interval_sum;
mod list;
mod merge;
mod moments;
mod number_extreme;
mod panes;
mod partial;
mod ranked;
mod results;
mod rows;
mod sessions;
mod sliding;
mod sum;
mod update;

use arrow::array::ArrayRef;
use arrow::datatypes::SchemaRef;
use freshet_sql::postgres::Summary;
use freshet_sql::stream::{Aggregate, AggregateCall, AggregateFunction, GroupKey, Node};
use freshet_store::KeyedState;
use freshet_types::{Changes, Result};

use self::accumulator::Accumulators;
use self::distinct::Counted;
pub(crate) use self::panes::stored_order;
pub(crate) use self::partial::{Partial, Partials};
use self::results::Output;
pub(crate) use self::sliding::SlidingTotal;
use crate::operator::{Context, Emit, Operator, States};
use crate::piece::PIECE_ROWS;

pub(crate) struct GroupBy {
    spec: Aggregate,
    input_schema: SchemaRef,
    /// The groups, then the distinct values.
    states: [KeyedState; 2],
    accumulators: Accumulators,
    counted: Vec<Counted>,
    output: Output,
    /// Small pieces that are pushed are aggregated together, so that no result in between is emitted.
    waiting: Vec<Changes>,
    waiting_rows: usize,
}

impl GroupBy {
    pub fn open(spec: &Aggregate, node: &Node, states: &States) -> Result<GroupBy> {
        let groups = states.open(spec.id, 0)?.sharded_from(panes::bounds_length(spec));
        Ok(GroupBy {
            states: [groups, states.open(spec.id, 1)?],
            accumulators: Accumulators::new(spec, &node.inputs[0].schema, &node.schema)?,
            counted: Counted::all(&spec.calls, &node.inputs[0])?,
            output: Output::new(&node.schema, stored_order(spec))?,
            spec: spec.clone(),
            input_schema: node.inputs[0].schema.clone(),
            waiting: Vec::new(),
            waiting_rows: 0,
        })
    }

    /// How many groups' results may be in one batch.
    fn groups_at_once(&self) -> usize {
        let is_large = |call: &AggregateCall| match &call.function {
            AggregateFunction::Summary(Summary::List | Summary::Bag) => true,
            AggregateFunction::Fold(fold, _) => fold::can_grow(fold),
            _ => false,
        };
        if self.spec.calls.iter().any(is_large) { list::MAX_GROUPS } else { 2 * PIECE_ROWS }
    }
}

impl Operator for GroupBy {
    fn push(&mut self, _: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        self.waiting_rows += changes.len();
        self.waiting.push(changes);
        if self.waiting_rows >= PIECE_ROWS / 2 { self.aggregate_waiting(cx, emit) } else { Ok(()) }
    }

    fn finish(&mut self, cx: &Context, emit: Emit) -> Result<()> {
        self.aggregate_waiting(cx, emit)?;
        if cx.step.first && self.spec.keys.is_empty() {
            let only = self.group(&[], 1)?;
            self.update(&only.keys, &only.sections, cx, emit, |_| Ok(()))?;
        }
        self.open_from(cx).map_or(Ok(()), |open_from| self.close(open_from, cx, emit))
    }

    fn states(&mut self) -> &mut [KeyedState] {
        &mut self.states
    }
}

/// The columns of the input that are keys.
pub(crate) fn key_positions(spec: &Aggregate) -> impl Iterator<Item = usize> {
    spec.keys.iter().filter_map(|key| match key {
        GroupKey::Column(column) => Some(*column),
        GroupKey::WindowStart | GroupKey::WindowEnd => None,
    })
}

fn key_columns(spec: &Aggregate, changes: &Changes) -> Vec<ArrayRef> {
    key_positions(spec).map(|column| changes.rows().column(column).clone()).collect()
}

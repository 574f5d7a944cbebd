//! From a plan to its operators, with as many shards of each as it can have.

use freshet_sql::stream::{Aggregate, Node, Operation, Over, Storage, Top};
use freshet_types::Result;

use super::exchange::{Exchange, Key};
use super::meter::Gauge;
use super::pipeline::{Chain, Pipeline, Source};
use super::shards::Shards;
use super::two_phase::{Lane, TwoPhase};
use crate::aggregate::{GroupBy, Partial, key_positions, stored_order};
use crate::aging::AgeRows;
use crate::filter::Filter;
use crate::hold::HoldWindows;
use crate::join::{LookupJoin, SymmetricJoin};
use crate::on_time::RejectLate;
use crate::operator::{Operator, Stateless, States};
use crate::project::Project;
use crate::scan::{Scan, Values};
use crate::session::AssignSessions;
use crate::sorted::{TopN, WindowFunctions};
use crate::union::Union;
use crate::unnest::Flatten;
use crate::window::AssignWindows;

pub(super) struct Builder<'a> {
    pub states: &'a States<'a>,
    pub workers: usize,
    /// Whether the nearest lookup above has these operators on its stream side.
    pub looks_up: bool,
}

impl Builder<'_> {
    /// Builds `node` and all below it. `in_order` says whether anything can tell in which order it
    /// appends rows, as a user's aggregate can.
    pub fn pipeline(&self, node: &Node, in_order: bool) -> Result<Pipeline> {
        let (input, reference, looks_up) = match &node.operation {
            Operation::Filter(_)
            | Operation::Project(_)
            | Operation::Window(_)
            | Operation::Unnest(_)
            | Operation::OnTime(_) => (0, None, self.looks_up),
            Operation::Lookup(_) => {
                let builder = Builder { looks_up: false, ..*self };
                (1, Some(builder.pipeline(&node.inputs[0], false)?), true)
            }
            _ => {
                let source = self.source(node, in_order && node.properties.append_only)?;
                return Ok(Pipeline { source, chain: Chain::default(), references: Vec::new() });
            }
        };
        let mut pipeline = Builder { looks_up, ..*self }.pipeline(&node.inputs[input], in_order)?;
        pipeline.chain.operators.push((operator(node, self.states, self.looks_up)?, input));
        pipeline.chain.gauges.push(gauge(node));
        pipeline.references.push(reference);
        Ok(pipeline)
    }

    fn source(&self, node: &Node, in_order: bool) -> Result<Source> {
        let inputs_in_order = match &node.operation {
            Operation::Union(_) => in_order,
            Operation::Aggregate(spec) => {
                if let Some(partial) = Partial::new(spec, node)? {
                    return self.two_phase(spec, node, partial, in_order);
                }
                in_order || spec.calls.iter().any(|call| call.function.is_fold())
            }
            _ => false,
        };
        let inputs = node.inputs.iter().map(|input| self.pipeline(input, inputs_in_order));
        let inputs: Vec<_> = inputs.collect::<Result<_>>()?;
        let Some(keys) = keys(node).filter(|_| self.workers > 1) else {
            return Ok(Source::Single(
                operator(node, self.states, self.looks_up)?,
                gauge(node),
                inputs,
            ));
        };
        let shards =
            self.states.shards(self.workers, |states| operator(node, states, self.looks_up))?;
        let (shards, inputs) = (Shards::new(shards, gauge(node)), inputs.into_iter().zip(keys));
        Ok(Source::Sharded(Exchange { shards, inputs: inputs.collect(), rows_in: 0 }))
    }

    fn two_phase(
        &self,
        spec: &Aggregate,
        node: &Node,
        first: Partial,
        in_order: bool,
    ) -> Result<Source> {
        let count = if spec.keys.is_empty() { 1 } else { self.workers };
        // Closed windows come by time, and then by key.
        let closing = spec.closing.as_ref().filter(|it| it.emit && in_order && count > 1);

        let mut partials = vec![first];
        for _ in 1..self.workers {
            partials.extend(Partial::new(spec, node)?);
        }
        let lanes = partials.into_iter().map(|partial| Lane { partial, gauge: gauge(node) });
        let shards = self.states.shards(count, |states| GroupBy::open(spec, node, states))?;
        Ok(Source::TwoPhase(Box::new(TwoPhase {
            input: self.pipeline(&node.inputs[0], false)?,
            lanes: lanes.collect(),
            shards: Shards::new(shards, gauge(node)),
            order: closing.map(|it| std::iter::once(it.key).chain(stored_order(spec)).collect()),
        })))
    }
}

/// The key of each input of `node`, if rows with different keys never meet in it.
fn keys(node: &Node) -> Option<Vec<Key>> {
    // A row that moves to another shard might be inserted there before it is retracted here.
    let is_keyed = matches!(Storage::of_view(&node.properties, false), Ok(Storage::Keyed(_)));
    let can_move = is_keyed && node.inputs.iter().any(|input| !input.properties.append_only);
    let columns = |columns: Vec<usize>| (!columns.is_empty()).then(|| vec![Key::Columns(columns)]);
    match &node.operation {
        Operation::Aggregate(spec) if spec.windows.is_none() && !node.properties.append_only => {
            columns(key_positions(spec).collect())
        }
        Operation::Top(Top { sorting, .. }) | Operation::Over(Over { sorting, .. })
            if !can_move =>
        {
            columns(sorting.partition.clone())
        }
        Operation::Join(join) if !can_move && !join.matching.keys[0].is_empty() => {
            Some(join.matching.keys.iter().cloned().map(Key::Computed).collect())
        }
        _ => None,
    }
}

fn gauge(node: &Node) -> Gauge {
    Gauge::new(node.properties.append_only)
}

fn operator(node: &Node, states: &States, looks_up: bool) -> Result<Box<dyn Operator>> {
    let schema = node.schema.clone();
    Ok(match &node.operation {
        Operation::Scan(relation) => Box::new(Scan { relation: *relation, schema }),
        Operation::Values(rows) => Box::new(Values { rows: rows.clone(), looks_up }),
        Operation::Filter(condition) => Box::new(Stateless(Filter(condition.clone()))),
        Operation::Project(columns) => {
            Box::new(Stateless(Project { columns: columns.clone(), schema }))
        }
        Operation::Union(others) => Box::new(Union { others: others.clone(), schema }),
        Operation::Window(spec) => {
            Box::new(Stateless(AssignWindows { spec: spec.clone(), schema }))
        }
        Operation::Aggregate(spec) => Box::new(GroupBy::open(spec, node, states)?),
        Operation::Lookup(spec) => Box::new(LookupJoin::open(spec, node, states)?),
        Operation::Join(spec) => Box::new(SymmetricJoin::open(spec, node, states)?),
        Operation::Unnest(spec) => Box::new(Stateless(Flatten { spec: spec.clone(), schema })),
        Operation::Top(spec) => Box::new(TopN::open(spec, node, states)?),
        Operation::Over(spec) => Box::new(WindowFunctions::open(spec, node, states)?),
        Operation::Sessions(spec) => Box::new(AssignSessions::open(spec, node, states)?),
        Operation::Aging(spec) => Box::new(AgeRows::open(spec, node, states)?),
        Operation::Hold(spec) => Box::new(HoldWindows::open(spec, node, states)?),
        Operation::OnTime(spec) => Box::new(Stateless(RejectLate(spec.clone()))),
    })
}

//! The first phase of an aggregate: summing up rows by group, with no stored state.
//!
//! Over a `HOP` or `CUMULATE`, a row is added once, to its group in its [pane](super::panes).

use std::ops::Range;

use arrow::array::AsArray;
use arrow::datatypes::{Int64Type, SchemaRef};
use freshet_sql::stream::{Aggregate, AggregateCall, GroupKey, Node};
use freshet_store::Shard;
use freshet_types::key::{Grouped, Grouper};
use freshet_types::{Changes, Packed, Result};

use super::accumulator::Accumulators;
use super::groups::sections;
use super::key_columns;
use super::panes::{BOUND_BYTES, Pane, shape_of};
use crate::encoding::stored;

/// Between steps, it keeps the memory of at most so many groups.
const KEPT_GROUPS: usize = 1024;

/// The groups of some rows.
pub(crate) struct Partial {
    spec: Aggregate,
    input: SchemaRef,
    output: SchemaRef,
    /// Where there are panes, a key ends with the numbers of their first and last window.
    groups: Grouper,
    /// That of each group.
    panes: Vec<Pane>,
    accumulators: Accumulators,
}

/// The groups of a [`Partial`] that belong to one shard.
#[derive(Default)]
pub(crate) struct Partials {
    /// Without the bounds of the aggregate's own windows.
    pub(super) keys: Packed,
    /// What the accumulators saved for each.
    pub(super) states: Packed,
    /// Which of them are in each pane.
    pub(super) panes: Vec<(Pane, Range<usize>)>,
}

impl Partials {
    /// The number of groups.
    pub fn len(&self) -> usize {
        self.keys.len()
    }
}

impl Partial {
    /// Gives `None` for an aggregate that must take the rows themselves.
    pub fn new(spec: &Aggregate, node: &Node) -> Result<Option<Partial>> {
        // What reads an append-only DISTINCT may count on getting rows as they were first seen.
        let keeps_order =
            node.properties.append_only && spec.windows.is_none() && !spec.emits_on_close();
        let merges = spec.calls.iter().all(AggregateCall::merges);
        if keeps_order || spec.session_gap().is_some() || !merges {
            return Ok(None);
        }
        let (input, output) = (node.inputs[0].schema.clone(), node.schema.clone());
        let accumulators = Accumulators::new(spec, &input, &output)?;
        let (groups, panes) = Default::default();
        Ok(Some(Partial { spec: spec.clone(), input, output, groups, panes, accumulators }))
    }

    pub fn add(&mut self, changes: &Changes) -> Result<()> {
        let input = changes.rows().columns();
        let windows = if shape_of(&self.spec).is_some() { &input[input.len() - 2..] } else { &[] };
        let mut columns = stored(&key_columns(&self.spec, changes))?;
        columns.extend_from_slice(windows);
        let Grouped { of_row, first_rows } = self.groups.add(&columns, changes.len())?;

        let closing = match self.spec.closing.as_ref().map(|it| self.spec.keys[it.key]) {
            Some(GroupKey::Column(column)) => Some(&input[column]),
            _ => None,
        };
        let [first, last] =
            [0, 1].map(|end| windows.get(end).map(|it| it.as_primitive::<Int64Type>()));
        let panes = sections(closing, &first_rows)?.into_iter().zip(&first_rows);
        self.panes.extend(panes.map(|(section, &row)| {
            let [first, last] = [first, last].map(|it| it.map_or(0, |it| it.value(row as usize)));
            Pane { section, first, last }
        }));
        self.accumulators.grow(self.panes.len())?;
        self.accumulators.add(&of_row, changes)
    }

    pub fn is_empty(&self) -> bool {
        self.panes.is_empty()
    }

    /// About how much memory it holds.
    pub fn bytes(&self) -> usize {
        self.groups.memory() + size_of_val(&self.panes[..]) + self.accumulators.memory()
    }

    /// Splits its groups among `shards`, and is left empty.
    pub fn take(&mut self, shards: usize) -> Result<Vec<Partials>> {
        let keys = std::mem::take(&mut self.groups).into_keys();
        let panes = std::mem::take(&mut self.panes);
        let numbers = if shape_of(&self.spec).is_some() { 2 * BOUND_BYTES } else { 0 };
        let mut order: Vec<u32> = (0..panes.len() as u32).collect();
        order.sort_by_key(|&group| &panes[group as usize]);

        let mut parts: Vec<Partials> = (0..shards).map(|_| Partials::default()).collect();
        for groups in order.chunk_by(|&a, &b| panes[a as usize] == panes[b as usize]) {
            for group in groups.iter().map(|&group| group as usize) {
                let key = keys.get(group);
                let key = &key[..key.len() - numbers];
                let part = &mut parts[Shard::of(key, shards)];
                part.keys.push(key);
                part.states.push_with(|out| self.accumulators.save(group, out));
            }
            for part in &mut parts {
                let added = part.panes.last().map_or(0, |(_, groups)| groups.end)..part.len();
                part.panes.extend((!added.is_empty()).then(|| (panes[groups[0] as usize], added)));
            }
        }
        if panes.len() > KEPT_GROUPS {
            self.accumulators = Accumulators::new(&self.spec, &self.input, &self.output)?;
        }
        self.accumulators.reset(0);
        Ok(parts)
    }
}

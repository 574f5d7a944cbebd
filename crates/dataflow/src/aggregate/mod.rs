//! `GROUP BY`, `DISTINCT` and aggregates over all rows.
//!
//! State, part 0: under the key encoding of each group, its number of rows and then each
//! [`accumulator`]'s bytes. Part 1: the [`distinct`] values of arguments that need them. Where a key
//! is a window bound, its value is the section, and the watermark frees the whole of it. Otherwise
//! a group is freed when its last row is retracted.
//!
//! For each batch: number its distinct groups, load their state into accumulators, add the rows a
//! column at a time, store the state back, and emit the results that changed.

mod accumulator;
mod count;
mod distinct;
mod extreme;
mod float_sum;
mod fold;
mod groups;
mod interval_sum;
mod list;
mod moments;
mod panes;
mod ranked;
mod results;
mod sessions;
mod sliding;
mod sum;

use arrow::array::{ArrayRef, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::SchemaRef;
use freshet_sql::postgres::Summary;
use freshet_sql::stream::{
    Aggregate, AggregateCall, AggregateFunction, GroupKey, Node, OwnWindows,
};
use freshet_store::KeyedState;
use freshet_types::{Changes, Packed, Result};

use self::accumulator::Accumulators;
use self::distinct::{Counted, Target};
use self::groups::Groups;
use self::results::Output;
pub(crate) use self::sliding::SlidingTotal;
use crate::operator::{Context, Emit, Operator, PIECE_ROWS, States};

pub(crate) struct GroupBy {
    spec: Aggregate,
    input_schema: SchemaRef,
    /// The groups, then the distinct values.
    states: [KeyedState; 2],
    accumulators: Accumulators,
    counted: Vec<Counted>,
    output: Output,
    /// Small pieces of one step are aggregated together, so that no result in between is emitted.
    waiting: Vec<Changes>,
    waiting_rows: usize,
}

impl GroupBy {
    pub fn open(spec: &Aggregate, node: &Node, states: &States) -> Result<GroupBy> {
        let input_schema = node.inputs[0].schema.clone();
        let results = &node.schema.fields()[spec.keys.len()..];
        let mut values = states.open(spec.id, 1)?;
        if !node.inputs[0].properties.append_only
            || spec.session_gap().is_some()
            || spec.calls.iter().any(|call| call.function.reads_values())
        {
            values = values.ordered();
        }
        Ok(GroupBy {
            states: [states.open(spec.id, 0)?, values],
            accumulators: Accumulators::new(&spec.calls, &input_schema, results)?,
            counted: Counted::all(&spec.calls, &node.inputs[0])?,
            output: Output::new(&node.schema, spec.keys.len())?,
            spec: spec.clone(),
            input_schema,
            waiting: Vec::new(),
            waiting_rows: 0,
        })
    }

    fn aggregate_waiting(&mut self, cx: &Context, emit: Emit) -> Result<()> {
        let pieces = std::mem::take(&mut self.waiting);
        if std::mem::take(&mut self.waiting_rows) == 0 {
            return Ok(());
        }
        let changes = Changes::concat(&self.input_schema, &pieces)?;
        match self.spec.windows.clone() {
            Some(OwnWindows::Panes(shape)) => {
                return self.aggregate_panes(&shape, &changes, cx, emit);
            }
            Some(OwnWindows::Sessions(gap)) => {
                return self.aggregate_sessions(gap, &changes, cx, emit);
            }
            None => {}
        }
        let groups = self.group(&self.key_columns(&changes), changes.len())?;
        let at_once = self.groups_at_once();
        if groups.first_rows.len() <= at_once {
            return self.aggregate_groups(&groups, &changes, cx, emit);
        }
        let piece_of = |row: &u32| groups.of_row[*row as usize] as usize / at_once;
        let mut rows: Vec<u32> = (0..changes.len() as u32).collect();
        rows.sort_by_key(piece_of);
        rows.chunk_by(|row, next| piece_of(row) == piece_of(next)).try_for_each(|rows| {
            let changes = changes.take(rows)?;
            let groups = self.group(&self.key_columns(&changes), changes.len())?;
            self.aggregate_groups(&groups, &changes, cx, emit)
        })
    }

    fn aggregate_groups(
        &mut self,
        groups: &Groups,
        changes: &Changes,
        cx: &Context,
        emit: Emit,
    ) -> Result<()> {
        self.update(groups, cx, emit, |this| {
            let failures = fold::add(&mut this.accumulators, &groups.of_row, changes)?;
            if failures.is_empty() {
                return this.add(groups, changes, cx);
            }
            cx.rejections.borrow_mut().failed(changes, &failures);
            let mut failed = failures.iter().map(|(row, _)| *row as u32).peekable();
            let mut rows: Vec<u32> = (0..changes.len() as u32).collect();
            rows.retain(|row| failed.next_if_eq(row).is_none());
            let of_row = rows.iter().map(|&row| groups.of_row[row as usize]).collect();
            this.add(&Groups { of_row, ..groups.clone() }, &changes.take(&rows)?, cx)
        })
    }

    fn add(&mut self, groups: &Groups, changes: &Changes, cx: &Context) -> Result<()> {
        self.accumulators.add(&groups.of_row, changes)?;
        let (accumulators, state) = (&mut self.accumulators, &mut self.states[1]);
        let mut target = Target { accumulators, state, snapshot: cx.step.snapshot };
        self.counted.iter().try_for_each(|argument| argument.add(&mut target, groups, changes))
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

    /// The keys that are columns of the input.
    fn key_columns(&self, changes: &Changes) -> Vec<ArrayRef> {
        let column = |key: &GroupKey| match key {
            GroupKey::Column(column) => Some(changes.rows().column(*column).clone()),
            GroupKey::WindowStart | GroupKey::WindowEnd => None,
        };
        self.spec.keys.iter().filter_map(column).collect()
    }

    fn group(&self, keys: &[ArrayRef], rows: usize) -> Result<Groups> {
        Groups::new(keys, rows, self.spec.closing.as_ref().map(|closing| closing.key))
    }

    /// Groups the given `rows` of `changes`, each in the window with the given start and end.
    fn group_windows(
        &self,
        changes: &Changes,
        rows: UInt32Array,
        bounds: [ArrayRef; 2],
    ) -> Result<Groups> {
        let keys = self.spec.keys.iter().map(|key| match key {
            GroupKey::Column(column) => Ok(take(changes.rows().column(*column), &rows, None)?),
            GroupKey::WindowStart => Ok(bounds[0].clone()),
            GroupKey::WindowEnd => Ok(bounds[1].clone()),
        });
        self.group(&self.output.fit_keys(keys.collect::<Result<_>>()?)?, rows.len())
    }

    /// Loads `groups` into the accumulators, lets `add` change them, and stores and emits that.
    fn update(
        &mut self,
        groups: &Groups,
        cx: &Context,
        emit: Emit,
        add: impl FnOnce(&mut GroupBy) -> Result<()>,
    ) -> Result<()> {
        let slots = self.states[0].load(cx.step.snapshot, groups.iter())?;
        self.accumulators.reset(slots.len());
        let mut existed = vec![false; slots.len()];
        for (group, &slot) in slots.iter().enumerate() {
            if let Some(stored) = self.states[0].get(slot) {
                self.accumulators.absorb(group, stored)?;
                existed[group] = true;
            }
        }
        let is_live = !self.spec.closing.as_ref().is_some_and(|closing| closing.emit);
        let before = is_live.then(|| self.accumulators.results(existed)).transpose()?;

        add(self)?;

        let (mut exists, mut stored) = (Vec::with_capacity(slots.len()), Vec::new());
        for (group, &slot) in slots.iter().enumerate() {
            // Without GROUP BY there is one result row, even for no rows.
            exists.push(self.accumulators.has_rows(group)? || self.spec.keys.is_empty());
            stored.clear();
            self.accumulators.save(group, &mut stored);
            self.states[0].set(slot, exists[group].then_some(&stored));
        }
        let Some(before) = before else { return Ok(()) };
        let after = self.accumulators.results(exists)?;
        emit(self.output.difference(groups.keys.keys(), before, after, cx)?)
    }

    /// Frees the windows before `open_from`, first emitting them if that was put off until now.
    fn close(&mut self, open_from: i64, emit_too: bool, cx: &Context, emit: Emit) -> Result<()> {
        while let Some(window) = self.states[0].first_section().filter(|&w| w < open_from) {
            if emit_too {
                self.emit_window(window, cx, emit)?;
            }
            if self.spec.session_gap().is_some() {
                self.close_sessions(window, cx.step.snapshot)?;
            }
            self.states[0].drop_section(window);
        }
        if self.spec.session_gap().is_none() {
            self.states[1].drop_sections_before(open_from);
        }
        Ok(())
    }

    fn emit_window(&mut self, window: i64, cx: &Context, emit: Emit) -> Result<()> {
        let (mut keys, mut stored) = (Packed::new(), Packed::new());
        self.states[0].for_each(cx.step.snapshot, window, |key, value| {
            keys.push(key);
            stored.push(value);
        })?;
        let at_once = self.groups_at_once().min(PIECE_ROWS);
        for first in (0..keys.len()).step_by(at_once) {
            let piece = first..keys.len().min(first + at_once);
            self.accumulators.reset(piece.len());
            for (group, entry) in piece.clone().enumerate() {
                self.accumulators.absorb(group, stored.get(entry))?;
            }
            let results = self.accumulators.results(vec![true; piece.len()])?;
            emit(self.output.insertions(piece.map(|entry| keys.get(entry)), results, cx)?)?;
        }
        Ok(())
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
            self.update(&self.group(&[], 1)?, cx, emit, |_| Ok(()))?;
        }
        if let Some(closing) = &self.spec.closing
            && let Some(open_from) = closing.timeline.open_from(cx.step.watermarks)
        {
            self.close(open_from, closing.emit, cx, emit)?;
        }
        Ok(())
    }

    fn states(&mut self) -> &mut [KeyedState] {
        &mut self.states
    }
}

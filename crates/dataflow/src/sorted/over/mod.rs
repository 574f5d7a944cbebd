//! Window functions: `f(…) OVER (…)`.
//!
//! State: the copies of each row, under its partition's key, its order and the row. If frames start
//! with the partition, an entry also carries the number of rows up to it and each such function's
//! summary of them. Where a partition has a window bound, that is the section, and the watermark
//! frees the whole of it. Otherwise a row is freed when it is retracted.
//!
//! No result is stored. The [`stretches`] around the changes are computed twice, with the rows as
//! they were and as they are, and the difference is emitted. A row at the edge of a stretch may
//! lack part of its frame, and so get a wrong value. But such a row is out of [`reach`] of any
//! change, so its values are the same both times and never leave the operator.

mod frames;
mod functions;
mod reach;
mod stretches;

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{Schema, SchemaRef};
use freshet_sql::stream::{Node, Over};
use freshet_store::{KeyedState, Snapshot, varint};
use freshet_types::{Changes, Error, Packed, Result, SqlState};

use self::frames::Rows;
use self::functions::{Carried, Function, Input};
use self::stretches::Stretches;
use super::arrivals::Waiting;
use super::difference::{Difference, Output, Row};
use super::entry::by_partition;
use crate::encoding::{Decoder, encode_rows, fit};
use crate::operator::{Context, Emit, Operator, States};

pub(crate) struct WindowFunctions {
    spec: Over,
    functions: Vec<Function>,
    /// The columns that the functions add.
    results: (SchemaRef, Decoder),
    state: [KeyedState; 1],
    output: Output,
    waiting: Waiting,
}

/// The values of all functions for each row.
struct Results {
    values: Packed,
    /// Whether the row is left out, because one of them does not fit its type.
    overflowed: Vec<bool>,
}

impl Results {
    fn shown(&self, row: usize) -> Option<&[u8]> {
        (!self.overflowed[row]).then(|| self.values.get(row))
    }
}

impl WindowFunctions {
    pub fn open(spec: &Over, node: &Node, states: &States) -> Result<WindowFunctions> {
        let results = Arc::new(Schema::new(&node.schema.fields()[spec.sorting.width..]));
        let calls = spec.calls.iter().zip(results.fields());
        let functions =
            calls.map(|(call, it)| Function::new(call, &node.inputs[0].schema, it.data_type()));
        Ok(WindowFunctions {
            spec: spec.clone(),
            functions: functions.collect::<Result<_>>()?,
            results: (results.clone(), Decoder::of(results.fields())?),
            state: [states.open(spec.id, 0)?],
            output: Output::new(&spec.sorting, node)?,
            waiting: Waiting::default(),
        })
    }

    fn compute_waiting(&mut self, cx: &Context, emit: Emit) -> Result<()> {
        let Some(arrivals) = self.waiting.take(&self.spec.sorting)? else { return Ok(()) };
        let encoded = arrivals.encode(&self.spec.sorting)?;
        let (changes, mut difference) = (encoded.sorted(), Difference::default());
        let mut stretches = Stretches::new(&self.spec, cx.allowance.output);
        for (_, changes) in by_partition(&changes) {
            let mut next = 0;
            while next < changes.len() {
                if stretches.entries.are_enough() {
                    self.compute(&stretches, &mut difference, cx)?;
                    stretches.clear();
                }
                next = stretches.read(&self.state[0], cx.step.snapshot, changes, next)?;
            }
        }
        self.compute(&stretches, &mut difference, cx)?;
        difference.net();
        difference.emit(&encoded.batch, &self.output, |values| self.results.1.rows(values), emit)
    }

    fn compute(
        &mut self,
        stretches: &Stretches,
        difference: &mut Difference,
        cx: &Context,
    ) -> Result<()> {
        let columns = self.output.input.rows(stretches.entries.rows.iter())?;
        let carried = self.read_carried(&stretches.carried)?;
        let [old, new] = [0, 1].map(|side| Rows::new(stretches, side));
        let results =
            [self.results(&old, &columns, &carried)?, self.results(&new, &columns, &carried)?];
        self.compare(stretches, &results, difference, cx)?;
        let carrying = self.spec.is_running().then(|| self.carry_on(&new, &columns, &carried));
        self.store(stretches, carrying.transpose()?, cx.step.snapshot)
    }

    /// For each function, what is carried into each stretch.
    fn read_carried<'a>(&self, stored: &'a Packed) -> Result<Vec<Vec<Carried<'a>>>> {
        let mut carried = vec![vec![Carried::default(); stored.len()]; self.functions.len()];
        for (stretch, mut bytes) in stored.iter().enumerate().filter(|(_, it)| !it.is_empty()) {
            let rows = varint::take(&mut bytes)?;
            for (function, carried) in self.functions.iter().zip(&mut carried) {
                if function.frame.start.is_none() {
                    carried[stretch] = Carried { rows, summary: varint::take_bytes(&mut bytes)? };
                }
            }
        }
        Ok(carried)
    }

    /// What each row carries on.
    fn carry_on(
        &mut self,
        rows: &Rows,
        columns: &[ArrayRef],
        carried: &[Vec<Carried>],
    ) -> Result<Packed> {
        let (mut summaries, mut before) = (Vec::new(), &[][..]);
        for (function, carried) in self.functions.iter_mut().zip(carried) {
            if function.frame.start.is_none() {
                summaries.push(function.summaries(Input { rows, columns, carried })?);
                before = carried;
            }
        }
        let mut carrying = Packed::new();
        for (run, row) in rows.iter() {
            carrying.push_with(|out| {
                varint::put(out, before[run].rows + (row + 1 - rows.runs[run].start) as i64);
                summaries.iter().for_each(|summaries| varint::put_bytes(out, summaries.get(row)));
            });
        }
        Ok(carrying)
    }

    fn results(
        &mut self,
        rows: &Rows,
        columns: &[ArrayRef],
        carried: &[Vec<Carried>],
    ) -> Result<Results> {
        let (count, mut failed) = (rows.entries.len(), Vec::new());
        let values = (self.functions.iter_mut().zip(carried)).map(|(function, carried)| {
            function.values(Input { rows, columns, carried }, &mut failed)
        });
        let values = fit(values.collect::<Result<_>>()?, &self.results.0)?;
        let mut overflowed = vec![false; count];
        failed.into_iter().for_each(|row| overflowed[row] = true);
        Ok(Results { values: encode_rows(&values, count)?, overflowed })
    }

    /// Gathers how the output changes, and lists the rows that have come to overflow.
    fn compare(
        &self,
        stretches: &Stretches,
        [old, new]: &[Results; 2],
        difference: &mut Difference,
        cx: &Context,
    ) -> Result<()> {
        let (mut before, mut after) = (0..0, 0..0);
        let (mut failed, mut values) = (Vec::new(), Vec::new());
        for (row, copies) in stretches.entries.rows.iter().zip(&stretches.entries.copies) {
            before = before.end..before.end + copies[0] as usize;
            after = after.end..after.end + copies[1] as usize;
            let (was, is) =
                (before.clone().map(|r| old.shown(r)), after.clone().map(|r| new.shown(r)));
            if was.clone().eq(is.clone()) {
                continue;
            }
            let listed = was.clone().filter(Option::is_none).count();
            was.flatten().for_each(|values| difference.add(Row::Stored(row), values, -1));
            is.flatten().for_each(|values| difference.add(Row::Stored(row), values, 1));
            for copy in after.clone().filter(|&copy| new.overflowed[copy]).skip(listed) {
                failed.push(row);
                values.push(new.values.get(copy));
            }
        }
        if !failed.is_empty() {
            let error =
                Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "aggregate value out of range");
            let failures: Vec<_> = (0..failed.len()).map(|row| (row, error.clone())).collect();
            let rows = self.output.changes(
                self.output.input.rows(failed)?,
                self.results.1.rows(values)?,
                vec![1; failures.len()],
            )?;
            cx.rejections.borrow_mut().failed(&rows, &failures);
        }
        Ok(())
    }

    /// Writes the entries that changed, or all if they are `carrying` something, given by row.
    fn store(
        &mut self,
        stretches: &Stretches,
        carrying: Option<Packed>,
        snapshot: &Snapshot,
    ) -> Result<()> {
        let (mut sections, mut keys, mut values) = (Vec::new(), Packed::new(), Packed::new());
        let mut rows = 0;
        for ((section, partition), span) in &stretches.spans {
            for index in span.clone() {
                let entry = stretches.entries.get(index);
                rows += entry.copies as usize;
                if carrying.is_none() && entry.copies == stretches.entries.copies[index][0] {
                    continue;
                }
                sections.push(*section);
                keys.push_with(|out| entry.put_key(partition, out));
                values.push_with(|out| {
                    if entry.copies > 0 {
                        entry.put_value(out);
                        out.extend_from_slice(carrying.as_ref().map_or(&[], |it| it.get(rows - 1)));
                    }
                });
            }
        }
        let [state] = &mut self.state;
        let slots = state.load(snapshot, sections.into_iter().zip(keys.iter()))?;
        for (slot, value) in slots.into_iter().zip(values.iter()) {
            state.set(slot, Some(value).filter(|value| !value.is_empty()));
        }
        Ok(())
    }
}

impl Operator for WindowFunctions {
    fn push(&mut self, _: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        if self.waiting.push(changes) { self.compute_waiting(cx, emit) } else { Ok(()) }
    }

    fn finish(&mut self, cx: &Context, emit: Emit) -> Result<()> {
        self.compute_waiting(cx, emit)?;
        super::close(&self.spec.sorting, &mut self.state, cx);
        Ok(())
    }

    fn states(&mut self) -> &mut [KeyedState] {
        &mut self.state
    }
}

//! The lookup join: each row of a stream meets a reference relation as it is when the row arrives.
//!
//! State: the reference rows, in one [`bucket`] under the encoding of their join key. A row whose
//! key has a NULL can match nothing and is not kept. A row is freed when it is deleted. The stream
//! side keeps nothing, and a change of the reference relation emits nothing.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, UInt32Array, new_null_array};
use arrow::compute::take_arrays;
use arrow::datatypes::SchemaRef;
use freshet_sql::stream::{Lookup, Node};
use freshet_store::{ByteMap, KeyedState};
use freshet_types::{Changes, Result};

use super::bucket;
use crate::encoding::{Decoder, encode_keys, encode_rows};
use crate::evaluate::{evaluate, isolate};
use crate::filter::truth;
use crate::operator::{Context, Emit, Operator, PIECE_ROWS, States};

pub(crate) struct LookupJoin {
    state: [KeyedState; 1],
    output: Output,
}

/// Turns pairs with equal keys into the join's rows.
struct Output {
    spec: Lookup,
    schema: SchemaRef,
    reference: Decoder,
}

impl LookupJoin {
    pub fn open(spec: &Lookup, node: &Node, states: &States) -> Result<LookupJoin> {
        let reference = Decoder::of(node.inputs[0].schema.fields())?;
        let output = Output { spec: spec.clone(), schema: node.schema.clone(), reference };
        Ok(LookupJoin { state: [states.open(spec.id, 0)?], output })
    }

    fn remember(&mut self, changes: &Changes, cx: &Context) -> Result<()> {
        let (changes, columns) = evaluate(&self.output.spec.reference_keys, changes, cx)?;
        let keys = encode_keys(&columns, changes.len())?;
        let rows = encode_rows(changes.rows().columns(), changes.len())?;
        let nulls: Vec<_> = columns.iter().filter_map(|column| column.logical_nulls()).collect();

        let mut distinct = ByteMap::default();
        let mut by_key: Vec<(u32, usize)> = (0..changes.len())
            .filter(|&row| nulls.iter().all(|nulls| nulls.is_valid(row)))
            .map(|row| (distinct.intern(keys.get(row)), row))
            .collect();
        by_key.sort_unstable();

        let [state] = &mut self.state;
        let slots = state.load(cx.step.snapshot, distinct.keys().map(|key| (0, key)))?;
        let mut updated = Vec::new();
        for (same_key, slot) in by_key.chunk_by(|a, b| a.0 == b.0).zip(slots) {
            let weighted = same_key.iter().map(|&(_, row)| (rows.get(row), changes.weight(row)));
            bucket::update(state.get(slot).unwrap_or_default(), weighted, &mut updated)?;
            state.set(slot, (!updated.is_empty()).then_some(&updated));
        }
        Ok(())
    }

    fn probe(&mut self, changes: &Changes, cx: &Context, emit: Emit) -> Result<()> {
        let (changes, columns) = evaluate(&self.output.spec.stream_keys, changes, cx)?;
        let keys = encode_keys(&columns, changes.len())?;
        let buckets = self.state[0].read(cx.step.snapshot, &keys)?;

        let (mut first, mut owners, mut matches) = (0, Vec::new(), Vec::new());
        for (row, bucket) in buckets.into_iter().enumerate() {
            bucket::read(bucket.unwrap_or_default(), |found, copies| {
                owners.extend(std::iter::repeat_n(row as u32, copies as usize));
                matches.extend(std::iter::repeat_n(found, copies as usize));
            })?;
            if owners.len() >= PIECE_ROWS || row + 1 == changes.len() {
                let matches = self.output.reference.rows(matches.drain(..))?;
                emit(self.output.join(&changes, first..row + 1, &owners, matches, cx)?)?;
                owners.clear();
                first = row + 1;
            }
        }
        Ok(())
    }
}

impl Operator for LookupJoin {
    fn push(&mut self, input: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        // The reference relation is input 0, so within a step its changes come first.
        if input == 0 { self.remember(&changes, cx) } else { self.probe(&changes, cx, emit) }
    }

    fn states(&mut self) -> &mut [KeyedState] {
        &mut self.state
    }
}

impl Output {
    /// Joins `rows` of `stream`. Row `i` of `matches` has the same key as stream row `owners[i]`.
    fn join(
        &self,
        stream: &Changes,
        rows: Range<usize>,
        owners: &[u32],
        matches: Vec<ArrayRef>,
        cx: &Context,
    ) -> Result<Changes> {
        let (accepted, failed) = self.test(stream, owners, &matches, cx)?;
        let mut pairs =
            (0u32..).zip(owners).filter(|(pair, _)| accepted[*pair as usize]).peekable();
        let mut failed = failed.into_iter().peekable();
        let mut left = Vec::with_capacity(rows.len());
        let mut right = UInt32Array::builder(rows.len());
        for row in rows {
            let (is_left_out, before) = (failed.next_if_eq(&row).is_some(), left.len());
            while let Some((pair, &owner)) = pairs.next_if(|(_, owner)| **owner as usize == row) {
                if !is_left_out {
                    left.push(owner);
                    right.append_value(pair);
                }
            }
            if self.spec.outer && left.len() == before && !is_left_out {
                left.push(row as u32);
                right.append_null();
            }
        }
        let right = if owners.is_empty() {
            matches.iter().map(|column| new_null_array(column.data_type(), left.len())).collect()
        } else {
            take_arrays(&matches, &right.finish(), None)?
        };
        self.pair(stream, &left, right)
    }

    /// Which pairs satisfy the condition, and the stream rows for which it fails on some pair.
    fn test(
        &self,
        stream: &Changes,
        owners: &[u32],
        matches: &[ArrayRef],
        cx: &Context,
    ) -> Result<(Vec<bool>, Vec<usize>)> {
        let Some(condition) = &self.spec.condition else {
            return Ok((vec![true; owners.len()], Vec::new()));
        };
        let pairs = self.pair(stream, owners, matches.to_vec())?;
        let mut tested = isolate(std::slice::from_ref(condition), &pairs)?;
        let mut accepted = vec![true; owners.len()];
        for (pair, _) in &mut tested.failures {
            accepted[*pair] = false;
            *pair = owners[*pair] as usize;
        }
        let truth = truth(&tested.values[0])?;
        let evaluated = accepted.iter_mut().filter(|evaluated| **evaluated);
        evaluated.zip(&truth).for_each(|(accepted, truth)| *accepted = truth == Some(true));

        tested.failures.dedup_by_key(|(row, _)| *row);
        cx.rejections.borrow_mut().failed(stream, &tested.failures);
        Ok((accepted, tested.failures.into_iter().map(|(row, _)| row).collect()))
    }

    fn pair(&self, stream: &Changes, rows: &[u32], reference: Vec<ArrayRef>) -> Result<Changes> {
        let left = stream.take(rows)?;
        left.with_columns(&self.schema, [left.rows().columns(), &reference].concat())
    }
}

//! The lookup join: each row of a stream meets a reference relation as it is when the row arrives.
//!
//! State: the reference rows, in one [`bucket`] under the encoding of their join key. A row whose
//! key can match nothing is not kept. A row is freed when it is deleted. The stream side keeps
//! nothing, and a change of the reference relation emits nothing.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, UInt32Array, new_null_array};
use arrow::compute::take_arrays;
use arrow::datatypes::SchemaRef;
use freshet_sql::stream::{Lookup, Node};
use freshet_store::{ByteMap, KeyedState, Snapshot};
use freshet_types::{Changes, Result};

use super::bucket;
use super::matching::{Keyed, Matcher};
use crate::encoding::{Decoder, encode_rows};
use crate::operator::{Context, Emit, Operator, PIECE_ROWS, States};

pub(crate) struct LookupJoin {
    state: [KeyedState; 1],
    output: Output,
    /// The reference changes of the commit under way, if its own rows must not see them.
    put_off: Option<Vec<Keyed>>,
}

/// Turns pairs with equal keys into the join's rows.
struct Output {
    matcher: Matcher,
    reference: Decoder,
}

impl LookupJoin {
    pub fn open(spec: &Lookup, node: &Node, states: &States) -> Result<LookupJoin> {
        let [reference, stream] = [0, 1].map(|input| &*node.inputs[input].schema);
        let matcher = Matcher::new(spec.kind, &spec.matching, [stream, reference], &node.schema);
        Ok(LookupJoin {
            state: [states.open(spec.id, 0)?],
            output: Output { matcher, reference: Decoder::of(reference.fields())? },
            put_off: spec.lags.then(Vec::new),
        })
    }

    fn remember(&mut self, keyed: &Keyed, snapshot: &Snapshot) -> Result<()> {
        let Keyed { changes, keys, .. } = keyed;
        let rows = encode_rows(changes.rows().columns(), changes.len())?;
        let mut distinct = ByteMap::default();
        let mut by_key: Vec<(u32, usize)> = (0..changes.len())
            .filter(|&row| keyed.can_match(row))
            .map(|row| (distinct.intern(keys.get(row)), row))
            .collect();
        by_key.sort_unstable();

        let [state] = &mut self.state;
        let slots = state.load(snapshot, distinct.keys().map(|key| (0, key)))?;
        let mut updated = Vec::new();
        for (same_key, slot) in by_key.chunk_by(|a, b| a.0 == b.0).zip(slots) {
            let weighted = same_key.iter().map(|&(_, row)| (rows.get(row), changes.weight(row)));
            bucket::update(state.get(slot).unwrap_or_default(), weighted, &mut updated)?;
            state.set(slot, (!updated.is_empty()).then_some(&updated));
        }
        Ok(())
    }

    fn probe(&mut self, changes: &Changes, cx: &Context, emit: Emit) -> Result<()> {
        let Output { matcher, reference } = &self.output;
        let Keyed { changes, keys, .. } = matcher.keyed(0, changes, cx)?;
        let buckets = self.state[0].read(cx.step.snapshot, &keys)?;
        let one_is_enough = !matcher.kind.emits_pairs() && !matcher.has_condition();

        let (mut first, mut owners, mut matches) = (0, Vec::new(), Vec::new());
        for (row, bucket) in buckets.into_iter().enumerate() {
            bucket::read(bucket.unwrap_or_default(), |found, copies| {
                let copies = if matcher.kind.emits_pairs() { copies as usize } else { 1 };
                owners.extend(std::iter::repeat_n(row as u32, copies));
                matches.extend(std::iter::repeat_n(found, copies));
                !one_is_enough
            })?;
            if owners.len() >= PIECE_ROWS || row + 1 == changes.len() {
                let matches = reference.rows(matches.drain(..))?;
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
        if input == 1 {
            return self.probe(&changes, cx, emit);
        }
        let keyed = self.output.matcher.keyed(1, &changes, cx)?;
        match &mut self.put_off {
            Some(put_off) => put_off.push(keyed),
            None => self.remember(&keyed, cx.step.snapshot)?,
        }
        Ok(())
    }

    fn settle(&mut self, snapshot: &Snapshot) -> Result<()> {
        let put_off = self.put_off.as_mut().map(std::mem::take).unwrap_or_default();
        put_off.iter().try_for_each(|keyed| self.remember(keyed, snapshot))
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
        let Matcher { kind, pair, output, .. } = &self.matcher;
        let mut verdicts = self.matcher.test(&beside(stream, owners, &matches, pair)?)?;
        // A row for which the condition fails on any pair is left out whole.
        verdicts.failures.iter_mut().for_each(|(pair, _)| *pair = owners[*pair] as usize);
        verdicts.failures.dedup_by_key(|(row, _)| *row);
        cx.rejections.borrow_mut().failed(stream, &verdicts.failures);

        let mut failed = verdicts.failures.iter().map(|(row, _)| *row).peekable();
        let pairs = (0u32..).zip(owners).filter(|(pair, _)| verdicts.matches[*pair as usize]);
        let mut pairs = pairs.peekable();
        let (mut left, mut right) =
            (Vec::with_capacity(rows.len()), UInt32Array::builder(rows.len()));
        for row in rows {
            let (is_kept, mut last_match) = (failed.next_if_eq(&row).is_none(), None);
            while let Some((pair, _)) = pairs.next_if(|(_, owner)| **owner as usize == row) {
                last_match = Some(pair);
                if is_kept && kind.emits_pairs() {
                    left.push(row as u32);
                    right.append_value(pair);
                }
            }
            if is_kept && kind.emits_alone(0, last_match.is_some()) {
                left.push(row as u32);
                right.append_option(last_match);
            }
        }

        let right = right.finish();
        if !kind.emits_pairs() {
            let (rows, has_match) = (stream.take(&left)?, right.iter().map(|pair| pair.is_some()));
            return rows
                .with_columns(output, self.matcher.alone(0, rows.rows(), has_match.collect()));
        }
        let right = if owners.is_empty() {
            matches.iter().map(|column| new_null_array(column.data_type(), left.len())).collect()
        } else {
            take_arrays(&matches, &right, None)?
        };
        beside(stream, &left, &right, output)
    }
}

/// The given `rows` of `stream`, each followed by the next values of `reference`.
fn beside(
    stream: &Changes,
    rows: &[u32],
    reference: &[ArrayRef],
    schema: &SchemaRef,
) -> Result<Changes> {
    let left = stream.take(rows)?;
    left.with_columns(schema, [left.rows().columns(), reference].concat())
}

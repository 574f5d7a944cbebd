//! The lookup join: each row of a stream meets a reference relation as it is when the row arrives.
//!
//! State: the reference rows, in one [`bucket`] under the encoding of their join key. A row whose
//! key can match nothing is not kept. A row is freed when it is deleted. The stream side keeps
//! nothing, and a change of the reference relation emits nothing.

use freshet_sql::stream::{Lookup, Node};
use freshet_store::{ByteMap, KeyedState, Snapshot};
use freshet_types::{Changes, Error, Result};

use super::bucket;
use super::lookup_output::Output;
use super::matching::{Keyed, Matcher};
use crate::encoding::{Decoder, encode_rows};
use crate::operator::{Context, Emit, Operator, States, Transform};

pub(crate) struct LookupJoin {
    state: [KeyedState; 1],
    output: Output,
    /// The reference changes of the commit under way, if its own rows must not see them.
    put_off: Option<Vec<Keyed>>,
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

    /// Probes a reference relation of which the cache may lack some.
    fn probe(&mut self, changes: &Changes, cx: &Context, emit: Emit) -> Result<()> {
        let Keyed { changes, keys, .. } = self.output.matcher.keyed(0, changes, cx)?;
        let buckets = (0..).zip(self.state[0].read(cx.step.snapshot, &keys)?);
        let hits: Vec<_> = buckets.filter_map(|(row, bucket)| Some((row, bucket?))).collect();
        self.output.emit(&changes, &hits, cx, emit)
    }
}

impl Transform for LookupJoin {
    fn apply(&self, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        let whole = self.state[0].whole();
        let whole = whole.ok_or_else(|| Error::internal("a shared lookup lacks its rows"))?;
        let Keyed { changes, keys, .. } = self.output.matcher.keyed(0, &changes, cx)?;
        let (mut hits, mut row) = (Vec::new(), 0);
        whole.find_all(keys.iter(), |entry| {
            hits.extend(entry.and_then(|entry| whole.value(entry)).map(|bucket| (row, bucket)));
            row += 1;
        });
        self.output.emit(&changes, &hits, cx, emit)
    }
}

impl Operator for LookupJoin {
    fn push(&mut self, input: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        // The reference relation is input 0, so within a step its changes come first.
        if input == 1 {
            return match self.transform(cx.step.snapshot)? {
                Some(cached) => cached.apply(changes, cx, emit),
                None => self.probe(&changes, cx, emit),
            };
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

    fn transform(&mut self, snapshot: &Snapshot) -> Result<Option<&dyn Transform>> {
        self.state[0].preload(snapshot)?;
        Ok(self.state[0].whole().is_some().then_some(self))
    }
}

//! `SESSION`, row by row: each row with the bounds of its session.
//!
//! State, part 0: the copies of each row, under its keys, its time and its row encoding. Part 1:
//! where the time has a watermark, a [`Schedule`] of sessions by their ends, which frees their rows.
//! Otherwise a row is freed when it is retracted.
//!
//! A change reads the sessions that it touches, and emits the rows whose bounds it alters. When a
//! session grows that is all of them, so an aggregate by session [does without](crate::aggregate)
//! this operator where it can.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array};
use arrow::datatypes::SchemaRef;
use freshet_sql::stream::{Node, Sessions};
use freshet_store::{ByteMap, Direction, KeyRange, KeyedState, Snapshot, successor, varint};
use freshet_types::{Changes, Packed, Result};

use crate::encoding::{Decoder, encode_keys, encode_rows, fit, micros};
use crate::operator::{Context, Emit, Operator, States};
use crate::piece::PIECE_ROWS;
use crate::schedule::{Schedule, time_key, time_of};

pub(crate) struct AssignSessions {
    spec: Sessions,
    schema: SchemaRef,
    decoder: Decoder,
    states: [KeyedState; 2],
}

/// A changed row: its stored key, the length of the keys at its front, and its net weight.
type Change<'a> = (&'a [u8], usize, i64);

/// Rows of one key in time order, none of them `gap` or more after the one before.
#[derive(Default)]
struct Stretch {
    stored_keys: ByteMap,
    /// For each, its copies before and after the changes.
    copies: Vec<[i64; 2]>,
}

impl Stretch {
    fn copies(&mut self, stored_key: &[u8]) -> &mut [i64; 2] {
        let entry = self.stored_keys.intern(stored_key) as usize;
        self.copies.resize(self.stored_keys.len(), [0; 2]);
        &mut self.copies[entry]
    }
}

/// Output under construction.
#[derive(Default)]
struct Output {
    rows: Packed,
    bounds: [Vec<i64>; 2],
    weights: Vec<i64>,
    /// The sessions that came and went: each one's keys and start, its end, and 1 or -1.
    sessions: Packed,
    ends: Vec<(i64, i64)>,
}

impl AssignSessions {
    pub fn open(spec: &Sessions, node: &Node, states: &States) -> Result<AssignSessions> {
        Ok(AssignSessions {
            spec: spec.clone(),
            schema: node.schema.clone(),
            decoder: Decoder::of(node.inputs[0].schema.fields())?,
            states: [states.open(spec.id, 0)?, states.open(spec.id, 1)?],
        })
    }

    /// Takes the first of `changes`, and all stored and changed rows that hang together with it.
    fn stretch(&self, changes: &mut &[Change], snapshot: &Snapshot) -> Result<Stretch> {
        let (first, length, _) = changes[0];
        let (keys, gap, time) = (&first[..length], self.spec.gap, time_of(&first[length..]));
        let (mut stretch, mut failure) = (Stretch::default(), Ok(()));
        let mut take_stored =
            |stretch: &mut Stretch, key: &[u8], mut value: &[u8]| match varint::take(&mut value) {
                Ok(copies) => stretch.copies(key).iter_mut().for_each(|known| *known += copies),
                Err(error) => failure = Err(error),
            };
        let mut take_changes = |stretch: &mut Stretch, end: &mut i64| {
            while let Some(&(key, _, weight)) = changes.first()
                && key.starts_with(keys)
                && time_of(&key[length..]) < *end
            {
                stretch.copies(key)[1] += weight;
                *end = (*end).max(time_of(&key[length..]).saturating_add(gap));
                *changes = &changes[1..];
            }
        };

        let from = [keys, &time_key(time)].concat();
        let (earlier, mut start) =
            (KeyRange { start: keys.to_vec(), end: Some(from.clone()) }, time);
        self.states[0].range(snapshot, 0, &earlier, Direction::Descending, |key, value| {
            let is_near = time_of(&key[length..]).saturating_add(gap) > start;
            if is_near {
                start = time_of(&key[length..]);
                take_stored(&mut stretch, key, value);
            }
            is_near
        })?;
        let (later, mut end) =
            (KeyRange { start: from, end: successor(keys) }, time.saturating_add(gap));
        self.states[0].range(snapshot, 0, &later, Direction::Ascending, |key, value| {
            take_changes(&mut stretch, &mut end);
            let is_near = time_of(&key[length..]) < end;
            if is_near {
                end = end.max(time_of(&key[length..]).saturating_add(gap));
                take_stored(&mut stretch, key, value);
            }
            is_near
        })?;
        take_changes(&mut stretch, &mut end);
        failure.map(|()| stretch)
    }

    /// Adds to `output` how the sessions of `stretch` differ after its changes.
    fn compare(&self, stretch: &Stretch, length: usize, output: &mut Output) {
        let mut order: Vec<u32> = (0..stretch.copies.len() as u32).collect();
        stretch.stored_keys.sort(&mut order);
        let time = |entry: u32| time_of(&stretch.stored_keys.key(entry)[length..]);
        let mut bounds = vec![[None; 2]; order.len()];
        for (when, sign) in [(0, -1), (1, 1)] {
            let mut present = order.clone();
            present.retain(|&entry| stretch.copies[entry as usize][when] > 0);
            for session in
                present.chunk_by(|&a, &b| time(b) < time(a).saturating_add(self.spec.gap))
            {
                let end = time(session[session.len() - 1]).saturating_add(self.spec.gap);
                session.iter().for_each(|&entry| {
                    bounds[entry as usize][when] = Some([time(session[0]), end])
                });
                output
                    .sessions
                    .push(&stretch.stored_keys.key(session[0])[..length + size_of::<i64>()]);
                output.ends.push((end, sign));
            }
        }
        for entry in order {
            let ([old, new], [before, after]) =
                (bounds[entry as usize], stretch.copies[entry as usize]);
            let changes = if old == new {
                [(new, after - before), (None, 0)]
            } else {
                [(old, -before), (new, after)]
            };
            for (bounds, weight) in changes {
                let Some([start, end]) = bounds.filter(|_| weight != 0) else { continue };
                output.rows.push(&stretch.stored_keys.key(entry)[length + size_of::<i64>()..]);
                output.bounds[0].push(start);
                output.bounds[1].push(end);
                output.weights.push(weight);
            }
        }
    }

    fn emit(&mut self, output: Output, snapshot: &Snapshot, emit: Emit) -> Result<()> {
        if self.spec.closing.is_some() {
            let sessions = output.sessions.iter().zip(&output.ends);
            let sessions = sessions.map(|(session, &(end, sign))| (end, session, sign));
            Schedule(&mut self.states[1]).add(snapshot, sessions)?;
        }
        let mut columns = self.decoder.rows(output.rows.iter())?;
        columns.extend(output.bounds.map(|times| Arc::new(Int64Array::from(times)) as ArrayRef));
        let rows = Changes::batch(&self.schema, fit(columns, &self.schema)?, output.weights.len())?;
        emit(Changes::weighted(rows, output.weights))
    }
}

impl Operator for AssignSessions {
    fn push(&mut self, _: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        let (columns, snapshot) = (changes.rows().columns(), cx.step.snapshot);
        let keys: Vec<_> = self.spec.keys.iter().map(|&key| columns[key].clone()).collect();
        let (keys, rows) =
            (encode_keys(&keys, changes.len())?, encode_rows(columns, changes.len())?);
        let times = micros(&columns[self.spec.time])?;
        let (mut stored_keys, timed) =
            (Packed::new(), (0..changes.len()).filter(|&row| times.is_valid(row)));
        for row in timed.clone() {
            let parts = [keys.get(row), &time_key(times.value(row)), rows.get(row)];
            stored_keys.push_with(|key| parts.iter().for_each(|part| key.extend_from_slice(part)));
        }
        let sorted = stored_keys
            .iter()
            .zip(timed)
            .map(|(key, row)| (key, keys.get(row).len(), changes.weight(row)));
        let mut sorted: Vec<Change> = sorted.collect();
        sorted.sort_unstable();

        let (mut rest, mut output) = (&sorted[..], Output::default());
        while let Some(&(_, length, _)) = rest.first() {
            let stretch = self.stretch(&mut rest, snapshot)?;
            self.compare(&stretch, length, &mut output);
            if output.weights.len() >= PIECE_ROWS || rest.is_empty() {
                self.emit(std::mem::take(&mut output), snapshot, emit)?;
            }
        }
        let state = &mut self.states[0];
        let slots = state.load(snapshot, sorted.iter().map(|change| (0, change.0)))?;
        slots
            .into_iter()
            .zip(&sorted)
            .try_for_each(|(slot, change)| state.add(slot, change.2).map(drop))
    }

    fn finish(&mut self, cx: &Context, _: Emit) -> Result<()> {
        let closing = self.spec.closing.as_ref().and_then(|end| end.open_from(cx.step.watermarks));
        let Some(open_from) = closing else { return Ok(()) };
        let ([rows, ends], snapshot) = (&mut self.states, cx.step.snapshot);
        while let Some(due) = Schedule(ends).take_due(snapshot, open_from.saturating_sub(1))? {
            let mut closed = Packed::new();
            for (session, &end) in due.items.iter().zip(&due.instants) {
                let end = [&session[..session.len() - size_of::<i64>()], &time_key(end)].concat();
                let range = KeyRange { start: session.to_vec(), end: Some(end) };
                rows.range(snapshot, 0, &range, Direction::Ascending, |key, _| {
                    closed.push(key);
                    true
                })?;
            }
            let slots = rows.load(snapshot, closed.iter().map(|key| (0, key)))?;
            slots.into_iter().for_each(|slot| rows.set(slot, None));
        }
        Ok(())
    }

    fn states(&mut self) -> &mut [KeyedState] {
        &mut self.states
    }
}

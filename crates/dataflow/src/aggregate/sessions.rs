//! Aggregating append-only rows by session, without keeping the rows.
//!
//! A session is a group whose bounds change. When rows extend it, or bridge the gap to another, its
//! partial results move to the group with the new bounds. To find those sessions, state part 1
//! holds each open one's start under its other keys and its end.
//!
//! Its [distinct](super::distinct) values are in a section of their own, under its other keys and
//! its *start*. So they stay where they are as it grows, unless a row comes before all others.
//! All of a session is freed when the watermark reaches its end.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, UInt32Array};
use arrow::compute::take;
use freshet_sql::stream::GroupKey;
use freshet_store::{Direction, KeyRange, Snapshot, successor};
use freshet_types::{Changes, Packed, Result};

use super::accumulator::Accumulators;
use super::distinct::Target;
use super::groups::Groups;
use super::{GroupBy, key_columns};
use crate::encoding::{encode_keys, micros};
use crate::operator::{Context, Emit};
use crate::schedule::{time_key, time_of};

/// The section of state part 1 that has the distinct values.
const VALUES: i64 = 1;

/// A session, by a row of the batch that has its keys.
struct Session {
    row: u32,
    span: Range<i64>,
}

impl GroupBy {
    /// The last column of `changes` holds the rows' times.
    pub(super) fn aggregate_sessions(
        &mut self,
        gap: i64,
        changes: &Changes,
        cx: &Context,
        emit: Emit,
    ) -> Result<()> {
        let (time, snapshot) = (changes.rows().num_columns() - 1, cx.step.snapshot);
        let changes = changes.filter(&arrow::compute::is_not_null(changes.rows().column(time))?)?;
        let times = micros(changes.rows().column(time))?;
        let keys = Groups::new(&key_columns(&self.spec, &changes), changes.len(), None)?;
        let mut order: Vec<u32> = (0..times.len() as u32).collect();
        order.sort_unstable_by_key(|&row| (keys.of_row[row as usize], times.value(row as usize)));
        let key_of = |row: u32| keys.keys.get(keys.of_row[row as usize] as usize);
        let end_of = |row: u32| times.value(row as usize).saturating_add(gap);
        let runs =
            order.chunk_by(|&a, &b| key_of(a) == key_of(b) && times.value(b as usize) < end_of(a));
        let (runs, at_once) = (runs.collect::<Vec<_>>(), self.groups_at_once());
        if runs.len() > at_once {
            return runs.chunks(at_once).try_for_each(|runs| {
                self.aggregate_sessions(gap, &changes.take(&runs.concat())?, cx, emit)
            });
        }

        // The sessions after the batch, the one of each row, and the stored ones that each takes in.
        let (mut merged, mut of_row, mut absorbed) =
            (Vec::<Session>::new(), vec![0; order.len()], Vec::<(Session, usize)>::new());
        for run in runs {
            let (row, span) = (run[0], times.value(run[0] as usize)..end_of(run[run.len() - 1]));
            let is_ours = |session: &Session| key_of(session.row) == key_of(row);
            if !merged.last().is_some_and(|last| is_ours(last) && span.start < last.span.end) {
                merged.push(Session { row, span: span.clone() });
            }
            let number = merged.len() - 1;
            run.iter().for_each(|&row| of_row[row as usize] = number);

            let seen =
                absorbed.last().filter(|(last, _)| is_ours(last)).map(|(last, _)| last.span.end);
            let mut range = KeyRange { start: Vec::new(), end: successor(key_of(row)) };
            range.resume_after(
                &[key_of(row), &time_key(span.start.max(seen.unwrap_or(i64::MIN)))].concat(),
            );
            let whole = &mut merged[number].span;
            whole.end = whole.end.max(span.end);
            self.states[1].range(snapshot, 0, &range, Direction::Ascending, |key, start| {
                let stored = time_of(start)..time_of(&key[key_of(row).len()..]);
                let overlaps = stored.start < span.end;
                if overlaps {
                    *whole = whole.start.min(stored.start)..whole.end.max(stored.end);
                    absorbed.push((Session { row, span: stored }, number));
                }
                overlaps
            })?;
        }

        let all = || merged.iter().chain(absorbed.iter().map(|(session, _)| session));
        let mut stored_keys = Packed::new();
        all().for_each(|session| {
            stored_keys.push_with(|key| session_key(key, key_of(session.row), session.span.end))
        });
        let slots = self.states[1].load(snapshot, stored_keys.iter().map(|key| (0, key)))?;
        slots[merged.len()..].iter().for_each(|&slot| self.states[1].set(slot, None));
        for (session, &slot) in merged.iter().zip(&slots) {
            self.states[1].set(slot, Some(&time_key(session.span.start)));
        }

        let bounds = |bound: fn(&Session) -> i64| {
            Arc::new(Int64Array::from_iter_values(all().map(bound))) as ArrayRef
        };
        let rows = all().map(|session| session.row).collect();
        let groups =
            self.group_windows(&changes, rows, [bounds(|s| s.span.start), bounds(|s| s.span.end)])?;
        let by_start = |sessions: &mut dyn Iterator<Item = &Session>| {
            let mut keys = Packed::new();
            sessions.for_each(|it| {
                keys.push_with(|key| session_key(key, key_of(it.row), it.span.start))
            });
            Groups::of_keys(keys, VALUES)
        };
        let has_moved =
            |(old, into): &&(Session, usize)| old.span.start != merged[*into].span.start;
        let moved = by_start(&mut absorbed.iter().filter(has_moved).map(|(old, _)| old));
        // The merged sessions are the first of `groups`, so their numbers are the same in both.
        let mut into = by_start(&mut merged.iter());
        self.update(&groups.keys, &groups.sections, cx, emit, |this| {
            // What follows from values that move is left behind, since they are counted anew.
            let mut partials = Packed::new();
            for (old, &group) in absorbed.iter().zip(&groups.of_row[merged.len()..]) {
                let save =
                    if has_moved(&old) { Accumulators::save_mergeable } else { Accumulators::save };
                partials.push_with(|out| save(&mut this.accumulators, group as usize, out));
            }
            this.accumulators.reset(groups.first_rows.len());
            for (old, partial) in absorbed.iter().zip(partials.iter()) {
                match has_moved(&old) {
                    true => this.accumulators.absorb_mergeable(old.1, partial)?,
                    false => this.accumulators.absorb(old.1, partial)?,
                }
            }
            into.of_row = absorbed.iter().filter(has_moved).map(|old| old.1 as u32).collect();
            let (accumulators, state) = (&mut this.accumulators, &mut this.states[1]);
            let mut target = Target { accumulators, state, snapshot };
            this.counted.iter().try_for_each(|it| it.carry(&mut target, &moved, &into))?;
            into.of_row = of_row.iter().map(|&session| session as u32).collect();
            this.add(&into, &changes, cx)
        })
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

    /// Forgets the bounds and the values of the sessions that end at `end`.
    pub(super) fn close_sessions(&mut self, end: i64, snapshot: &Snapshot) -> Result<()> {
        let mut groups = Packed::new();
        self.states[0].for_each(snapshot, end, |key, _| {
            groups.push(key);
            Ok(())
        })?;
        let columns = self.output.keys(groups.iter())?.into_iter().zip(&self.spec.keys);
        let keys = columns
            .filter_map(|(column, key)| matches!(key, GroupKey::Column(_)).then_some(column));
        let keys = encode_keys(&keys.collect::<Vec<_>>(), groups.len())?;
        let (mut stored_keys, mut by_start) = (Packed::new(), Packed::new());
        for keys in keys.iter() {
            stored_keys.push_with(|key| session_key(key, keys, end));
        }
        let state = &mut self.states[1];
        let slots = state.load(snapshot, stored_keys.iter().map(|key| (0, key)))?;
        for (slot, keys) in slots.into_iter().zip(keys.iter()) {
            if let Some(start) = state.get(slot) {
                by_start.push_with(|key| session_key(key, keys, time_of(start)));
            }
            state.set(slot, None);
        }
        let closed = Groups::of_keys(by_start, VALUES);
        self.counted.iter().try_for_each(|it| it.remove(state, snapshot, &closed, |_, _, _| ()))
    }
}

fn session_key(out: &mut Vec<u8>, keys: &[u8], bound: i64) {
    out.extend_from_slice(keys);
    out.extend_from_slice(&time_key(bound));
}

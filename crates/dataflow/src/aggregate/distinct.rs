//! The distinct values of an argument in each group.
//!
//! State: how often a value occurs, under the number of the first call with that argument, the
//! group's key and the value's key. A call sees a value when its count leaves zero, and its
//! retraction when the count returns there. Values lie in order, so the same state gives `min` and
//! `max` their next value when the current one goes, and is what lists, percentiles and modes read.
//!
//! For a `mode` that can lose rows, each value is there again: under the complement of that number,
//! the group's key, the complement of its count, and its own key.

use arrow::array::ArrayRef;
use freshet_sql::postgres::Summary;
use freshet_sql::stream::{AggregateCall, AggregateFunction, Node};
use freshet_store::{ByteMap, Direction, KeyRange, KeyedState, Snapshot, varint};
use freshet_types::{Changes, Error, Packed, Result};

use super::accumulator::{Accumulators, Rows};
use super::groups::Groups;
use crate::encoding::ValueCodec;

/// A change in how often a value occurs in a group.
pub(super) struct Change<'a> {
    pub group: usize,
    /// Its key.
    pub value: &'a [u8],
    pub before: i64,
    pub after: i64,
}

/// The values of one argument in the groups of a batch, with that batch counted in.
pub(super) struct Values<'a> {
    state: &'a KeyedState,
    snapshot: &'a Snapshot,
    groups: &'a Groups,
    /// That of the first call with this argument.
    number: i64,
    /// The key of each row's value.
    keys: Packed,
    /// For each group and value whose count changed: a row with them, and the old and new count.
    changed: Vec<(usize, i64, i64)>,
}

impl<'a> Values<'a> {
    /// Updates the count of each value of `column`.
    fn count(
        state: &'a mut KeyedState,
        snapshot: &'a Snapshot,
        (argument, groups): (&Counted, &'a Groups),
        column: &ArrayRef,
        weights: Option<&[i64]>,
    ) -> Result<Self> {
        let (number, keys) = (argument.number(), argument.codec.encode(column)?);
        // For each distinct group and value: a row that has them, and the sum of their weights.
        let (mut stored, mut sums, mut bytes) = (ByteMap::default(), Vec::new(), Vec::new());
        Rows { groups: &groups.of_row, weights }.each_value(column, |row, group, weight| {
            prefix(number, groups.keys.get(group), &mut bytes);
            bytes.extend_from_slice(keys.get(row));
            match sums.get_mut(stored.intern(&bytes) as usize) {
                Some((_, sum)) => *sum += weight,
                None => sums.push((row, weight)),
            }
        });

        let sections = sums.iter().map(|&(row, _)| groups.sections[groups.of_row[row] as usize]);
        let slots = state.load(snapshot, sections.zip(stored.keys()))?;
        let mut changed = Vec::with_capacity(slots.len());
        for (slot, (row, sum)) in slots.into_iter().zip(sums).filter(|(_, (_, sum))| *sum != 0) {
            let before = state.add(slot, sum)?;
            if before + sum < 0 {
                return Err(Error::internal(
                    "an aggregate retracted a value that it does not hold",
                ));
            }
            changed.push((row, before, before + sum));
        }
        if argument.is_ranked {
            let (mut ranks, mut moves) = (Packed::new(), Vec::new());
            for &(row, before, after) in &changed {
                let group = groups.of_row[row];
                for (count, weight) in [(before, -1), (after, 1)].into_iter().filter(|it| it.0 > 0)
                {
                    prefix(!number, groups.keys.get(group as usize), &mut bytes);
                    rank(count, keys.get(row), &mut bytes);
                    ranks.push(&bytes);
                    moves.push((groups.sections[group as usize], weight));
                }
            }
            let slots = state.load(snapshot, moves.iter().map(|it| it.0).zip(ranks.iter()))?;
            for (slot, (_, weight)) in slots.into_iter().zip(moves) {
                state.add(slot, weight)?;
            }
        }
        Ok(Values { state, snapshot, groups, number, keys, changed })
    }

    /// The net change of each value in each group.
    pub fn changes(&self) -> impl Iterator<Item = Change<'_>> + Clone {
        self.changed.iter().map(|&(row, before, after)| {
            let group = self.groups.of_row[row] as usize;
            Change { group, value: self.keys.get(row), before, after }
        })
    }

    /// Each group that has a change, once.
    pub fn changed_groups(&self) -> impl Iterator<Item = usize> {
        let mut seen = vec![false; self.groups.first_rows.len()];
        let groups = self.changes().map(|change| change.group);
        groups.filter(move |&group| !std::mem::replace(&mut seen[group], true))
    }

    /// Calls `visit` with the key and count of a group's values, for as long as it returns true:
    /// ascending from `start`, or descending from the one before that.
    pub fn scan(
        &self,
        group: usize,
        start: &[u8],
        direction: Direction,
        mut visit: impl FnMut(&[u8], i64) -> bool,
    ) -> Result<()> {
        let mut head = Vec::new();
        prefix(self.number, self.groups.keys.get(group), &mut head);
        let (mut range, start) = (KeyRange::prefix(&head), [&head, start].concat());
        match direction {
            Direction::Ascending => range.start = start,
            Direction::Descending => range.end = Some(start),
        }
        let (section, mut goes_on) = (self.groups.sections[group], Ok(true));
        self.state.range(self.snapshot, section, &range, direction, |key, mut count| {
            goes_on = varint::take(&mut count).map(|count| visit(&key[head.len()..], count));
            matches!(goes_on, Ok(true))
        })?;
        goes_on.map(drop)
    }

    /// The key and count of the first of a group's most frequent values, given that none is ahead
    /// of where `lost` was. Starting there skips the tombstones of earlier leaders.
    pub fn most_frequent(&self, lost: &Change) -> Result<Option<(Vec<u8>, i64)>> {
        let mut head = Vec::new();
        prefix(!self.number, self.groups.keys.get(lost.group), &mut head);
        let mut range = KeyRange::prefix(&head);
        rank(lost.before, lost.value, &mut range.start);
        let section = self.groups.sections[lost.group];
        let first = self.state.neighbour(self.snapshot, section, &range, Direction::Ascending)?;
        Ok(first.and_then(|key| {
            let (count, value) = key[head.len()..].split_first_chunk()?;
            Some((value.to_vec(), !i64::from_be_bytes(*count)))
        }))
    }
}

/// Makes `out` what the stored keys of a group's values begin with.
fn prefix(number: i64, group: &[u8], out: &mut Vec<u8>) {
    out.clear();
    varint::put(out, number);
    out.extend_from_slice(group);
}

/// Appends what orders a value among those of its group by count, the most frequent first.
fn rank(count: i64, value: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(&(!count).to_be_bytes());
    out.extend_from_slice(value);
}

/// An argument whose values are counted.
pub(super) struct Counted {
    /// The calls that have it. The first gives it its number.
    calls: Vec<usize>,
    column: usize,
    codec: ValueCodec,
    /// Whether its values are stored by count too.
    is_ranked: bool,
}

impl Counted {
    /// Those of `calls`, over the rows of `input`.
    pub fn all(calls: &[AggregateCall], input: &Node) -> Result<Vec<Counted>> {
        let mut all = Vec::<Counted>::new();
        for (number, call) in calls.iter().enumerate() {
            let Some(column) = call.argument.filter(|_| call.counts_values()) else { continue };
            let is_extreme =
                matches!(call.function, AggregateFunction::Min | AggregateFunction::Max);
            let codec = ValueCodec::new(input.schema.field(column).data_type(), is_extreme)?;
            let is_ranked = call.function == AggregateFunction::Summary(Summary::Mode)
                && !input.properties.append_only;
            let is_same =
                |it: &&mut Counted| it.column == column && it.codec.is_exact() == codec.is_exact();
            match all.iter_mut().find(is_same) {
                Some(same) => {
                    same.calls.push(number);
                    same.is_ranked |= is_ranked;
                }
                None => all.push(Counted { calls: vec![number], column, codec, is_ranked }),
            }
        }
        Ok(all)
    }

    fn number(&self) -> i64 {
        self.calls[0] as i64
    }

    /// Counts the values of `changes`, and tells the calls.
    pub fn add(&self, to: &mut Target, groups: &Groups, changes: &Changes) -> Result<()> {
        self.feed(to, groups, changes.rows().column(self.column), changes.weights())
    }

    /// Moves the values of each group of `from` to the group of `into` that is its row's.
    pub fn carry(&self, to: &mut Target, from: &Groups, into: &Groups) -> Result<()> {
        let (mut values, mut of_row, mut weights) = (Packed::new(), Vec::new(), Vec::new());
        self.remove(to.state, to.snapshot, from, |group, value, count| {
            values.push(value);
            of_row.push(into.of_row[group]);
            weights.push(count);
        })?;
        let groups = Groups { of_row, ..into.clone() };
        self.feed(to, &groups, &self.codec.decode(values.iter())?, Some(&weights))
    }

    /// Deletes the values of `groups`, showing `visit` the group, key and count of each.
    pub fn remove(
        &self,
        state: &mut KeyedState,
        snapshot: &Snapshot,
        groups: &Groups,
        mut visit: impl FnMut(usize, &[u8], i64),
    ) -> Result<()> {
        let (mut head, mut keys, mut owners) = (Vec::new(), Packed::new(), Vec::new());
        for (group, (section, key)) in groups.iter().enumerate() {
            prefix(self.number(), key, &mut head);
            state.range(
                snapshot,
                section,
                &KeyRange::prefix(&head),
                Direction::Ascending,
                |key, _| {
                    keys.push(key);
                    owners.push((group, head.len()));
                    true
                },
            )?;
        }
        let sections = owners.iter().map(|&(group, _)| groups.sections[group]);
        let slots = state.load(snapshot, sections.zip(keys.iter()))?;
        for ((slot, key), (group, head)) in slots.into_iter().zip(keys.iter()).zip(owners) {
            visit(group, &key[head..], varint::take(&mut state.get(slot).unwrap_or_default())?);
            state.set(slot, None);
        }
        Ok(())
    }

    fn feed(
        &self,
        to: &mut Target,
        groups: &Groups,
        column: &ArrayRef,
        weights: Option<&[i64]>,
    ) -> Result<()> {
        let values = Values::count(to.state, to.snapshot, (self, groups), column, weights)?;
        let moved = values.changes().filter(|change| change.before == 0 || change.after == 0);
        let (of_value, weights): (Vec<_>, Vec<_>) =
            moved.clone().map(|it| (it.group as u32, (it.after - it.before).signum())).unzip();
        // Equal values may differ, as 0 and -0 do; both directions must see the same one.
        let moved = self.codec.decode(moved.map(|change| change.value))?;
        let rows = Rows { groups: &of_value, weights: Some(&weights) };
        for &call in &self.calls {
            if let Some(accumulator) = &mut to.accumulators.calls[call].1 {
                accumulator.add(rows, &moved)?;
                accumulator.follow(&values)?;
            }
        }
        Ok(())
    }
}

/// Where values are counted, and who is told.
pub(super) struct Target<'a> {
    pub accumulators: &'a mut Accumulators,
    pub state: &'a mut KeyedState,
    pub snapshot: &'a Snapshot,
}

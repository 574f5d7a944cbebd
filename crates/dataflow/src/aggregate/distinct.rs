//! The distinct values of an argument in each group.
//!
//! State: how often a value occurs, under the number of the first call with that argument, the
//! group's key and the value's key. A call sees a value when its count leaves zero, and its
//! retraction when the count returns there. Values lie in order, so the same state gives `min` and
//! `max` their next value when the current one goes, and is what lists, percentiles and modes read.

use arrow::array::ArrayRef;
use freshet_sql::stream::AggregateFunction;
use freshet_store::{ByteMap, Direction, KeyRange, KeyedState, Snapshot, varint};
use freshet_types::{Changes, Error, Packed, Result};

use super::accumulator::{Accumulators, Rows};
use super::groups::Groups;
use crate::encoding::ValueCodec;
use crate::operator::Context;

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
    number: usize,
    /// The key of each row's value.
    keys: Packed,
    /// For each group and value whose count changed: a row with them, and the old and new count.
    changed: Vec<(usize, i64, i64)>,
}

impl<'a> Values<'a> {
    /// Updates the count of each value of `column`, whose `keys` are given.
    fn count(
        state: &'a mut KeyedState,
        snapshot: &'a Snapshot,
        (number, groups): (usize, &'a Groups),
        (column, keys): (&ArrayRef, Packed),
        weights: Option<&[i64]>,
    ) -> Result<Self> {
        // For each distinct group and value: a row that has them, and the sum of their weights.
        let (mut stored, mut sums, mut bytes) = (ByteMap::default(), Vec::new(), Vec::new());
        Rows { groups: &groups.of_row, weights }.each_value(column, |row, group, weight| {
            prefix(number, groups, group, &mut bytes);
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
        prefix(self.number, self.groups, group, &mut head);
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
}

/// Makes `out` what the stored keys of a group's values begin with.
fn prefix(number: usize, groups: &Groups, group: usize, out: &mut Vec<u8>) {
    out.clear();
    varint::put(out, number as i64);
    out.extend_from_slice(groups.keys.key(group as u32));
}

/// Feeds `changes` to the calls that count values.
pub(super) fn add(
    accumulators: &mut Accumulators,
    state: &mut KeyedState,
    groups: &Groups,
    changes: &Changes,
    cx: &Context,
) -> Result<()> {
    let codec =
        |column: usize, exact| ValueCodec::new(changes.rows().column(column).data_type(), exact);
    let mut arguments = Vec::new();
    for (call, _) in &accumulators.calls {
        let is_extreme = matches!(call.function, AggregateFunction::Min | AggregateFunction::Max);
        let argument = call.argument.filter(|_| call.counts_values());
        let argument =
            argument.map(|column| Ok::<_, Error>((column, codec(column, is_extreme)?.is_exact())));
        arguments.push(argument.transpose()?);
    }
    for (number, &argument) in arguments.iter().enumerate() {
        let Some((column, exact)) = argument.filter(|_| !arguments[..number].contains(&argument))
        else {
            continue;
        };
        let (codec, column) = (codec(column, exact)?, changes.rows().column(column));
        let keys = (column, codec.encode(column)?);
        let values =
            Values::count(state, cx.step.snapshot, (number, groups), keys, changes.weights())?;

        let moved = values.changes().filter(|change| change.before == 0 || change.after == 0);
        let (of_value, weights): (Vec<_>, Vec<_>) =
            moved.clone().map(|it| (it.group as u32, (it.after - it.before).signum())).unzip();
        // Equal values may differ, as 0 and -0 do; both directions must see the same one.
        let moved = codec.decode(moved.map(|change| change.value))?;
        let rows = Rows { groups: &of_value, weights: Some(&weights) };
        for ((_, accumulator), same) in accumulators.calls.iter_mut().zip(&arguments) {
            if let Some(accumulator) = accumulator.as_mut().filter(|_| *same == argument) {
                accumulator.add(rows, &moved)?;
                accumulator.follow(&values)?;
            }
        }
    }
    Ok(())
}

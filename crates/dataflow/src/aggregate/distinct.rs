//! The distinct values of an argument in each group.
//!
//! State: how often a value occurs, under the number of the first call with that argument, the
//! group's key and the value's key. A call sees a value when its count leaves zero, and its
//! retraction when the count returns there. Values lie in order, so the same state gives `min` and
//! `max` their next value when the current one goes.

use arrow::array::ArrayRef;
use freshet_sql::stream::AggregateFunction;
use freshet_store::{ByteMap, Direction, KeyRange, KeyedState, varint};
use freshet_types::{Changes, Error, Packed, Result};

use super::accumulator::{Accumulators, Rows};
use super::groups::Groups;
use crate::encoding::ValueCodec;
use crate::operator::Context;

/// The values that entered or left their groups.
#[derive(Default)]
struct Transitions {
    groups: Vec<u32>,
    values: Packed,
    weights: Vec<i64>,
}

/// Feeds `changes` to the calls that see only distinct values.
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
        let argument = call.argument.filter(|_| call.distinct);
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
        let prefix = |group: usize, out: &mut Vec<u8>| {
            out.clear();
            varint::put(out, number as i64);
            out.extend_from_slice(groups.keys.key(group as u32));
        };
        let transitions = count(state, groups, changes, column, &codec, prefix, cx)?;
        // Equal values may differ, as 0 and -0 do; both directions must see the same one.
        let values = codec.decode(transitions.values.iter())?;

        let mut next = |group: usize, lost: &[u8], direction: Direction| {
            let mut start = Vec::new();
            prefix(group, &mut start);
            let (mut range, lost) = (KeyRange::prefix(&start), [&start, lost].concat());
            // Starting at the lost value skips the tombstones of those that were lost before it.
            match direction {
                Direction::Ascending => range.start = lost,
                Direction::Descending => range.end = Some(lost),
            }
            let key =
                state.neighbour(cx.step.snapshot, groups.sections[group], &range, direction)?;
            Ok(key.map(|mut key| key.split_off(start.len())))
        };
        let rows = Rows { groups: &transitions.groups, weights: Some(&transitions.weights) };
        for ((_, accumulator), same) in accumulators.calls.iter_mut().zip(&arguments) {
            if let Some(accumulator) = accumulator.as_mut().filter(|_| *same == argument) {
                accumulator.add(rows, &values)?;
                accumulator.refill(&mut next)?;
            }
        }
    }
    Ok(())
}

/// Updates the count of each value of `column`.
fn count(
    state: &mut KeyedState,
    groups: &Groups,
    changes: &Changes,
    column: &ArrayRef,
    codec: &ValueCodec,
    prefix: impl Fn(usize, &mut Vec<u8>),
    cx: &Context,
) -> Result<Transitions> {
    let values = codec.encode(column)?;
    // For each distinct group and value: a row that has them, and the sum of their weights.
    let (mut keys, mut sums, mut bytes) = (ByteMap::default(), Vec::new(), Vec::new());
    let rows = Rows { groups: &groups.of_row, weights: changes.weights() };
    rows.each_value(column, |row, group, weight| {
        prefix(group, &mut bytes);
        bytes.extend_from_slice(values.get(row));
        match sums.get_mut(keys.intern(&bytes) as usize) {
            Some((_, sum)) => *sum += weight,
            None => sums.push((row, weight)),
        }
    });

    let sections = sums.iter().map(|&(row, _)| groups.sections[groups.of_row[row] as usize]);
    let slots = state.load(cx.step.snapshot, sections.zip(keys.keys()))?;
    let mut transitions = Transitions::default();
    for (slot, (row, sum)) in slots.into_iter().zip(sums) {
        let before = state.add(slot, sum)?;
        let after = before + sum;
        if after < 0 {
            return Err(Error::internal("an aggregate retracted a value that it does not hold"));
        }
        if (before == 0) != (after == 0) {
            transitions.groups.push(groups.of_row[row]);
            transitions.values.push(values.get(row));
            transitions.weights.push(sum.signum());
        }
    }
    Ok(transitions)
}

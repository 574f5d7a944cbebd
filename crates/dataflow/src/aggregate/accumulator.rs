//! What an aggregate function must provide, and all the functions of one `GROUP BY` together.
//!
//! An accumulator holds the groups of one batch, in columns. Its result must depend only on the
//! weighted values added, not on their order or batching, and retracting a value must undo adding
//! it exactly. Only a [user's](super::fold) is exempt. Its saved bytes are part of the format on disk.

use std::any::Any;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BinaryArray};
use arrow::datatypes::{DataType, Schema};
use freshet_sql::postgres::Summary;
use freshet_sql::stream::{Aggregate, AggregateCall, AggregateFunction};
use freshet_store::{Direction, varint};
use freshet_types::{Changes, Error, Result};

use super::count::Count;
use super::distinct::Values;
use super::extreme::Extreme;
use super::float_sum::FloatSum;
use super::fold::Folded;
use super::interval_sum::IntervalSum;
use super::list::List;
use super::moments::GroupMoments;
use super::number_extreme;
use super::ranked::{Mode, Percentile};
use super::results::Results;
use super::sum::Sum;
use crate::operator::too_many_rows;

pub(super) trait Accumulator: Any + Send {
    /// Starts over with this many groups, all empty.
    fn reset(&mut self, groups: usize);

    /// Adds empty groups until there are this many. Only for a function whose states merge.
    fn grow(&mut self, _groups: usize) -> Result<()> {
        Err(Error::internal("an aggregate cannot be computed in parts"))
    }

    /// About how much memory the groups take, for a function that can [`grow`](Self::grow).
    fn memory(&self) -> usize {
        0
    }

    /// Adds each value that is not NULL to its group.
    fn add(&mut self, rows: Rows, values: &ArrayRef) -> Result<()>;

    /// Catches up with the stored count of each value, if it takes a look at those.
    fn follow(&mut self, _values: &Values) -> Result<()> {
        Ok(())
    }

    /// Appends the state of a group.
    fn save(&mut self, group: usize, out: &mut Vec<u8>);

    /// Reads one saved state from the front of `saved`, and merges it into a group.
    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()>;

    /// The result of each group. One that does not fit the type is noted in `overflowed`.
    fn results(&mut self, overflowed: &mut Vec<usize>) -> Result<ArrayRef>;
}

pub(super) fn create(
    function: &AggregateFunction,
    is_distinct: bool,
    argument: &DataType,
    result: &DataType,
) -> Result<Boxed> {
    use AggregateFunction::{Avg, Count as CountRows, Max, Min, Sum as Total};
    use DataType::{Decimal128, Float32, Float64, Int16, Int32, Int64, Interval};
    let mean = *function == Avg;
    Ok(match (function, argument) {
        (CountRows, _) => Box::new(Count::default()),
        (Min | Max, _) => {
            let first = if *function == Min { Direction::Ascending } else { Direction::Descending };
            match number_extreme::create(first, argument).filter(|_| !is_distinct) {
                Some(of_numbers) => of_numbers,
                None => Box::new(Extreme::new(first, argument)?),
            }
        }
        (AggregateFunction::Summary(summary), _) => match *summary {
            Summary::Moments => Box::new(GroupMoments::default()),
            Summary::List | Summary::Bag => Box::new(List::new(is_distinct)?),
            Summary::Percentile(place) => Box::new(Percentile::new(place)),
            Summary::Mode => Box::new(Mode::default()),
        },
        (AggregateFunction::Fold(fold, inputs), _) => Box::new(Folded::new(fold, inputs)?),
        (Total | Avg, Int16 | Int32 | Int64 | Decimal128(..)) => {
            Box::new(Sum::new(mean, argument, result))
        }
        (Total | Avg, Float32 | Float64) => Box::new(FloatSum::new(mean, result)),
        (Total | Avg, Interval(_)) => Box::new(IntervalSum::new(mean)),
        (Total | Avg, _) => {
            let name = function.name();
            return Err(Error::unsupported(format!("{name}() of {argument} in a continuous view")));
        }
    })
}

pub(super) type Boxed = Box<dyn Accumulator>;

/// The group and weight of each row of a batch.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    pub groups: &'a [u32],
    pub weights: Option<&'a [i64]>,
}

impl Rows<'_> {
    /// Calls `add` with the index, group and weight of each row whose value is not NULL.
    #[inline]
    pub fn each_value(self, values: &dyn Array, mut add: impl FnMut(usize, usize, i64)) {
        match (values.logical_nulls(), self.weights) {
            (None, None) => {
                self.groups
                    .iter()
                    .enumerate()
                    .for_each(|(row, &group)| add(row, group as usize, 1));
            }
            (nulls, weights) => {
                for (row, &group) in self.groups.iter().enumerate() {
                    if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                        add(row, group as usize, weights.map_or(1, |weights| weights[row]));
                    }
                }
            }
        }
    }
}

/// The number of rows of each group, and an accumulator for each call that has an argument.
pub(super) struct Accumulators {
    rows: Vec<i64>,
    pub calls: Vec<(AggregateCall, Option<Boxed>)>,
}

impl Accumulators {
    pub fn new(spec: &Aggregate, input: &Schema, output: &Schema) -> Result<Self> {
        let results = &output.fields()[spec.keys.len()..];
        let calls = spec.calls.iter().zip(results).map(|(call, result)| {
            let argument = call.argument.map(|column| input.field(column).data_type());
            let accumulator =
                argument.map(|ty| create(&call.function, call.distinct, ty, result.data_type()));
            Ok((call.clone(), accumulator.transpose()?))
        });
        Ok(Accumulators { rows: Vec::new(), calls: calls.collect::<Result<_>>()? })
    }

    pub fn reset(&mut self, groups: usize) {
        zero(&mut self.rows, groups);
        self.each().for_each(|accumulator| accumulator.reset(groups));
    }

    pub fn grow(&mut self, groups: usize) -> Result<()> {
        self.rows.resize(groups, 0);
        self.each().try_for_each(|accumulator| accumulator.grow(groups))
    }

    pub fn memory(&self) -> usize {
        let each = self.calls.iter().filter_map(|(_, accumulator)| accumulator.as_ref());
        size_of_val(&self.rows[..]) + each.map(|accumulator| accumulator.memory()).sum::<usize>()
    }

    /// Adds the rows to their groups, for all calls but those that see only distinct values.
    pub fn add(&mut self, groups: &[u32], changes: &Changes) -> Result<()> {
        let counts = &mut self.rows[..];
        match changes.weights() {
            None => groups.iter().for_each(|&group| counts[group as usize] += 1),
            Some(weights) => {
                for (&group, &weight) in groups.iter().zip(weights) {
                    add_rows(&mut counts[group as usize], weight)?;
                }
            }
        }
        let rows = Rows { groups, weights: changes.weights() };
        for (call, accumulator) in self.calls.iter_mut().filter(|(call, _)| !call.counts_values()) {
            if let (Some(column), Some(accumulator)) = (call.argument, accumulator) {
                accumulator.add(rows, changes.rows().column(column))?;
            }
        }
        Ok(())
    }

    /// Whether each group has rows.
    pub fn have_rows(&self) -> Result<Vec<bool>> {
        if self.rows.iter().any(|&rows| rows < 0) {
            return Err(Error::internal("an aggregate retracted a row that it does not hold"));
        }
        Ok(self.rows.iter().map(|&rows| rows > 0).collect())
    }

    #[inline]
    pub fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        varint::put(out, self.rows[group]);
        self.each().for_each(|accumulator| accumulator.save(group, out));
    }

    #[inline]
    pub fn absorb(&mut self, group: usize, mut saved: &[u8]) -> Result<()> {
        add_rows(&mut self.rows[group], varint::take(&mut saved)?)?;
        self.each().try_for_each(|accumulator| accumulator.absorb(group, &mut saved))
    }

    /// Like `save`, without the calls that count values.
    pub fn save_mergeable(&mut self, group: usize, out: &mut Vec<u8>) {
        varint::put(out, self.rows[group]);
        self.mergeable().for_each(|accumulator| accumulator.save(group, out));
    }

    /// Like `absorb`, for what `save_mergeable` wrote.
    pub fn absorb_mergeable(&mut self, group: usize, mut saved: &[u8]) -> Result<()> {
        add_rows(&mut self.rows[group], varint::take(&mut saved)?)?;
        self.mergeable().try_for_each(|accumulator| accumulator.absorb(group, &mut saved))
    }

    /// The results of all groups, of which only those marked in `exists` mean anything.
    pub fn results(&mut self, exists: Vec<bool>) -> Result<Results> {
        let mut overflowed = Vec::new();
        let columns = self.calls.iter_mut().map(|(_, accumulator)| match accumulator {
            Some(accumulator) => accumulator.results(&mut overflowed),
            None => Ok(super::count::column(&self.rows)),
        });
        Ok(Results::new(columns.collect::<Result<_>>()?, exists, overflowed))
    }

    pub fn each(&mut self) -> impl Iterator<Item = &mut Boxed> {
        self.calls.iter_mut().filter_map(|(_, accumulator)| accumulator.as_mut())
    }

    fn mergeable(&mut self) -> impl Iterator<Item = &mut Boxed> {
        let calls = self.calls.iter_mut().filter(|(call, _)| !call.counts_values());
        calls.filter_map(|(_, accumulator)| accumulator.as_mut())
    }
}

/// No accumulator counts more values than its group has rows, so this one check covers them all.
#[inline]
fn add_rows(rows: &mut i64, more: i64) -> Result<()> {
    *rows = rows.checked_add(more).ok_or_else(too_many_rows)?;
    Ok(())
}

/// A column of `bytea`.
pub(super) fn binary<'a>(values: impl Iterator<Item = Option<&'a [u8]>>) -> ArrayRef {
    Arc::new(values.collect::<BinaryArray>())
}

/// Makes `column` hold `groups` default values.
pub(super) fn zero<T: Clone + Default>(column: &mut Vec<T>, groups: usize) {
    column.clear();
    column.resize(groups, T::default());
}

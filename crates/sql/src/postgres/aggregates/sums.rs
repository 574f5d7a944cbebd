//! The running state of `sum` and `avg`: a sum and a count for each group.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowNativeTypeOp, ArrowPrimitiveType, AsArray, BooleanArray, Int64Array,
    PrimitiveArray,
};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::datatypes::Int64Type;
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};
use freshet_types::Result;

use super::addend::Addend;
use super::total::{Kind, Total};
use crate::planner::to_datafusion;

/// What a single group needs beyond DataFusion's interface for many.
pub(super) trait Groups: GroupsAccumulator + Sync + std::fmt::Debug {
    /// Adds the values of a column to group 0, or takes them out again.
    fn change(&mut self, column: &ArrayRef, adds: bool) -> DataFusionResult<()>;

    /// The result for group 0, which stays as it is.
    fn peek(&self) -> DataFusionResult<ScalarValue>;
}

#[derive(Debug)]
pub(super) struct Sums<T: ArrowPrimitiveType> {
    total: Total,
    widen: fn(&ArrayRef) -> Result<ScalarBuffer<T::Native>>,
    sums: Vec<T::Native>,
    counts: Vec<i64>,
}

impl<T: ArrowPrimitiveType<Native: Addend> + std::fmt::Debug> Sums<T> {
    pub fn boxed(
        total: &Total,
        groups: usize,
        widen: fn(&ArrayRef) -> Result<ScalarBuffer<T::Native>>,
    ) -> Box<dyn Groups> {
        Box::new(Self {
            total: total.clone(),
            widen,
            sums: vec![T::Native::EMPTY; groups],
            counts: vec![0; groups],
        })
    }

    fn grow(&mut self, groups: usize) {
        self.sums.resize(groups, T::Native::EMPTY);
        self.counts.resize(groups, 0);
    }

    /// Adds each sum, of so many values, to its group.
    fn add(
        &mut self,
        parts: impl Iterator<Item = (usize, T::Native, i64)>,
    ) -> DataFusionResult<()> {
        let (kind, sums, mut overflows) = (self.total.kind, &mut self.sums[..], false);
        let counts = &mut self.counts[..sums.len()];
        for (group, sum, count) in parts {
            sums[group] = combine(kind, (sums[group], counts[group]), sum, &mut overflows);
            counts[group] += count;
        }
        if overflows { Err(self.total.overflow()) } else { Ok(()) }
    }

    /// Adds each of `values`, or those in `rows`, to its group.
    fn add_each<V: Copy + Into<T::Native>>(
        &mut self,
        groups: &[usize],
        values: &[V],
        rows: Option<NullBuffer>,
    ) -> DataFusionResult<()> {
        match rows {
            Some(rows) => {
                self.add(rows.valid_indices().map(|row| (groups[row], values[row].into(), 1)))
            }
            None => self.add(groups.iter().zip(values).map(|(&at, &value)| (at, value.into(), 1))),
        }
    }

    /// Adds all of `column` to one group, whose state stays in registers meanwhile.
    fn add_to(&mut self, group: usize, column: &ArrayRef) -> DataFusionResult<()> {
        if !self.total.is_extreme()
            && let Some(total) = T::Native::narrow(column).and_then(|it| T::Native::total(&it))
        {
            return self.add([(group, total, column.len() as i64)].into_iter());
        }
        let values = (self.widen)(column).map_err(to_datafusion)?;
        let (kind, mut overflows) = (self.total.kind, false);
        let (mut sum, mut count) = (self.sums[group], self.counts[group]);
        for &value in &values {
            (sum, count) = (combine(kind, (sum, count), value, &mut overflows), count + 1);
        }
        (self.sums[group], self.counts[group]) = (sum, count);
        if overflows { Err(self.total.overflow()) } else { Ok(()) }
    }

    fn column(sums: impl Into<ScalarBuffer<T::Native>>, counts: &[i64]) -> ArrayRef {
        Arc::new(PrimitiveArray::<T>::new(
            sums.into(),
            Some(counts.iter().map(|count| *count > 0).collect()),
        ))
    }
}

/// What a sum of `count` values becomes with `more`.
#[inline]
fn combine<N: Addend>(kind: Kind, (sum, count): (N, i64), more: N, overflows: &mut bool) -> N {
    match kind {
        Kind::Sum | Kind::Average => {
            let (sum, overflowed) = sum.plus(more);
            *overflows |= overflowed;
            sum
        }
        Kind::Least if count > 0 && sum.order(more).is_lt() => sum,
        Kind::Greatest if count > 0 && sum.order(more).is_gt() => sum,
        Kind::Least | Kind::Greatest => more,
    }
}

/// The rows that are not NULL and pass the filter; `None` for all.
fn counted(column: &ArrayRef, filter: Option<&BooleanArray>) -> Option<NullBuffer> {
    let passed = filter.map(|filter| NullBuffer::new(filter.values().clone()));
    let passed = NullBuffer::union(passed.as_ref(), filter.and_then(Array::nulls));
    NullBuffer::union(column.nulls(), passed.as_ref())
}

impl<T: ArrowPrimitiveType<Native: Addend> + std::fmt::Debug> GroupsAccumulator for Sums<T> {
    fn update_batch(
        &mut self,
        columns: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> DataFusionResult<()> {
        self.grow(group_count);
        let (column, rows) = (&columns[0], counted(&columns[0], filter));
        // As when rows are grouped by the time of their arrival.
        if let (None, [first, rest @ ..]) = (&rows, groups)
            && rest.iter().all(|group| group == first)
        {
            return self.add_to(*first, column);
        }
        match T::Native::narrow(column) {
            Some(values) => self.add_each(groups, &values[..], rows),
            None => self.add_each(groups, &(self.widen)(column).map_err(to_datafusion)?[..], rows),
        }
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> DataFusionResult<()> {
        self.grow(group_count);
        let (sums, counts) = (states[0].as_primitive::<T>(), states[1].as_primitive::<Int64Type>());
        let filled = (0..groups.len()).filter(|row| sums.is_valid(*row));
        self.add(filled.map(|row| (groups[row], sums.value(row), counts.value(row))))
    }

    fn state(&mut self, emit: EmitTo) -> DataFusionResult<Vec<ArrayRef>> {
        let counts = emit.take_needed(&mut self.counts);
        Ok(vec![
            Self::column(emit.take_needed(&mut self.sums), &counts),
            Arc::new(Int64Array::from(counts)),
        ])
    }

    fn evaluate(&mut self, emit: EmitTo) -> DataFusionResult<ArrayRef> {
        let counts = emit.take_needed(&mut self.counts);
        self.total
            .finish(Self::column(emit.take_needed(&mut self.sums), &counts), &counts)
            .map_err(to_datafusion)
    }

    fn convert_to_state(
        &self,
        columns: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> DataFusionResult<Vec<ArrayRef>> {
        let sums = PrimitiveArray::<T>::new(
            (self.widen)(&columns[0]).map_err(to_datafusion)?,
            counted(&columns[0], filter),
        );
        Ok(vec![Arc::new(sums), Arc::new(Int64Array::from_value(1, columns[0].len()))])
    }

    fn size(&self) -> usize {
        self.sums.capacity() * size_of::<T::Native>() + self.counts.capacity() * size_of::<i64>()
    }
}

impl<T: ArrowPrimitiveType<Native: Addend> + std::fmt::Debug> Groups for Sums<T> {
    fn change(&mut self, column: &ArrayRef, adds: bool) -> DataFusionResult<()> {
        self.grow(1);
        if adds && column.null_count() == 0 {
            return self.add_to(0, column);
        }
        let addends = (self.widen)(column).map_err(to_datafusion)?;
        let change = |row: usize| match adds {
            true => (0, addends[row], 1),
            false => (0, addends[row].neg_wrapping(), -1),
        };
        match column.nulls() {
            Some(rows) => self.add(rows.valid_indices().map(change)),
            None => self.add((0..addends.len()).map(change)),
        }
    }

    fn peek(&self) -> DataFusionResult<ScalarValue> {
        let counts = [self.counts.first().copied().unwrap_or(0)];
        let sums = Self::column(vec![self.sums.first().copied().unwrap_or_default()], &counts);
        ScalarValue::try_from_array(&self.total.finish(sums, &counts).map_err(to_datafusion)?, 0)
    }
}

/// For a query without `GROUP BY`, and for a window frame.
#[derive(Debug)]
pub(super) struct OneGroup(pub Box<dyn Groups>);

impl Accumulator for OneGroup {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        self.0.change(&columns[0], true)
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        self.0.change(&columns[0], false)
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> DataFusionResult<()> {
        self.0.merge_batch(states, &vec![0; states[0].len()], 1)
    }

    fn state(&mut self) -> DataFusionResult<Vec<ScalarValue>> {
        self.0.state(EmitTo::All)?.iter().map(|part| ScalarValue::try_from_array(part, 0)).collect()
    }

    fn evaluate(&mut self) -> DataFusionResult<ScalarValue> {
        self.0.peek()
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.0.size()
    }
}

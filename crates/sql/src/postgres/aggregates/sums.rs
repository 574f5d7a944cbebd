//! The running state of `sum` and `avg`: a sum and a count for each group.

use std::cmp::Ordering;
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
    order: fn(T::Native, T::Native) -> Ordering,
    widen: fn(&ArrayRef) -> Result<ScalarBuffer<T::Native>>,
    sums: Vec<T::Native>,
    counts: Vec<i64>,
}

impl<T: ArrowPrimitiveType + std::fmt::Debug> Sums<T> {
    pub fn boxed(
        total: &Total,
        groups: usize,
        order: fn(T::Native, T::Native) -> Ordering,
        widen: fn(&ArrayRef) -> Result<ScalarBuffer<T::Native>>,
    ) -> Box<dyn Groups> {
        Box::new(Self {
            total: total.clone(),
            order,
            widen,
            sums: vec![T::Native::ZERO; groups],
            counts: vec![0; groups],
        })
    }

    fn grow(&mut self, groups: usize) {
        self.sums.resize(groups, T::Native::ZERO);
        self.counts.resize(groups, 0);
    }

    #[inline]
    fn add(&mut self, group: usize, sum: T::Native, count: i64) -> DataFusionResult<()> {
        let so_far = self.sums[group];
        self.sums[group] = match self.total.kind {
            Kind::Sum | Kind::Average => {
                so_far.add_checked(sum).map_err(|_| self.total.overflow())?
            }
            Kind::Least if self.counts[group] > 0 && (self.order)(so_far, sum).is_lt() => so_far,
            Kind::Greatest if self.counts[group] > 0 && (self.order)(so_far, sum).is_gt() => so_far,
            Kind::Least | Kind::Greatest => sum,
        };
        self.counts[group] += count;
        Ok(())
    }

    /// Adds each of `addends` to its group. This loop is most of the work of a dashboard's query.
    fn add_all(
        &mut self,
        mut addends: impl Iterator<Item = (usize, T::Native)>,
    ) -> DataFusionResult<()> {
        if self.total.is_extreme() {
            return addends.try_for_each(|(group, value)| self.add(group, value, 1));
        }
        let (sums, mut overflows) = (&mut self.sums[..], false);
        let counts = &mut self.counts[..sums.len()];
        addends.for_each(|(group, addend)| {
            match sums[group].add_checked(addend) {
                Ok(sum) => sums[group] = sum,
                Err(_) => overflows = true,
            }
            counts[group] += 1;
        });
        if overflows { Err(self.total.overflow()) } else { Ok(()) }
    }

    fn column(sums: impl Into<ScalarBuffer<T::Native>>, counts: &[i64]) -> ArrayRef {
        Arc::new(PrimitiveArray::<T>::new(
            sums.into(),
            Some(counts.iter().map(|count| *count > 0).collect()),
        ))
    }
}

/// The rows that are not NULL and pass the filter; `None` for all.
fn counted(column: &ArrayRef, filter: Option<&BooleanArray>) -> Option<NullBuffer> {
    let passed = filter.map(|filter| NullBuffer::new(filter.values().clone()));
    let passed = NullBuffer::union(passed.as_ref(), filter.and_then(Array::nulls));
    NullBuffer::union(column.nulls(), passed.as_ref())
}

impl<T: ArrowPrimitiveType + std::fmt::Debug> GroupsAccumulator for Sums<T> {
    fn update_batch(
        &mut self,
        columns: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> DataFusionResult<()> {
        self.grow(group_count);
        let addends = (self.widen)(&columns[0]).map_err(to_datafusion)?;
        match counted(&columns[0], filter) {
            Some(rows) => self.add_all(rows.valid_indices().map(|row| (groups[row], addends[row]))),
            None => self.add_all(groups.iter().copied().zip(addends.iter().copied())),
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
        let mut filled = (0..groups.len()).filter(|row| sums.is_valid(*row));
        filled.try_for_each(|row| self.add(groups[row], sums.value(row), counts.value(row)))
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

impl<T: ArrowPrimitiveType + std::fmt::Debug> Groups for Sums<T> {
    fn change(&mut self, column: &ArrayRef, adds: bool) -> DataFusionResult<()> {
        self.grow(1);
        let addends = (self.widen)(column).map_err(to_datafusion)?;
        if adds && column.null_count() == 0 && !self.total.is_extreme() {
            let sum = addends.iter().try_fold(self.sums[0], |sum, &addend| sum.add_checked(addend));
            self.sums[0] = sum.map_err(|_| self.total.overflow())?;
            self.counts[0] += addends.len() as i64;
            return Ok(());
        }
        let change = |row: usize| match adds {
            true => self.add(0, addends[row], 1),
            false => self.add(0, addends[row].neg_wrapping(), -1),
        };
        match column.nulls() {
            Some(rows) => rows.valid_indices().try_for_each(change),
            None => (0..addends.len()).try_for_each(change),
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

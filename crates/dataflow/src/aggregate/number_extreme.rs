//! `min` and `max` of numbers and times that are only appended, compared as they are.
//!
//! Saves the same bytes as [`Extreme`](super::extreme::Extreme).

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrayRef, ArrowNativeTypeOp, AsArray, PrimitiveArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int16Type,
    Int32Type, Int64Type, Time64MicrosecondType, TimeUnit, TimestampMicrosecondType,
};
use freshet_store::{Direction, varint};
use freshet_types::key::{self, Ordered};
use freshet_types::{Error, Result};

use super::accumulator::{Accumulator, Boxed, Rows, zero};

/// The accumulator for the value that comes first in `direction`, if `argument` has one.
pub(super) fn create(direction: Direction, argument: &DataType) -> Option<Boxed> {
    let boxed = match argument {
        DataType::Int16 => NumberExtreme::<Int16Type, 2>::boxed,
        DataType::Int32 => NumberExtreme::<Int32Type, 4>::boxed,
        DataType::Int64 => NumberExtreme::<Int64Type, 8>::boxed,
        DataType::Float32 => NumberExtreme::<Float32Type, 4>::boxed,
        DataType::Float64 => NumberExtreme::<Float64Type, 8>::boxed,
        DataType::Decimal128(..) => NumberExtreme::<Decimal128Type, 16>::boxed,
        DataType::Date32 => NumberExtreme::<Date32Type, 4>::boxed,
        DataType::Time64(TimeUnit::Microsecond) => NumberExtreme::<Time64MicrosecondType, 8>::boxed,
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            NumberExtreme::<TimestampMicrosecondType, 8>::boxed
        }
        _ => return None,
    };
    Some(boxed(direction, argument))
}

/// For values whose keys have `N` bytes.
struct NumberExtreme<T: ArrowPrimitiveType, const N: usize> {
    /// How a value compares with one that it replaces.
    better: Ordering,
    data_type: DataType,
    /// A group without a value has the worst there is.
    best: Vec<T::Native>,
    has_value: Vec<bool>,
}

impl<T: ArrowPrimitiveType<Native: Ordered<N>>, const N: usize> NumberExtreme<T, N> {
    fn boxed(direction: Direction, argument: &DataType) -> Boxed {
        let better = match direction {
            Direction::Ascending => Ordering::Less,
            Direction::Descending => Ordering::Greater,
        };
        let (best, has_value) = (Vec::new(), Vec::new());
        Box::new(Self { better, data_type: argument.clone(), best, has_value })
    }

    fn worst(&self) -> T::Native {
        if self.better.is_lt() { T::Native::MAX_TOTAL_ORDER } else { T::Native::MIN_TOTAL_ORDER }
    }

    #[inline]
    fn offer(&mut self, group: usize, value: T::Native) {
        let best = &mut self.best[group];
        *best = std::hint::select_unpredictable(value.compare(*best) == self.better, value, *best);
        self.has_value[group] = true;
    }
}

impl<T: ArrowPrimitiveType<Native: Ordered<N>>, const N: usize> Accumulator
    for NumberExtreme<T, N>
{
    fn reset(&mut self, groups: usize) {
        self.best.clear();
        self.best.resize(groups, self.worst());
        zero(&mut self.has_value, groups);
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        self.best.resize(groups, self.worst());
        self.has_value.resize(groups, false);
        Ok(())
    }

    fn memory(&self) -> usize {
        size_of_val(&self.best[..]) + self.has_value.len()
    }

    fn add(&mut self, rows: Rows, all: &ArrayRef) -> Result<()> {
        let values = all.as_primitive_opt::<T>();
        let values = values.ok_or_else(|| Error::internal("an extreme of another type"))?.values();
        rows.each_value(all, |row, group, _| {
            // This leaves one NaN of floats, and is nothing for integers.
            self.offer(
                group,
                Ordered::from_signed_key(values[row].to_signed_key()).unwrap_or_default(),
            );
        });
        Ok(())
    }

    fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        if !self.has_value[group] {
            return varint::put(out, 0);
        }
        varint::put(out, 1 + N as i64);
        out.push(key::VALUE);
        out.extend_from_slice(&self.best[group].to_signed_key());
    }

    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()> {
        if let [_, value @ ..] = varint::take_bytes(saved)? {
            let value = value.try_into().ok().and_then(Ordered::from_signed_key);
            self.offer(group, value.ok_or_else(|| Error::corrupt("an extreme is not a value"))?);
        }
        Ok(())
    }

    fn results(&mut self, _: &mut Vec<usize>) -> Result<ArrayRef> {
        let has_value = BooleanBuffer::collect_bool(self.best.len(), |it| self.has_value[it]);
        let nulls = Some(NullBuffer::new(has_value)).filter(|nulls| nulls.null_count() > 0);
        let values = PrimitiveArray::<T>::new(self.best.clone().into(), nulls);
        Ok(Arc::new(values.with_data_type(self.data_type.clone())))
    }
}

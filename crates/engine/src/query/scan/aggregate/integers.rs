//! Numbers the values of one integer key that lie close together, as ids mostly do: by an index.

use arrow::array::AsArray;
use arrow::array::{Array, ArrayRef};
use arrow::buffer::NullBuffer;
use arrow::compute::{cast, max, min};
use arrow::datatypes::{DataType, Int64Type};
use freshet_types::key::HashIndex;

/// The widest range of values that gets an index, which then still fits a core's cache.
const MAX_SPAN: u64 = 1 << 17;
/// In place of a group.
const NONE: u32 = u32::MAX;

/// The groups of one key, in order of first appearance.
pub(super) struct Integers {
    /// The group of each value from `least` on.
    near: Vec<u32>,
    least: i64,
    /// The other values, NULL among them, each with its group.
    far: Vec<(Option<i64>, u32)>,
    far_index: HashIndex,
    count: u32,
}

impl Integers {
    /// Whether a key of `ty` can be numbered here.
    pub fn takes(ty: &DataType) -> bool {
        matches!(ty, DataType::Int16 | DataType::Int32 | DataType::Int64 | DataType::Date32)
    }

    /// One for values like those in `sample`, if they are close enough.
    pub fn around(sample: &ArrayRef) -> Option<Integers> {
        let sample =
            Self::takes(sample.data_type()).then(|| cast(sample, &DataType::Int64))?.ok()?;
        let sample = sample.as_primitive::<Int64Type>();
        let (least, greatest) = (min(sample)?, max(sample)?);
        let span = Some(greatest.abs_diff(least)).filter(|&span| span <= MAX_SPAN)?;
        let margin = span / 4 + 16;
        Some(Integers {
            near: vec![NONE; (span + 2 * margin) as usize],
            least: least.wrapping_sub_unsigned(margin),
            far: Vec::new(),
            far_index: HashIndex::default(),
            count: 0,
        })
    }

    /// Fills `groups` with that of each row of `key`, and returns the first row of each new group.
    pub fn number(&mut self, key: &ArrayRef, groups: &mut [usize]) -> Vec<u32> {
        let (data, nulls) = (key.to_data(), key.nulls());
        match key.data_type() {
            DataType::Int16 => self.number_values(data.buffer::<i16>(0), nulls, groups),
            DataType::Int64 => self.number_values(data.buffer::<i64>(0), nulls, groups),
            _ => self.number_values(data.buffer::<i32>(0), nulls, groups),
        }
    }

    pub fn count(&self) -> usize {
        self.count as usize
    }

    /// The memory in use.
    pub fn memory(&self) -> usize {
        size_of_val(&self.near[..]) + size_of_val(&self.far[..]) + self.far_index.memory()
    }

    fn number_values<T: Copy + Into<i64>>(
        &mut self,
        values: &[T],
        nulls: Option<&NullBuffer>,
        groups: &mut [usize],
    ) -> Vec<u32> {
        // A new group takes no branch: each row is noted, and counts only if it was the first.
        let (mut firsts, before) = (vec![0; groups.len()], self.count);
        for (row, (group, &value)) in groups.iter_mut().zip(values).enumerate() {
            let value = nulls.is_none_or(|nulls| nulls.is_valid(row)).then_some(value.into());
            let place = value.map(|value| value.wrapping_sub(self.least) as u64 as usize);
            let next = self.count;
            let number = match place.and_then(|place| self.near.get_mut(place)) {
                Some(slot) => {
                    *slot = next.min(*slot);
                    *slot
                }
                None => self.number_far(value),
            };
            firsts[(next - before) as usize] = row as u32;
            self.count += u32::from(number == next);
            *group = number as usize;
        }
        firsts.truncate((self.count - before) as usize);
        firsts
    }

    fn number_far(&mut self, value: Option<i64>) -> u32 {
        let hash = self.far_index.hash(&value.unwrap_or(0).to_le_bytes());
        let at = self.far_index.number(hash, |at| self.far[at as usize].0 == value) as usize;
        if at == self.far.len() {
            self.far.push((value, self.count));
        }
        self.far[at].1
    }
}

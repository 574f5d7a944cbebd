//! `min` and `max` of any type, though [numbers](super::number_extreme) have a quicker way.
//! Saves the key encoding of the value, or nothing for no value.
//!
//! Over append-only rows that is all it takes. Where rows can be retracted, it is fed through the
//! stored [distinct](super::distinct) values, and asks them for the next when it loses its own.

use arrow::array::{ArrayRef, new_null_array};
use arrow::datatypes::DataType;
use freshet_store::{Direction, varint};
use freshet_types::{Packed, Result};

use super::accumulator::{Accumulator, Rows, zero};
use super::distinct::Values;
use crate::encoding::ValueCodec;

pub(super) struct Extreme {
    /// The order in which the wanted value comes first.
    direction: Direction,
    codec: ValueCodec,
    null: Vec<u8>,
    /// Every value that has led a group since the reset.
    leaders: Packed,
    /// Which of them leads each group now.
    best: Vec<Option<u32>>,
    /// Groups whose leader was retracted, with that leader.
    lost: Vec<(usize, u32)>,
}

impl Extreme {
    pub fn new(direction: Direction, argument: &DataType) -> Result<Extreme> {
        let codec = ValueCodec::new(argument, true)?;
        Ok(Extreme {
            direction,
            null: codec.encode(&new_null_array(argument, 1))?.get(0).to_vec(),
            codec,
            leaders: Packed::new(),
            best: Vec::new(),
            lost: Vec::new(),
        })
    }

    #[inline]
    fn best(&self, group: usize) -> Option<&[u8]> {
        self.best[group].map(|leader| self.leaders.get(leader as usize))
    }

    #[inline]
    fn offer(&mut self, group: usize, value: &[u8]) {
        let leads = self.best(group).is_none_or(|best| match self.direction {
            Direction::Ascending => value < best,
            Direction::Descending => value > best,
        });
        if leads {
            self.best[group] = Some(self.leaders.len() as u32);
            self.leaders.push(value);
        }
    }
}

impl Accumulator for Extreme {
    fn reset(&mut self, groups: usize) {
        self.leaders.clear();
        zero(&mut self.best, groups);
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        self.best.resize(groups, None);
        Ok(())
    }

    fn memory(&self) -> usize {
        size_of_val(&self.best[..])
            + self.leaders.byte_len()
            + self.leaders.len() * size_of::<usize>()
    }

    fn add(&mut self, rows: Rows, values: &ArrayRef) -> Result<()> {
        let keys = self.codec.encode(values)?;
        rows.each_value(values, |row, group, weight| {
            if weight > 0 {
                self.offer(group, keys.get(row));
            } else if self.best(group) == Some(keys.get(row)) {
                self.lost.extend(self.best[group].take().map(|leader| (group, leader)));
            }
        });
        Ok(())
    }

    fn follow(&mut self, values: &Values) -> Result<()> {
        while let Some((group, lost)) = self.lost.pop() {
            // Starting at the lost value skips the tombstones of those that were lost before it.
            let lost = self.leaders.get(lost as usize).to_vec();
            values.scan(group, &lost, self.direction, |next, _| {
                self.offer(group, next);
                false
            })?;
        }
        Ok(())
    }

    fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        varint::put_bytes(out, self.best(group).unwrap_or_default());
    }

    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()> {
        let value = varint::take_bytes(saved)?;
        if !value.is_empty() {
            self.offer(group, value);
        }
        Ok(())
    }

    fn results(&mut self, _: &mut Vec<usize>) -> Result<ArrayRef> {
        let values = (0..self.best.len()).map(|group| self.best(group).unwrap_or(&self.null));
        self.codec.decode(values)
    }
}

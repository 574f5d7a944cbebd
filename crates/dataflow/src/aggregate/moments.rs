//! What variance and standard deviation are computed from. Saves the [`Moments`], which are also
//! the result.

use arrow::array::ArrayRef;
use freshet_sql::postgres::Moments;
use freshet_store::varint;
use freshet_types::{Packed, Result};

use super::accumulator::{Accumulator, Rows, binary};

#[derive(Default)]
pub(super) struct GroupMoments {
    /// Never shortened, so that their digits are allocated once and not for each batch.
    moments: Vec<Moments>,
    groups: usize,
    saved: Vec<u8>,
}

impl Accumulator for GroupMoments {
    fn reset(&mut self, groups: usize) {
        self.groups = groups;
        self.moments.resize_with(groups.max(self.moments.len()), Moments::default);
        self.moments[..groups].iter_mut().for_each(Moments::clear);
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        self.moments.truncate(self.groups);
        self.moments.resize_with(groups, Moments::default);
        self.groups = groups;
        Ok(())
    }

    fn memory(&self) -> usize {
        // Values of like size take up to four digits, and their squares eight.
        self.groups * (size_of::<Moments>() + 12 * size_of::<i128>())
    }

    fn add(&mut self, rows: Rows, values: &ArrayRef) -> Result<()> {
        Moments::each(values, |row, number| {
            let weight = rows.weights.map_or(1, |weights| weights[row]);
            self.moments[rows.groups[row] as usize].add(number, weight);
        })
    }

    fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        self.saved.clear();
        self.moments[group].save(&mut self.saved);
        varint::put_bytes(out, &self.saved);
    }

    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()> {
        self.moments[group].absorb(varint::take_bytes(saved)?)
    }

    fn results(&mut self, _: &mut Vec<usize>) -> Result<ArrayRef> {
        let mut all = Packed::new();
        self.moments[..self.groups].iter_mut().for_each(|it| all.push_with(|out| it.save(out)));
        Ok(binary(all.iter().map(|saved| (!saved.is_empty()).then_some(saved))))
    }
}

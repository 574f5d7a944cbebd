//! The entry at a percentile, and the most frequent one. Both read the stored
//! [distinct](super::distinct) values, so their saved states cannot be merged.
//!
//! A percentile saves its entry, how many entries there are, and how many of them are less. After
//! a change it walks from there to its new place, which is at most as many steps as rows changed.
//! A mode saves its entry and that one's count, and looks up the next by count if that falls.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use freshet_sql::postgres::Quantile;
use freshet_store::{Direction, varint};
use freshet_types::{Packed, Result, key};

use super::accumulator::{Accumulator, Rows, zero};
use super::distinct::Values;
use crate::encoding::Decoder;

/// One entry for each group, as a key.
#[derive(Default)]
struct Picks {
    /// Every entry that was picked since the reset.
    all: Packed,
    of_group: Vec<Option<u32>>,
}

impl Picks {
    fn reset(&mut self, groups: usize) {
        self.all.clear();
        zero(&mut self.of_group, groups);
    }

    /// Empty if there is none.
    fn get(&self, group: usize) -> &[u8] {
        self.of_group[group].map_or(&[], |pick| self.all.get(pick as usize))
    }

    fn set(&mut self, group: usize, entry: &[u8]) {
        self.of_group[group] = (!entry.is_empty()).then_some(self.all.len() as u32);
        self.all.push(entry);
    }

    fn column(&self) -> Result<ArrayRef> {
        let keys = (0..self.of_group.len()).map(|group| match self.get(group) {
            [] => &[key::NULL],
            entry => entry,
        });
        Ok(Decoder::new([&DataType::Binary])?.keys(keys)?.remove(0))
    }
}

pub(super) struct Percentile {
    place: Quantile,
    picks: Picks,
    /// For each group: all its entries, and those less than its pick.
    counts: Vec<(i64, i64)>,
}

impl Percentile {
    pub fn new(place: Quantile) -> Percentile {
        Percentile { place, picks: Picks::default(), counts: Vec::new() }
    }
}

impl Accumulator for Percentile {
    fn reset(&mut self, groups: usize) {
        self.picks.reset(groups);
        zero(&mut self.counts, groups);
    }

    fn add(&mut self, _: Rows, _: &ArrayRef) -> Result<()> {
        Ok(())
    }

    fn follow(&mut self, values: &Values) -> Result<()> {
        for change in values.changes() {
            let ((all, less), weight) =
                (&mut self.counts[change.group], change.after - change.before);
            *all += weight;
            *less += if change.value < self.picks.get(change.group) { weight } else { 0 };
        }
        let mut found = Vec::new();
        for group in values.changed_groups() {
            let (all, less) = &mut self.counts[group];
            let wanted = self.place.index(*all);
            let direction =
                if wanted < *less { Direction::Descending } else { Direction::Ascending };
            found.clear();
            // The old pick may be gone, but it still tells where the count of the lesser ends.
            values.scan(group, self.picks.get(group), direction, |entry, count| {
                let first = if direction == Direction::Descending { *less - count } else { *less };
                let is_here = (first..first + count).contains(&wanted);
                let has_passed = !is_here && direction == Direction::Ascending;
                *less = if has_passed { first + count } else { first };
                found.extend_from_slice(if is_here { entry } else { &[] });
                !is_here
            })?;
            self.picks.set(group, &found);
        }
        Ok(())
    }

    fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        varint::put_bytes(out, self.picks.get(group));
        varint::put(out, self.counts[group].0);
        varint::put(out, self.counts[group].1);
    }

    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()> {
        self.picks.set(group, varint::take_bytes(saved)?);
        self.counts[group] = (varint::take(saved)?, varint::take(saved)?);
        Ok(())
    }

    fn results(&mut self, _: &mut Vec<usize>) -> Result<ArrayRef> {
        self.picks.column()
    }
}

#[derive(Default)]
pub(super) struct Mode {
    picks: Picks,
    counts: Vec<i64>,
}

impl Mode {
    fn offer(&mut self, group: usize, entry: &[u8], count: i64) {
        if (-count, entry) < (-self.counts[group], self.picks.get(group)) {
            self.picks.set(group, entry);
            self.counts[group] = count;
        }
    }
}

impl Accumulator for Mode {
    fn reset(&mut self, groups: usize) {
        self.picks.reset(groups);
        zero(&mut self.counts, groups);
    }

    fn add(&mut self, _: Rows, _: &ArrayRef) -> Result<()> {
        Ok(())
    }

    fn follow(&mut self, values: &Values) -> Result<()> {
        values.changes().for_each(|change| self.offer(change.group, change.value, change.after));
        // A pick that fell and was not beaten at its old count may be beaten by any other now.
        for change in values.changes().filter(|change| change.after < change.before) {
            let group = change.group;
            if change.value == self.picks.get(group) && change.after < self.counts[group] {
                let (entry, count) = values.most_frequent(&change)?.unwrap_or_default();
                self.picks.set(group, &entry);
                self.counts[group] = count;
            }
        }
        Ok(())
    }

    fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        varint::put_bytes(out, self.picks.get(group));
        varint::put(out, self.counts[group]);
    }

    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()> {
        self.picks.set(group, varint::take_bytes(saved)?);
        self.counts[group] = varint::take(saved)?;
        Ok(())
    }

    fn results(&mut self, _: &mut Vec<usize>) -> Result<ArrayRef> {
        self.picks.column()
    }
}

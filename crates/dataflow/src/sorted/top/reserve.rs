//! The rows behind the leaders, in order, waiting for a leader to leave.

use freshet_store::{Direction, KeyRange, KeyedState, Snapshot, varint};
use freshet_types::{Packed, Result};

use crate::sorted::entry::{Entry, Partition, scan};

/// Changes to the reserve, gathered so that their keys are fetched together.
pub(super) struct Moves {
    /// False where a row that is not a leader never will be.
    is_kept: bool,
    keys: Packed,
    /// For each key: the section, the length of the order, and the change in copies.
    changes: Vec<(i64, usize, i64)>,
}

impl Moves {
    pub fn new(is_kept: bool) -> Moves {
        Moves { is_kept, keys: Packed::new(), changes: Vec::new() }
    }

    /// Adds the copies of `entry`, which are negative to take it out.
    pub fn add(&mut self, (section, partition): Partition, entry: &Entry) {
        if self.is_kept && entry.copies != 0 {
            self.keys.push_with(|out| entry.put_key(partition, out));
            self.changes.push((section, entry.order.len(), entry.copies));
        }
    }

    pub fn apply(self, reserve: &mut KeyedState, snapshot: &Snapshot) -> Result<()> {
        let sections = self.changes.iter().map(|&(section, ..)| section);
        let slots = reserve.load(snapshot, sections.zip(self.keys.iter()))?;
        let mut value = Vec::new();
        for ((slot, key), (_, order, weight)) in
            slots.into_iter().zip(self.keys.iter()).zip(self.changes)
        {
            let copies = reserve.get(slot).map_or(Ok(0), |mut stored| varint::take(&mut stored))?;
            // Only the length of the order goes into the value.
            let entry = Entry { order: &key[..order], row: &[], copies }.plus(weight)?;
            value.clear();
            entry.put_value(&mut value);
            reserve.set(slot, (entry.copies > 0).then_some(&value));
        }
        Ok(())
    }
}

/// Offers the rows behind `boundary`, in order, for as long as `take` returns true. Starting there
/// skips the tombstones of those that were taken before.
pub(super) fn offer(
    reserve: &KeyedState,
    snapshot: &Snapshot,
    partition: Partition,
    boundary: &Entry,
    mut take: impl FnMut(Entry) -> bool,
) -> Result<()> {
    let mut range = KeyRange::prefix(partition.1);
    boundary.put_key(&[], &mut range.start);
    scan(reserve, snapshot, partition, &range, Direction::Ascending, |entry, _| Ok(take(entry)))
}

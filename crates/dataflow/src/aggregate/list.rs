//! The list that `array_agg` and `string_agg` are made from. It is read from the stored
//! [distinct](super::distinct) values whenever one of them changes, so states cannot be merged.
//!
//! Saves the list's size, and the list if that is within [`MAX_LIST_BYTES`]. A group past the limit
//! costs no reading, and has its list again once retractions bring it back within.

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::DataType;
use freshet_sql::postgres::{ListWriter, MAX_LIST_BYTES};
use freshet_store::{Direction, varint};
use freshet_types::{Packed, Result};

use super::accumulator::{Accumulator, Rows, binary, zero};
use super::distinct::Values;
use crate::encoding::Decoder;

/// The most groups with lists that are taken at once, so that their lists fit in one column.
pub(super) const MAX_GROUPS: usize = (1 << 29) / MAX_LIST_BYTES as usize;

pub(super) struct List {
    is_distinct: bool,
    entries: Decoder,
    /// Every list since the reset, after an empty one.
    lists: Packed,
    /// The size of each group's list, and which of `lists` it is.
    groups: Vec<(i64, usize)>,
}

impl List {
    pub fn new(is_distinct: bool) -> Result<List> {
        let entries = Decoder::new([&DataType::Binary])?;
        Ok(List { is_distinct, entries, lists: Packed::new(), groups: Vec::new() })
    }
}

impl Accumulator for List {
    fn reset(&mut self, groups: usize) {
        self.lists.clear();
        self.lists.push(&[]);
        zero(&mut self.groups, groups);
    }

    fn add(&mut self, _: Rows, _: &ArrayRef) -> Result<()> {
        Ok(())
    }

    fn follow(&mut self, values: &Values) -> Result<()> {
        let listed = |count: i64| if self.is_distinct { count.min(1) } else { count };
        let changed = self.entries.keys(values.changes().map(|change| change.value))?.remove(0);
        for (change, entry) in values.changes().zip(changed.as_binary::<i32>().iter().flatten()) {
            let copies = listed(change.after) - listed(change.before);
            self.groups[change.group].0 += copies * ListWriter::size(entry)?;
        }
        let (mut keys, mut counts) = (Packed::new(), Vec::new());
        for group in values.changed_groups() {
            let (size, list) = &mut self.groups[group];
            *list = 0;
            if !(1..=MAX_LIST_BYTES).contains(size) {
                continue;
            }
            keys.clear();
            counts.clear();
            values.scan(group, &[], Direction::Ascending, |key, count| {
                keys.push(key);
                counts.push(count);
                true
            })?;
            let entries = self.entries.keys(keys.iter())?.remove(0);
            *list = self.lists.len();
            self.lists.push_with(|out| {
                let mut writer = ListWriter::new(out, self.is_distinct);
                let mut entries = entries.as_binary::<i32>().iter().flatten().zip(&counts);
                entries.try_for_each(|(entry, &count)| writer.push(entry, count))
            })?;
        }
        Ok(())
    }

    fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        let (size, list) = self.groups[group];
        varint::put(out, size);
        varint::put_bytes(out, self.lists.get(list));
    }

    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()> {
        self.groups[group] = (varint::take(saved)?, self.lists.len());
        self.lists.push(varint::take_bytes(saved)?);
        Ok(())
    }

    fn results(&mut self, _: &mut Vec<usize>) -> Result<ArrayRef> {
        Ok(binary(self.groups.iter().map(|&(size, list)| (size > 0).then(|| self.lists.get(list)))))
    }
}

//! Rows as bytes that compare in the order of their partition.
//!
//! An order is the key encoding of each of its columns, with two changes. NULL is `00` where it
//! comes first. In a descending column, all bytes of a value but the first are inverted.

use freshet_store::{Direction, KeyRange, KeyedState, Snapshot, varint};
use freshet_types::{Error, Result};

/// All copies of one row in a partition, or a change to their number.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub order: &'a [u8],
    pub row: &'a [u8],
    pub copies: i64,
}

impl<'a> Entry<'a> {
    /// What it is sorted by.
    pub fn place(&self) -> (&'a [u8], &'a [u8]) {
        (self.order, self.row)
    }

    /// Appends the key that it is stored under.
    pub fn put_key(&self, partition: &[u8], out: &mut Vec<u8>) {
        [partition, self.order, self.row].iter().for_each(|part| out.extend_from_slice(part));
    }

    /// Appends the start of its stored value.
    pub fn put_value(&self, out: &mut Vec<u8>) {
        varint::put(out, self.copies);
        varint::put(out, self.order.len() as i64);
    }

    /// Reads it from the front of a stored value, and what follows the partition in the key.
    fn take(place: &'a [u8], value: &mut &[u8]) -> Result<Entry<'a>> {
        let copies = varint::take(value)?;
        let parts = place.split_at_checked(varint::take(value)? as usize);
        let (order, row) = parts.ok_or_else(|| Error::corrupt("a sorted row is too short"))?;
        Ok(Entry { order, row, copies })
    }

    /// The same row with `weight` more copies.
    pub fn plus(self, weight: i64) -> Result<Entry<'a>> {
        match self.copies + weight {
            ..0 => Err(Error::internal("a partition lost a row that it does not hold")),
            copies => Ok(Entry { copies, ..self }),
        }
    }
}

/// The section and the key of a partition.
pub(super) type Partition<'a> = (i64, &'a [u8]);

/// Calls `visit` with the stored entries of a partition in `range`, each with the rest of its
/// value, for as long as it returns true.
pub(super) fn scan(
    state: &KeyedState,
    snapshot: &Snapshot,
    (section, partition): Partition,
    range: &KeyRange,
    direction: Direction,
    mut visit: impl FnMut(Entry, &[u8]) -> Result<bool>,
) -> Result<()> {
    let mut goes_on = Ok(true);
    state.range(snapshot, section, range, direction, |key, mut value| {
        let entry = Entry::take(&key[partition.len()..], &mut value);
        goes_on = entry.and_then(|entry| visit(entry, value));
        matches!(goes_on, Ok(true))
    })?;
    goes_on.map(drop)
}

/// A change to one row of one partition.
#[derive(Clone, Copy)]
pub(super) struct Change<'a> {
    pub partition: Partition<'a>,
    /// The number of the partition among those of its batch.
    pub group: u32,
    pub entry: Entry<'a>,
    /// Where the row is in its batch.
    pub source: u32,
}

/// Splits sorted changes by partition.
pub(super) fn by_partition<'a, 'b>(
    changes: &'b [Change<'a>],
) -> impl Iterator<Item = (Partition<'a>, &'b [Change<'a>])> {
    let runs = changes.chunk_by(|change, next| change.group == next.group);
    runs.map(|changes| (changes[0].partition, changes))
}

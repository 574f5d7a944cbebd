//! Rows as bytes that compare in the order of their partition.
//!
//! An order is the key encoding of each of its columns, with two changes. NULL is `00` where it
//! comes first. In a descending column, all bytes of a value but the first are inverted.

use arrow::array::Int64Array;
use freshet_sql::stream::Sorting;
use freshet_store::{Direction, KeyRange, KeyedState, Snapshot, varint};
use freshet_types::{Changes, Error, Packed, Result};

use crate::encoding::{encode_keys, encode_rows, micros};
use crate::operator::PIECE_ROWS;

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
    pub entry: Entry<'a>,
}

/// Small pieces of one step are taken together, so that no result in between is emitted.
#[derive(Default)]
pub(super) struct Waiting {
    pieces: Vec<Changes>,
    rows: usize,
}

impl Waiting {
    /// Adds a piece. Returns whether there are enough rows to get on with.
    pub fn push(&mut self, changes: Changes) -> bool {
        self.rows += changes.len();
        self.pieces.push(changes);
        self.rows >= PIECE_ROWS / 2
    }

    /// Takes all the rows, if there are any.
    pub fn take(&mut self, sorting: &Sorting) -> Result<Option<Encoded>> {
        let Waiting { pieces, .. } = std::mem::take(self);
        let Some(first) = pieces.first() else { return Ok(None) };
        Encoded::new(Changes::concat(first.rows().schema_ref(), &pieces)?, sorting).map(Some)
    }
}

/// The bytes of each row of a batch.
pub(super) struct Encoded {
    changes: Changes,
    windows: Option<Int64Array>,
    partitions: Packed,
    orders: Packed,
    rows: Packed,
}

impl Encoded {
    fn new(changes: Changes, sorting: &Sorting) -> Result<Encoded> {
        let (columns, count) = (changes.rows().columns(), changes.len());
        let partition: Vec<_> = sorting.partition.iter().map(|&c| columns[c].clone()).collect();
        let keys = sorting.order.iter().map(|key| encode_keys(&columns[key.column..][..1], count));
        let keys = keys.collect::<Result<Vec<_>>>()?;
        let mut orders = Packed::with_capacity(count, keys.iter().map(Packed::byte_len).sum());
        for row in 0..count {
            orders.push_with(|out| {
                sorting
                    .order
                    .iter()
                    .zip(&keys)
                    .for_each(|(by, keys)| by.put_key(keys.get(row), out));
            });
        }
        Ok(Encoded {
            windows: sorting.closing.as_ref().map(|(c, _)| micros(&columns[*c])).transpose()?,
            partitions: encode_keys(&partition, count)?,
            orders,
            rows: encode_rows(columns, count)?,
            changes,
        })
    }

    /// The net change of each row, in order of partition and place.
    pub fn sorted(&self) -> Vec<Change<'_>> {
        let change = |row: usize| {
            let section = self.windows.as_ref().map_or(0, |windows| windows.value(row));
            let copies = self.changes.weight(row);
            let entry = Entry { order: self.orders.get(row), row: self.rows.get(row), copies };
            Change { partition: (section, self.partitions.get(row)), entry }
        };
        let mut changes: Vec<_> = (0..self.changes.len()).map(change).collect();
        changes.sort_unstable_by_key(|change| (change.partition, change.entry.place()));
        changes.dedup_by(|next, kept| {
            // All else follows from the row.
            let is_same = next.entry.row == kept.entry.row;
            kept.entry.copies += if is_same { next.entry.copies } else { 0 };
            is_same
        });
        changes.retain(|change| change.entry.copies != 0);
        changes
    }
}

/// Splits sorted changes by partition.
pub(super) fn by_partition<'a, 'b>(
    changes: &'b [Change<'a>],
) -> impl Iterator<Item = (Partition<'a>, &'b [Change<'a>])> {
    let runs = changes.chunk_by(|change, next| change.partition == next.partition);
    runs.map(|changes| (changes[0].partition, changes))
}

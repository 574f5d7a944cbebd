//! One chunk of an append-only relation: its columns, and what is known of it without reading them.
//!
//! Each column is encoded by itself (`column`). A large one is also stored by itself, so that a query
//! reads only those that it names; small neighbours share a *part*, so that a few rows are one value.
//! The fewest lie in the index entry itself, which halves what a small commit writes of them.
//! If any row was behind the watermark, a last column holds each row's mark, so that a view made
//! later finds the same rows late.
//!
//! RocksDB checks every value against its checksum. Bytes that pass and still make no sense are
//! reported as corruption too.

mod column;
mod fuzzing;
mod integers;
mod read;
mod summary;
mod text;
mod write;

use std::ops::{Range, RangeInclusive};

use freshet_types::{Error, RelationId, Result, Timestamp};

pub use self::summary::Summary;
pub(crate) use self::write::{Encoded, size_of_rows};
use crate::{Batch, Direction, KeyRange, Size, Snapshot, Space, varint};

/// The flags of a chunk.
const HAS_MARKS: i64 = 1;
const IS_INLINE: i64 = 2;
const COUNTS_NULLS: i64 = 4;
/// That of a column, beside those of its [`Summary`].
const STARTS_PART: i64 = 1;

/// The index entry of a chunk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChunkInfo {
    /// Orders the chunks of a relation by arrival.
    pub number: u64,
    /// How many rows it holds.
    pub rows: u64,
    /// The size of its rows in memory.
    pub bytes: u64,
    /// When its first and last rows arrived.
    pub arrival: RangeInclusive<Timestamp>,
    columns: Vec<ColumnInfo>,
    /// Whether the last of `columns` holds marks.
    has_marks: bool,
    /// Without this, the summaries have only bounds.
    counts_nulls: bool,
    /// Its only part, if that is so small that it is not stored apart.
    inline: Option<Vec<u8>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct ColumnInfo {
    /// The position of the first column of its part.
    part: usize,
    /// Where it lies in that part.
    extent: Range<usize>,
    summary: Summary,
}

impl ChunkInfo {
    /// Up to `limit` chunks of `relation`, in order, from number `first` on.
    pub fn list(
        snapshot: &Snapshot,
        relation: RelationId,
        first: u64,
        limit: usize,
    ) -> Result<Vec<ChunkInfo>> {
        let range = KeyRange::from_number(first);
        let mut chunks = Vec::new();
        snapshot.scan(Space::chunks(relation), &range, Direction::Ascending, |key, value| {
            chunks.push(ChunkInfo::decode(key, value)?);
            Ok(chunks.len() < limit)
        })?;
        Ok(chunks)
    }

    /// What the chunk adds to its relation.
    pub fn size(&self) -> Size {
        Size { rows: self.rows as i64, bytes: self.bytes as i64, chunks: 1 }
    }

    /// What is known of `column`, unless that was added after the chunk or its NULLs are not counted.
    pub fn summary(&self, column: usize) -> Option<&Summary> {
        Some(&self.values().get(column).filter(|_| self.counts_nulls)?.summary)
    }

    /// The least and greatest value in `column`, if they are known: for integers, dates, times and
    /// timestamps, and for the unscaled values of numerics that fit 64 bits.
    pub fn bounds(&self, column: usize) -> Option<&RangeInclusive<i64>> {
        self.values().get(column)?.summary.bounds.as_ref()
    }

    /// False only if no row has a value within `wanted` in `column`.
    pub fn may_hold(&self, column: usize, wanted: &RangeInclusive<i64>) -> bool {
        let held = self.bounds(column);
        held.is_none_or(|held| held.start() <= wanted.end() && wanted.start() <= held.end())
    }

    /// The bytes that `column` is encoded in.
    pub fn stored_bytes(&self, column: usize) -> usize {
        self.values().get(column).map_or(0, |column| column.extent.len())
    }

    /// Deletes its bytes, but for those that `heir`, which takes over its number, overwrites.
    pub(crate) fn delete(&self, relation: RelationId, heir: Option<&ChunkInfo>, batch: &mut Batch) {
        if heir.is_some() {
            batch.keep_whole();
        }
        let heir = heir.filter(|heir| heir.number == self.number);
        for part in self.parts() {
            if heir.is_none_or(|heir| heir.parts().all(|kept| kept != part)) {
                batch.set_chunk_part(Space::chunks(relation), &self.key(part), None);
            }
        }
    }

    /// Deletes whatever bytes `relation` has under the numbers from `first` on.
    pub(crate) fn delete_unlisted(
        snapshot: &Snapshot,
        relation: RelationId,
        first: u64,
        batch: &mut Batch,
    ) -> Result<()> {
        for key in snapshot.chunk_keys(Space::chunks(relation), first)? {
            batch.set_chunk_part(Space::chunks(relation), &key, None);
        }
        Ok(())
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let (first, last) = (self.arrival.start().0, self.arrival.end().0);
        let mut out = Vec::with_capacity(
            32 + 24 * self.columns.len() + self.inline.as_ref().map_or(0, Vec::len),
        );
        let flags = HAS_MARKS * i64::from(self.has_marks)
            + IS_INLINE * i64::from(self.inline.is_some())
            + COUNTS_NULLS * i64::from(self.counts_nulls);
        for value in [self.rows as i64, self.bytes as i64, first, last, flags] {
            varint::put(&mut out, value);
        }
        self.inline.iter().for_each(|part| varint::put_bytes(&mut out, part));
        for (position, column) in self.columns.iter().enumerate() {
            let flags = STARTS_PART * i64::from(column.part == position) + column.summary.flags();
            varint::put(&mut out, flags);
            varint::put(&mut out, column.extent.len() as i64);
            column.summary.encode(&mut out);
        }
        out
    }

    pub(crate) fn decode(key: &[u8], mut value: &[u8]) -> Result<ChunkInfo> {
        let number = key.try_into().map_err(|_| Error::corrupt("bad chunk number"))?;
        let (number, value) = (u64::from_be_bytes(number), &mut value);
        let (rows, bytes) = (take_count(value)? as u64, varint::take(value)? as u64);
        let arrival = Timestamp(varint::take(value)?)..=Timestamp(varint::take(value)?);
        let flags = varint::take(value)?;
        let (has_marks, counts_nulls) = (flags & HAS_MARKS != 0, flags & COUNTS_NULLS != 0);
        let inline = (flags & IS_INLINE != 0).then(|| varint::take_bytes(value)).transpose()?;
        let (mut columns, mut part, mut end) = (Vec::new(), 0, 0);
        while !value.is_empty() {
            let flags = varint::take(value)?;
            if flags & STARTS_PART != 0 {
                (part, end) = (columns.len(), 0);
            }
            let extent = end..end + take_count(value)?;
            let summary = Summary::decode(flags, value)?;
            if summary.nulls > rows {
                return Err(Error::corrupt(format!("chunk {number} has more NULLs than rows")));
            }
            end = extent.end;
            columns.push(ColumnInfo { part, extent, summary });
        }
        if has_marks && columns.is_empty() {
            return Err(Error::corrupt(format!("chunk {number} lacks its marks")));
        }
        Ok(ChunkInfo {
            number,
            rows,
            bytes,
            arrival,
            columns,
            has_marks,
            counts_nulls,
            inline: inline.map(Vec::from),
        })
    }

    /// The columns of the relation, without the marks.
    fn values(&self) -> &[ColumnInfo] {
        &self.columns[..self.columns.len() - usize::from(self.has_marks)]
    }

    /// Those that are stored apart.
    fn parts(&self) -> impl Iterator<Item = usize> {
        let columns = if self.inline.is_some() { 0 } else { self.columns.len() };
        (0..columns).filter(|&position| self.columns[position].part == position)
    }

    fn key(&self, part: usize) -> [u8; 12] {
        let mut key = [0; 12];
        key[..8].copy_from_slice(&self.number.to_be_bytes());
        key[8..].copy_from_slice(&(part as u32).to_be_bytes());
        key
    }
}

/// Reads a number of values or of bytes.
fn take_count(input: &mut &[u8]) -> Result<usize> {
    let count = u32::try_from(varint::take(input)?);
    count.map(|count| count as usize).map_err(|_| Error::corrupt("a count is out of range"))
}

/// Reads the next `count` bytes.
fn take_bytes<'a>(input: &mut &'a [u8], count: usize) -> Result<&'a [u8]> {
    input.split_off(..count).ok_or_else(|| Error::corrupt("a column ends early"))
}

fn take_byte(input: &mut &[u8]) -> Result<u8> {
    Ok(take_bytes(input, 1)?[0])
}

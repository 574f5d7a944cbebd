//! The difference between two sets of rows, in bounded memory.
//!
//! The rows are hashed into buckets, each small enough to net in memory. A bucket can be netted at
//! any time, and then holds only what differs so far.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;

use arrow::datatypes::SchemaRef;
use freshet_store::{ByteMap, varint};
use freshet_types::{Changes, Mark, Packed, Result, row};

use super::spill::{List, Spill};

/// The most rows, and about the most bytes, in one part.
pub(super) const PART_ROWS: usize = 32_768;
const PART_BYTES: usize = 2 << 20;
/// What a row takes in a bucket's hash table, beside its bytes.
pub(super) const BYTES_PER_ROW: u64 = 48;
/// So little is not worth netting ahead.
const FEW_BYTES: u64 = 1 << 20;

/// A part of the difference.
pub(super) enum Part {
    /// Rows that only the old set has, at negative weights.
    Removed(Changes),
    /// Rows that only the new set has.
    Added(Changes),
    /// The same, in their order, if the new set is the old one followed by these.
    Appended(Changes),
    /// No key that has lost a row so far will gain one later.
    Settled,
}

pub(super) type Take<'a> = &'a mut dyn FnMut(Part) -> Result<()>;

pub(super) struct Difference {
    /// Two lists for each bucket: rows of the old set, and of the new.
    spill: Spill,
    buckets: Vec<Bucket>,
    hasher: RandomState,
    memory: u64,
}

#[derive(Clone, Copy, Default)]
struct Bucket {
    /// The bytes that were left when it was last netted, and the bytes and rows that came since.
    netted: u64,
    fresh: u64,
    fresh_rows: u64,
}

impl Difference {
    /// For sets of about `bytes` each. Of those, `memory` are kept in memory, and the others in
    /// `directory`.
    pub fn new(bytes: u64, memory: usize, directory: PathBuf) -> Difference {
        let buckets = bytes as usize / memory + 1;
        Difference {
            spill: Spill::new(directory, 2 * buckets, memory),
            buckets: vec![Bucket::default(); buckets],
            hasher: RandomState::new(),
            memory: memory as u64,
        }
    }

    /// Whether the keys given to [`push`](Self::push) matter.
    pub fn needs_keys(&self) -> bool {
        self.buckets.len() > 1
    }

    /// Adds `record` to the new set, or to the old. A row that one loses is as if the other gained it.
    /// All that have one `key` are given out together.
    #[inline]
    pub fn push(&mut self, is_new: bool, key: &[u8], mut record: Record) -> Result<()> {
        let at = self.hasher.hash_one(key) as usize % self.buckets.len();
        record.weight *= if is_new { 1 } else { -1 };
        let bytes = self.store(at, record)?;
        let bucket = &mut self.buckets[at];
        (bucket.fresh, bucket.fresh_rows) = (bucket.fresh + bytes, bucket.fresh_rows + 1);
        Ok(())
    }

    /// Nets a bucket that may otherwise outgrow its memory. Returns the rows that were new in it.
    pub fn net_oversized(&mut self) -> Result<Option<u64>> {
        let is_oversized = |it: &Bucket| it.fresh > it.netted.max(2 * self.memory);
        self.buckets.iter().position(is_oversized).map(|at| self.net_ahead(at)).transpose()
    }

    /// Nets a bucket, unless what has not been netted is little, or less than what was found to
    /// differ. Returns the rows that were new in it.
    pub fn net_next(&mut self) -> Result<Option<u64>> {
        let sum = |size: fn(&Bucket) -> u64| self.buckets.iter().map(size).sum::<u64>();
        let is_due = sum(|it| it.fresh) > sum(|it| it.netted).max(FEW_BYTES);
        let gain = |&at: &usize| self.buckets[at].fresh as i64 - self.buckets[at].netted as i64;
        let next = (0..self.buckets.len()).max_by_key(gain).filter(|_| is_due);
        next.map(|at| self.net_ahead(at)).transpose()
    }

    /// Gives out all that differs, as rows of `schema`.
    pub fn finish(mut self, schema: &SchemaRef, take: Take) -> Result<()> {
        for at in 0..self.buckets.len() {
            let mut removed = Gatherer::new(schema, Part::Removed);
            let mut added = Gatherer::new(schema, Part::Added);
            net(&self.spill.take(2 * at), &self.spill.take(2 * at + 1), |record| {
                if record.weight < 0 {
                    return removed.push(record, take);
                }
                removed.flush(take)?;
                added.push(record, take)
            })?;
            removed.flush(take)?;
            added.flush(take)?;
            take(Part::Settled)?;
        }
        Ok(())
    }

    fn net_ahead(&mut self, at: usize) -> Result<u64> {
        let (old, new, mut netted) = (self.spill.take(2 * at), self.spill.take(2 * at + 1), 0);
        net(&old, &new, |record| self.store(at, record).map(|bytes| netted += bytes))?;
        let left = Bucket { netted, ..Bucket::default() };
        Ok(std::mem::replace(&mut self.buckets[at], left).fresh_rows)
    }

    /// Lists `record` as old if its weight is negative. Returns the memory that netting it takes.
    #[inline]
    fn store(&mut self, bucket: usize, record: Record) -> Result<u64> {
        let list = 2 * bucket + usize::from(record.weight > 0);
        let record = Record { weight: record.weight.abs(), ..record };
        Ok(self.spill.push(list, |bytes| record.write(bytes))? as u64 + BYTES_PER_ROW)
    }
}

/// Visits what is left once equal rows have cancelled: first the `old`, at negative weights.
fn net(old: &List, new: &List, mut visit: impl FnMut(Record) -> Result<()>) -> Result<()> {
    // For each distinct old row: its copies, and how many of those the new set has too.
    let (mut rows, mut counts) = (ByteMap::default(), Vec::<(i64, i64)>::new());
    each_record(old, |Record { row, weight, .. }| {
        match counts.get_mut(rows.intern(row) as usize) {
            Some((copies, _)) => *copies += weight,
            None => counts.push((weight, 0)),
        }
        Ok(())
    })?;
    each_record(new, |Record { row, weight, .. }| {
        if let Some((copies, shared)) = rows.find(row).map(|entry| &mut counts[entry as usize]) {
            *shared = (*shared + weight).min(*copies);
        }
        Ok(())
    })?;

    for (row, (copies, shared)) in rows.keys().zip(&counts).filter(|(_, it)| it.0 > it.1) {
        visit(Record { row, weight: shared - copies, mark: Mark::ON_TIME })?;
    }
    // The earliest copies cancel, so that those which are left have the later marks.
    each_record(new, |mut record| {
        if let Some((_, shared)) = rows.find(record.row).map(|entry| &mut counts[entry as usize]) {
            let cancelled = record.weight.min(*shared);
            (*shared, record.weight) = (*shared - cancelled, record.weight - cancelled);
        }
        if record.weight > 0 { visit(record) } else { Ok(()) }
    })
}

/// A row in a bucket.
pub(super) struct Record<'a> {
    pub row: &'a [u8],
    pub weight: i64,
    pub mark: Mark,
}

impl<'a> Record<'a> {
    fn write(&self, bytes: &mut Vec<u8>) {
        varint::put_bytes(bytes, self.row);
        varint::put(bytes, self.weight);
        varint::put(bytes, self.mark.watermark.wrapping_sub(Mark::ON_TIME.watermark));
        varint::put(bytes, self.mark.row.into());
    }

    fn read(bytes: &mut &'a [u8]) -> Result<Record<'a>> {
        let (row, weight) = (varint::take_bytes(bytes)?, varint::take(bytes)?);
        let watermark = varint::take(bytes)?.wrapping_add(Mark::ON_TIME.watermark);
        Ok(Record { row, weight, mark: Mark { watermark, row: varint::take(bytes)? as u32 } })
    }
}

fn each_record(list: &List, mut visit: impl FnMut(Record) -> Result<()>) -> Result<()> {
    list.read(|mut block| {
        while !block.is_empty() {
            visit(Record::read(&mut block)?)?;
        }
        Ok(())
    })
}

/// Makes parts of one kind out of records.
struct Gatherer<'a> {
    schema: &'a SchemaRef,
    kind: fn(Changes) -> Part,
    rows: Packed,
    weights: Vec<i64>,
    marks: Vec<Mark>,
}

impl<'a> Gatherer<'a> {
    fn new(schema: &'a SchemaRef, kind: fn(Changes) -> Part) -> Self {
        Gatherer { schema, kind, rows: Packed::new(), weights: Vec::new(), marks: Vec::new() }
    }

    fn push(&mut self, Record { row, weight, mark }: Record, take: Take) -> Result<()> {
        self.rows.push(row);
        self.weights.push(weight);
        self.marks.push(mark);
        let is_full = self.rows.len() >= PART_ROWS || self.rows.byte_len() >= PART_BYTES;
        if is_full { self.flush(take) } else { Ok(()) }
    }

    fn flush(&mut self, take: Take) -> Result<()> {
        if self.rows.is_empty() {
            return Ok(());
        }
        let Gatherer { schema, kind, rows, weights, marks } =
            std::mem::replace(self, Gatherer::new(self.schema, self.kind));
        let types: Vec<_> = schema.fields().iter().map(|field| field.data_type().clone()).collect();
        let batch = Changes::batch(schema, row::decode(&types, rows.iter())?, rows.len())?;
        let is_marked = marks.iter().any(|mark| mark.watermark != Mark::ON_TIME.watermark);
        take(kind(Changes::weighted(batch, weights).with_marks(is_marked.then_some(marks))))
    }
}

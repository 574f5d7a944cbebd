//! The difference between two sets of rows, in bounded memory, however each is stored.
//!
//! Both are read side by side, and equal rows in equal places cancel at once. That settles the
//! usual cases without a file: a view that has only missed its last rows, or one that has other
//! values under a few keys. The rest is hashed into buckets, each small enough to net in memory.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;

use arrow::datatypes::SchemaRef;
use freshet_store::{ByteMap, varint};
use freshet_types::{Changes, Mark, Packed, Result, row};

use super::spill::Spill;
use crate::sinks::keys_of;

/// The most rows, and about the most bytes, in one part.
const PART_ROWS: usize = 32_768;
const PART_BYTES: usize = 2 << 20;

pub(super) type Pages = Box<dyn Iterator<Item = Result<Changes>> + Send>;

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

type Take<'a> = &'a mut dyn FnMut(Part) -> Result<()>;

pub(super) struct Difference {
    /// The columns that are compared. Rows may have more.
    pub schema: SchemaRef,
    /// Columns whose values must lose their old row before they gain the new.
    pub key: Option<Vec<usize>>,
    pub buckets: usize,
    /// The bytes of rows that may wait in memory, and where the others wait.
    pub memory: usize,
    pub directory: PathBuf,
}

/// One of the sets, at one of its rows.
struct Side {
    pages: Pages,
    page: Option<Changes>,
    rows: Packed,
    keys: Option<Packed>,
    at: usize,
}

impl Difference {
    pub fn run(&self, old: Pages, new: Pages, take: Take) -> Result<()> {
        let side = |pages| Side { pages, page: None, rows: Packed::new(), keys: None, at: 0 };
        let (mut sides, hasher) = ([side(old), side(new)], RandomState::new());
        let mut spill = Spill::new(&self.directory, 2 * self.buckets, self.memory);
        let mut differs = false;
        loop {
            sides.iter_mut().try_for_each(|side| self.turn_page(side))?;
            let [old, new] = &mut sides;
            match (old.row(), new.row()) {
                (None, None) => break,
                (Some(old), Some(new)) if old == new => {}
                (None, Some(_)) if !differs => {
                    let rest = new.page.take().map(|page| page.slice(new.at..page.len()));
                    rest.into_iter().try_for_each(|rest| take(Part::Appended(rest)))?;
                    take(Part::Settled)?;
                    new.at = new.rows.len();
                    continue;
                }
                _ => {
                    differs = true;
                    for (number, side) in sides.iter().enumerate() {
                        let Some((row, weight)) = side.row() else { continue };
                        let key = side.keys.as_ref().map_or(row, |keys| keys.get(side.at));
                        let bucket = hasher.hash_one(key) as usize % self.buckets;
                        let record = Record { row, weight, mark: side.mark() };
                        spill.push(2 * bucket + number, |bytes| record.write(bytes))?;
                    }
                }
            }
            sides.iter_mut().for_each(|side| side.at += 1);
        }
        (0..self.buckets).try_for_each(|bucket| self.net(&spill, bucket, take))
    }

    /// Goes on to the next page that has rows, if this one has no more.
    #[inline]
    fn turn_page(&self, side: &mut Side) -> Result<()> {
        while side.at >= side.rows.len() {
            side.page = side.pages.next().map(|page| page?.fit(&self.schema, &[])).transpose()?;
            let Some(page) = &side.page else {
                side.pages = Box::new(std::iter::empty());
                break;
            };
            (side.rows, side.at) = (row::encode(page.rows().columns(), page.len())?, 0);
            let key = self.key.as_ref().filter(|_| self.buckets > 1);
            side.keys = key.map(|key| keys_of(page.rows(), key)).transpose()?;
        }
        Ok(())
    }

    /// Gives what is left of one bucket once equal rows have cancelled: removals first.
    fn net(&self, spill: &Spill, bucket: usize, take: Take) -> Result<()> {
        // For each distinct old row: its copies, and how many of those the new set has too.
        let (mut rows, mut counts) = (ByteMap::default(), Vec::<(i64, i64)>::new());
        each_record(spill, 2 * bucket, |Record { row, weight, .. }| {
            match counts.get_mut(rows.intern(row) as usize) {
                Some((copies, _)) => *copies += weight,
                None => counts.push((weight, 0)),
            }
            Ok(())
        })?;
        each_record(spill, 2 * bucket + 1, |Record { row, weight, .. }| {
            if let Some((copies, shared)) = rows.find(row).map(|entry| &mut counts[entry as usize])
            {
                *shared = (*shared + weight).min(*copies);
            }
            Ok(())
        })?;

        let mut removed = Gatherer::new(&self.schema, Part::Removed);
        for (row, (copies, shared)) in rows.keys().zip(&counts) {
            removed.push(Record { row, weight: shared - copies, mark: Mark::ON_TIME }, take)?;
        }
        removed.flush(take)?;
        // The earliest copies cancel, so that those which are left have the later marks.
        let mut added = Gatherer::new(&self.schema, Part::Added);
        each_record(spill, 2 * bucket + 1, |mut record| {
            if let Some((_, shared)) =
                rows.find(record.row).map(|entry| &mut counts[entry as usize])
            {
                let cancelled = record.weight.min(*shared);
                (*shared, record.weight) = (*shared - cancelled, record.weight - cancelled);
            }
            added.push(record, take)
        })?;
        added.flush(take)?;
        take(Part::Settled)
    }
}

impl Side {
    /// The encoded row and its weight, unless the set has ended.
    #[inline]
    fn row(&self) -> Option<(&[u8], i64)> {
        self.page.as_ref().map(|page| (self.rows.get(self.at), page.weight(self.at)))
    }

    fn mark(&self) -> Mark {
        self.page.as_ref().and_then(Changes::marks).map_or(Mark::ON_TIME, |marks| marks[self.at])
    }
}

/// A row in a bucket.
struct Record<'a> {
    row: &'a [u8],
    weight: i64,
    mark: Mark,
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

fn each_record(
    spill: &Spill,
    list: usize,
    mut visit: impl FnMut(Record) -> Result<()>,
) -> Result<()> {
    spill.read(list, |mut block| {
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
        if weight != 0 {
            self.rows.push(row);
            self.weights.push(weight);
            self.marks.push(mark);
        }
        let is_full = self.rows.len() >= PART_ROWS || self.rows.byte_len() >= PART_BYTES;
        if is_full { self.flush(take) } else { Ok(()) }
    }

    fn flush(&mut self, take: Take) -> Result<()> {
        let Gatherer { schema, kind, rows, weights, marks } =
            std::mem::replace(self, Gatherer::new(self.schema, self.kind));
        if rows.is_empty() {
            return Ok(());
        }
        let types: Vec<_> = schema.fields().iter().map(|field| field.data_type().clone()).collect();
        let batch = Changes::batch(schema, row::decode(&types, rows.iter())?, rows.len())?;
        let is_marked = marks.iter().any(|mark| mark.watermark != Mark::ON_TIME.watermark);
        take(kind(Changes::weighted(batch, weights).with_marks(is_marked.then_some(marks))))
    }
}

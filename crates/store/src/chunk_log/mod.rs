//! Writing an append-only relation: appending, merging and expiring its chunks.
//!
//! A chunk exists once the index lists it. Its bytes may be written earlier, outside the commit's
//! atomic batch, which is how one transaction can append more than fits in memory. Bytes that a
//! crash leaves unlisted are deleted at the next start.

mod merge;

use arrow::array::ArrayRef;
use arrow::datatypes::SchemaRef;
use freshet_types::{Changes, Error, RelationId, Result, Timestamp, Workers};

use crate::chunk::{Encoded, size_of_rows};
use crate::{Batch, ChunkInfo, Direction, KeyRange, Size, Snapshot, Space};

/// A chunk is full at this many rows, of which a few columns fit a core's cache, or this many bytes.
const FULL_ROWS: u64 = 32_768;
const FULL_BYTES: u64 = 4 << 20;
/// Rows are gathered until they fill this many chunks, which are then encoded side by side.
const GATHERED_CHUNKS: f64 = 4.0;
/// Bounds the work of one call to `merge` or `expire`, during which writers wait.
const CHUNKS_AT_ONCE: usize = 4096;

/// The writer of one relation's chunks.
pub struct ChunkLog {
    relation: RelationId,
    schema: SchemaRef,
    added: Vec<ArrayRef>,
    next: u64,
    /// No chunk before this number exists; seeking there skips the tombstones of expired ones.
    first: u64,
    /// No chunk before this number can be merged any further.
    settled: u64,
    workers: Option<Workers>,
    gathered: Vec<Changes>,
    gathered_size: Size,
    unlisted: Vec<ChunkInfo>,
}

impl ChunkLog {
    /// Opens the log, and puts the deletion of any unlisted bytes into `batch`.
    pub fn open(
        snapshot: &Snapshot,
        relation: RelationId,
        schema: SchemaRef,
        batch: &mut Batch,
    ) -> Result<ChunkLog> {
        let (space, mut next) = (Space::chunks(relation), 0);
        snapshot.scan(space, &KeyRange::default(), Direction::Descending, |key, value| {
            next = ChunkInfo::decode(key, value)?.number + 1;
            Ok(false)
        })?;
        ChunkInfo::delete_unlisted(snapshot, relation, next, batch)?;
        let (gathered, unlisted) = (Vec::new(), Vec::new());
        Ok(ChunkLog {
            relation,
            schema,
            added: Vec::new(),
            next,
            first: 0,
            settled: 0,
            workers: None,
            gathered,
            gathered_size: Size::default(),
            unlisted,
        })
    }

    /// Has `workers` do the encoding whenever there are several chunks to write.
    pub fn encode_on(&mut self, workers: Workers) {
        self.workers = Some(workers);
    }

    /// Says between commits what the columns are now; see [`Changes::fit`].
    pub fn set_columns(&mut self, schema: SchemaRef, added: Vec<ArrayRef>) {
        (self.schema, self.added) = (schema, added);
    }

    /// Appends rows. `batch` gets only bytes that nothing lists yet, so it may be written early.
    pub fn append(&mut self, rows: Changes, now: Timestamp, batch: &mut Batch) -> Result<()> {
        debug_assert!(rows.weights().is_none());
        // A chunk does not record its types, so these would be misread.
        let mut columns = rows.rows().columns().iter().zip(self.schema.fields());
        if columns.any(|(column, field)| column.data_type() != field.data_type()) {
            return Err(Error::internal("rows do not have the types of their relation"));
        }
        let bytes = size_of_rows(rows.rows()) as i64;
        self.gathered_size += Size { rows: rows.len() as i64, bytes, chunks: 0 };
        self.gathered.push(rows);
        if fullness(self.gathered_size) >= GATHERED_CHUNKS { self.cut(now, batch) } else { Ok(()) }
    }

    /// How many rows were appended since the last flush.
    pub fn unflushed_rows(&self) -> u64 {
        self.gathered_size.rows as u64 + self.unlisted.iter().map(|chunk| chunk.rows).sum::<u64>()
    }

    /// Lists what was appended. Returns what that adds.
    pub fn flush(&mut self, now: Timestamp, batch: &mut Batch) -> Result<Size> {
        self.cut(now, batch)?;
        let mut added = Size::default();
        for chunk in std::mem::take(&mut self.unlisted) {
            self.list(&chunk, batch);
            added += chunk.size();
        }
        Ok(added)
    }

    /// Deletes chunks whose rows all arrived before `horizon`. Returns what that removes.
    pub fn expire(
        &mut self,
        snapshot: &Snapshot,
        horizon: Timestamp,
        batch: &mut Batch,
    ) -> Result<Size> {
        let range = KeyRange::from_number(self.first);
        let mut removed = Size::default();
        snapshot.scan(
            Space::chunks(self.relation),
            &range,
            Direction::Ascending,
            |key, value| {
                let chunk = ChunkInfo::decode(key, value)?;
                if *chunk.arrival.end() >= horizon {
                    return Ok(false);
                }
                self.delete(&chunk, None, batch);
                self.first = chunk.number + 1;
                removed += chunk.size();
                Ok(removed.chunks < CHUNKS_AT_ONCE as i64)
            },
        )?;
        Ok(removed)
    }

    /// Writes the gathered rows as chunks of one length, so that none is left small.
    fn cut(&mut self, now: Timestamp, batch: &mut Batch) -> Result<()> {
        let size = std::mem::take(&mut self.gathered_size);
        let length = (size.rows as usize).div_ceil(fullness(size).ceil().max(1.0) as usize);
        let chunks = (self.next..).zip(regroup(std::mem::take(&mut self.gathered), length));
        let encode = |(number, pieces): (u64, Vec<Changes>)| {
            Encoded::new(number, &Changes::concat(&self.schema, &pieces)?, now..=now)
        };
        for chunk in self.each(chunks.collect(), encode)? {
            self.unlisted.push(chunk.store(self.relation, batch));
            self.next += 1;
        }
        Ok(())
    }

    fn each<T: Send>(
        &self,
        items: Vec<T>,
        encode: impl Fn(T) -> Result<Encoded> + Sync,
    ) -> Result<Vec<Encoded>> {
        match &self.workers {
            Some(workers) if items.len() > 1 => workers.map(items, encode).into_iter().collect(),
            _ => items.into_iter().map(encode).collect(),
        }
    }

    fn list(&self, chunk: &ChunkInfo, batch: &mut Batch) {
        batch.set(Space::chunks(self.relation), &chunk.number.to_be_bytes(), Some(&chunk.encode()));
    }

    /// Deletes `chunk`, but for what `heir` overwrites.
    fn delete(&self, chunk: &ChunkInfo, heir: Option<&ChunkInfo>, batch: &mut Batch) {
        if heir.is_none_or(|heir| heir.number != chunk.number) {
            batch.set(Space::chunks(self.relation), &chunk.number.to_be_bytes(), None);
        }
        chunk.delete(self.relation, heir, batch);
    }
}

/// How many chunks so much would fill.
fn fullness(size: Size) -> f64 {
    f64::max(size.rows as f64 / FULL_ROWS as f64, size.bytes as f64 / FULL_BYTES as f64)
}

/// The rows of `pieces`, in order, in groups of `length`.
fn regroup(pieces: Vec<Changes>, length: usize) -> Vec<Vec<Changes>> {
    let (mut groups, mut group, mut room) = (Vec::new(), Vec::new(), length);
    for piece in pieces {
        let mut first = 0;
        while first < piece.len() {
            let count = room.min(piece.len() - first);
            group.push(piece.slice(first..first + count));
            (first, room) = (first + count, room - count);
            if room == 0 {
                groups.push(std::mem::take(&mut group));
                room = length;
            }
        }
    }
    groups.extend((!group.is_empty()).then_some(group));
    groups
}

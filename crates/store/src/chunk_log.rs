//! Writing an append-only relation: appending, merging and expiring its chunks.
//!
//! A chunk exists once the index lists it. Its bytes may be written earlier, outside the commit's
//! atomic batch, which is how one transaction can append more than fits in memory. Bytes that a
//! crash leaves unlisted are deleted at the next start.

use std::ops::RangeInclusive;
use std::time::Duration;

use arrow::array::ArrayRef;
use arrow::datatypes::SchemaRef;
use freshet_types::{Changes, RelationId, Result, Timestamp};

use crate::{Batch, ChunkInfo, Direction, KeyRange, Size, Snapshot, Space};

/// Rows are gathered, and chunks merged, until they reach this size.
const FULL_BYTES: u64 = 512 << 10;
/// Fewer small chunks than this are not worth a merge.
const MERGE_AT_LEAST: usize = 8;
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
    gathered: Vec<Changes>,
    gathered_bytes: u64,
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
        for number in snapshot.chunk_numbers(space, next)? {
            batch.set_chunk(space, number, None);
        }
        let (gathered, unlisted) = (Vec::new(), Vec::new());
        Ok(ChunkLog {
            relation,
            schema,
            added: Vec::new(),
            next,
            first: 0,
            settled: 0,
            gathered,
            gathered_bytes: 0,
            unlisted,
        })
    }

    /// Says between commits what the columns are now; see [`Changes::fit`].
    pub fn set_columns(&mut self, schema: SchemaRef, added: Vec<ArrayRef>) {
        (self.schema, self.added) = (schema, added);
    }

    /// Appends rows. `batch` gets only bytes that nothing lists yet, so it may be written early.
    pub fn append(&mut self, rows: Changes, now: Timestamp, batch: &mut Batch) -> Result<()> {
        debug_assert!(rows.weights().is_none());
        self.gathered_bytes += rows.bytes() as u64;
        self.gathered.push(rows);
        if self.gathered_bytes >= FULL_BYTES { self.cut(now, batch) } else { Ok(()) }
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
        let range = KeyRange { start: self.first.to_be_bytes().to_vec(), end: None };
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
                self.delete(chunk.number, batch);
                self.first = chunk.number + 1;
                removed += chunk.size();
                Ok(removed.chunks < CHUNKS_AT_ONCE as i64)
            },
        )?;
        Ok(removed)
    }

    /// Merges runs of small chunks that arrived within `span` of each other, so that a merge
    /// delays expiry by no more than that. Returns the change in size, and whether a second call
    /// would find more to do.
    pub fn merge(
        &mut self,
        snapshot: &Snapshot,
        span: Duration,
        batch: &mut Batch,
    ) -> Result<(Size, bool)> {
        let from = self.settled.max(self.first);
        let chunks = ChunkInfo::list(snapshot, self.relation, from, CHUNKS_AT_ONCE)?;
        let (mut rest, mut change, mut merged) = (&chunks[..], Size::default(), false);
        while let Some(first) = rest.first() {
            let (deadline, mut bytes) = (first.arrival.start().after(span), 0);
            let fitting = rest.iter().take_while(|chunk| {
                bytes += chunk.bytes;
                bytes <= 2 * FULL_BYTES && *chunk.arrival.end() <= deadline
            });
            let (run, after) = rest.split_at(fitting.count().max(1));
            let run = worth_merging(run);
            if run.len() >= MERGE_AT_LEAST {
                change += self.replace(snapshot, run, batch)?;
                merged = true;
            } else if !merged && let Some(next) = after.first() {
                self.settled = next.number;
            }
            rest = after;
        }
        Ok((change, merged || chunks.len() == CHUNKS_AT_ONCE))
    }

    fn replace(&self, snapshot: &Snapshot, run: &[ChunkInfo], batch: &mut Batch) -> Result<Size> {
        let read =
            |chunk: &ChunkInfo| chunk.read_as(snapshot, self.relation, &self.schema, &self.added);
        let pieces = run.iter().map(read).collect::<Result<Vec<_>>>()?;
        let (first, last) = (&run[0], &run[run.len() - 1]);
        for chunk in &run[..run.len() - 1] {
            self.delete(chunk.number, batch);
        }
        let arrival = *first.arrival.start()..=*last.arrival.end();
        let merged = self.write(last.number, &pieces, arrival, batch)?;
        self.list(&merged, batch);
        let mut change = merged.size();
        run.iter().for_each(|chunk| change -= chunk.size());
        Ok(change)
    }

    fn cut(&mut self, now: Timestamp, batch: &mut Batch) -> Result<()> {
        let pieces = std::mem::take(&mut self.gathered);
        if !pieces.is_empty() {
            self.unlisted.push(self.write(self.next, &pieces, now..=now, batch)?);
            self.next += 1;
            self.gathered_bytes = 0;
        }
        Ok(())
    }

    fn write(
        &self,
        number: u64,
        pieces: &[Changes],
        arrival: RangeInclusive<Timestamp>,
        batch: &mut Batch,
    ) -> Result<ChunkInfo> {
        let rows = Changes::concat(&self.schema, pieces)?;
        let (chunk, bytes) = ChunkInfo::write(number, &rows, arrival)?;
        batch.set_chunk(Space::chunks(self.relation), number, Some(&bytes));
        Ok(chunk)
    }

    fn list(&self, chunk: &ChunkInfo, batch: &mut Batch) {
        batch.set(Space::chunks(self.relation), &chunk.number.to_be_bytes(), Some(&chunk.encode()));
    }

    fn delete(&self, number: u64, batch: &mut Batch) {
        batch.set(Space::chunks(self.relation), &number.to_be_bytes(), None);
        batch.set_chunk(Space::chunks(self.relation), number, None);
    }
}

/// Leaves out leading chunks that outweigh all after them, so that a trickle of rows does not
/// rewrite the same large chunk again and again.
fn worth_merging(mut run: &[ChunkInfo]) -> &[ChunkInfo] {
    let mut bytes: u64 = run.iter().map(|chunk| chunk.bytes).sum();
    while let [first, rest @ ..] = run
        && first.bytes > bytes - first.bytes
    {
        bytes -= first.bytes;
        run = rest;
    }
    run
}

//! The changes that a sink has yet to deliver.
//!
//! A *position* counts the rows ever logged. The log is a run of chunks, each numbered by the
//! position of its first row, and is only ever read or trimmed at their bounds. As in a
//! [`ChunkLog`](crate::ChunkLog), a chunk exists once the index lists it, so its bytes may be
//! written ahead of the commit.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{AsArray, BooleanArray};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use freshet_types::{Changes, Error, RelationId, Result, Timestamp};

use crate::chunk::Encoded;
use crate::{Batch, ChunkInfo, Direction, KeyRange, Snapshot, Space};

/// A chunk is cut when it has about this many bytes, or [`FULL_ROWS`].
const FULL_BYTES: usize = 1 << 20;
const FULL_ROWS: usize = 32_768;

const ENDS_COMMIT: u8 = 1;
const HAS_DELETES: u8 = 2;

/// The index entry of one chunk of the log.
#[derive(Clone, Debug)]
pub struct LogEntry {
    chunk: ChunkInfo,
    flags: u8,
}

impl LogEntry {
    /// Calls `visit` with each entry from position `first` on, for as long as it returns true.
    pub fn scan(
        snapshot: &Snapshot,
        sink: RelationId,
        first: u64,
        mut visit: impl FnMut(LogEntry) -> Result<bool>,
    ) -> Result<()> {
        let range = KeyRange::from_number(first);
        snapshot.scan(Space::changes(sink), &range, Direction::Ascending, |key, value| {
            let (&flags, chunk) =
                value.split_first().ok_or_else(|| Error::corrupt("empty change log entry"))?;
            visit(LogEntry { chunk: ChunkInfo::decode(key, chunk)?, flags })
        })
    }

    /// The positions of its rows.
    pub fn positions(&self) -> Range<u64> {
        self.chunk.number..self.chunk.number + self.chunk.rows
    }

    /// The size of its rows in memory.
    pub fn bytes(&self) -> u64 {
        self.chunk.bytes
    }

    /// Whether it is the last chunk of its commit.
    pub fn ends_commit(&self) -> bool {
        self.flags & ENDS_COMMIT != 0
    }

    /// Reads its rows. A weight of 1 inserts or replaces a row, and -1 deletes it.
    pub fn read(
        &self,
        snapshot: &Snapshot,
        sink: RelationId,
        schema: &SchemaRef,
    ) -> Result<Changes> {
        if self.flags & HAS_DELETES == 0 {
            return self.chunk.read(snapshot, sink, schema);
        }
        let flagged = self.chunk.read(snapshot, sink, &with_flag(schema))?;
        let (columns, flag) = flagged.rows().columns().split_at(schema.fields().len());
        let weights = flag[0].as_boolean().values().iter().map(|gone| if gone { -1 } else { 1 });
        let rows = Changes::batch(schema, columns.to_vec(), flagged.len())?;
        Ok(Changes::weighted(rows, weights.collect()))
    }

    /// Deletes the chunk.
    pub fn delete(&self, sink: RelationId, batch: &mut Batch) {
        batch.set(Space::changes(sink), &self.chunk.number.to_be_bytes(), None);
        self.chunk.delete(sink, None, batch);
    }
}

/// The writer of one sink's log.
pub struct ChangeLog {
    sink: RelationId,
    schema: SchemaRef,
    end: u64,
    gathered: Vec<Changes>,
    gathered_rows: usize,
    gathered_bytes: usize,
    unlisted: Vec<LogEntry>,
}

impl ChangeLog {
    /// Opens the log that ends at `end`, and puts the deletion of any unlisted bytes into `batch`.
    pub fn open(
        snapshot: &Snapshot,
        sink: RelationId,
        schema: SchemaRef,
        end: u64,
        batch: &mut Batch,
    ) -> Result<ChangeLog> {
        ChunkInfo::delete_unlisted(snapshot, sink, end, batch)?;
        let (gathered, unlisted) = (Vec::new(), Vec::new());
        Ok(ChangeLog { sink, schema, end, gathered, gathered_rows: 0, gathered_bytes: 0, unlisted })
    }

    /// The position after the last row that was flushed.
    pub fn end(&self) -> u64 {
        self.end
    }

    /// Appends rows with weights of 1 or -1. `batch` gets only bytes that nothing lists yet.
    pub fn append(&mut self, changes: &Changes, batch: &mut Batch) -> Result<()> {
        let row_bytes = changes.bytes().div_ceil(changes.len().max(1)).max(1);
        let at_once = (FULL_BYTES / row_bytes).clamp(1, FULL_ROWS);
        for first in (0..changes.len()).step_by(at_once) {
            let count = at_once.min(changes.len() - first);
            if self.gathered_rows + count > FULL_ROWS
                || self.gathered_bytes + count * row_bytes > FULL_BYTES
            {
                self.cut(batch)?;
            }
            let rows = changes.rows().slice(first, count);
            self.gathered.push(match changes.weights() {
                Some(weights) => Changes::weighted(rows, weights[first..][..count].to_vec()),
                None => Changes::inserts(rows),
            });
            self.gathered_rows += count;
            self.gathered_bytes += count * row_bytes;
        }
        Ok(())
    }

    /// Lists what was appended, as one commit. Returns the bytes that this adds.
    pub fn flush(&mut self, batch: &mut Batch) -> Result<u64> {
        self.cut(batch)?;
        if let Some(last) = self.unlisted.last_mut() {
            last.flags |= ENDS_COMMIT;
        }
        let mut added = 0;
        for LogEntry { chunk, flags } in self.unlisted.drain(..) {
            let value = [&[flags][..], &chunk.encode()].concat();
            batch.set(Space::changes(self.sink), &chunk.number.to_be_bytes(), Some(&value));
            added += chunk.bytes;
        }
        Ok(added)
    }

    fn cut(&mut self, batch: &mut Batch) -> Result<()> {
        if self.gathered.is_empty() {
            return Ok(());
        }
        let mut changes = Changes::concat(&self.schema, &std::mem::take(&mut self.gathered))?;
        (self.gathered_rows, self.gathered_bytes) = (0, 0);
        let mut flags = 0;
        if let Some(weights) = changes.weights() {
            let gone = BooleanArray::from(Vec::from_iter(weights.iter().map(|&weight| weight < 0)));
            let mut columns = changes.rows().columns().to_vec();
            columns.push(Arc::new(gone));
            changes = changes.with_columns(&with_flag(&self.schema), columns)?;
            flags = HAS_DELETES;
        }
        let chunk = Encoded::new(self.end, &changes, Timestamp(0)..=Timestamp(0))?;
        let chunk = chunk.store(self.sink, batch);
        self.end += chunk.rows;
        self.unlisted.push(LogEntry { chunk, flags });
        Ok(())
    }
}

/// `schema`, and a last column that is true for a deletion.
fn with_flag(schema: &Schema) -> SchemaRef {
    let flag = Arc::new(Field::new("", DataType::Boolean, true));
    Arc::new(Schema::new(Vec::from_iter(schema.fields().iter().cloned().chain([flag]))))
}

//! What a transaction has written and not yet committed.
//!
//! Table changes are held in memory by key, each with the row that it replaces, which is how the
//! commit loop detects a race. They count against a limit. Stream rows go to a [`Spool`], which
//! spills to disk, so there is no limit on those.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::Path;
use std::sync::Arc;

use arrow::array::RecordBatch;
use freshet_types::{Error, Packed, RelationId, Result, SqlState};

use crate::commit::{RowChange, Spool, WriteSet};
use crate::version::Version;

/// What a changed row costs beyond its bytes: a slot in the map and three allocations.
const CHANGE_OVERHEAD: usize = 96;

/// The changes to one table, by key.
pub(crate) type TableChanges = BTreeMap<Box<[u8]>, RowChange>;

/// The uncommitted writes of one transaction.
#[derive(Clone)]
pub(crate) struct Writes {
    /// Shared with open queries, and copied only if one is still open at the next write.
    tables: BTreeMap<RelationId, Arc<TableChanges>>,
    streams: BTreeMap<RelationId, Spool>,
    bytes: usize,
    limit: usize,
}

/// The uncommitted writes to one relation, as they were when this was taken.
#[derive(Clone)]
pub(crate) enum Own {
    Nothing,
    Table(Arc<TableChanges>),
    Stream(Spool),
}

impl Own {
    /// The encoded row under each of `keys`, as the transaction sees it. Blocks.
    pub fn get(
        &self,
        version: &Version,
        table: RelationId,
        keys: &Packed,
    ) -> Result<Vec<Option<Box<[u8]>>>> {
        let mut rows = version.get(table, keys)?;
        if let Own::Table(changes) = self {
            for (key, row) in keys.iter().zip(&mut rows) {
                if let Some(change) = changes.get(key) {
                    row.clone_from(&change.after);
                }
            }
        }
        Ok(rows)
    }
}

impl Writes {
    /// No writes yet, and room for `limit` bytes of table changes.
    pub fn new(limit: usize) -> Writes {
        Writes { tables: BTreeMap::new(), streams: BTreeMap::new(), bytes: 0, limit }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn is_empty(&self) -> bool {
        self.tables.is_empty() && self.streams.is_empty()
    }

    /// Whether anything was written to `relation`.
    pub fn touches(&self, relation: RelationId) -> bool {
        self.tables.contains_key(&relation) || self.streams.contains_key(&relation)
    }

    /// The writes to `relation`.
    pub fn to(&self, relation: RelationId) -> Own {
        match (self.tables.get(&relation), self.streams.get(&relation)) {
            (Some(changes), _) => Own::Table(changes.clone()),
            (_, Some(rows)) => Own::Stream(rows.clone()),
            _ => Own::Nothing,
        }
    }

    /// Adds complete rows to a stream.
    pub fn append(&mut self, stream: RelationId, rows: RecordBatch, scratch: &Path) -> Result<()> {
        if rows.num_rows() == 0 {
            return Ok(());
        }
        self.streams.entry(stream).or_insert_with(|| Spool::new(scratch)).push(rows)
    }

    /// What the transaction made of the row under `key`, if it changed it.
    pub fn change(&self, table: RelationId, key: &[u8]) -> Option<&RowChange> {
        self.tables.get(&table)?.get(key)
    }

    /// Replaces the row under `key`, which the statement saw as `seen`, by `row`.
    pub fn put(
        &mut self,
        table: RelationId,
        key: &[u8],
        seen: Option<&[u8]>,
        row: Option<&[u8]>,
    ) -> Result<()> {
        let size = |row: Option<&[u8]>| row.map_or(0, <[u8]>::len);
        self.bytes += size(row);
        match Arc::make_mut(self.tables.entry(table).or_default()).entry(key.into()) {
            Entry::Occupied(mut change) => {
                self.bytes -= size(change.get().after.as_deref());
                change.get_mut().after = row.map(Box::from);
            }
            Entry::Vacant(slot) => {
                self.bytes += CHANGE_OVERHEAD + key.len() + size(seen);
                slot.insert(RowChange { before: seen.map(Box::from), after: row.map(Box::from) });
            }
        }
        self.check_room(0)
    }

    /// Fails unless `bytes` more would stay within the limit.
    pub fn check_room(&self, bytes: usize) -> Result<()> {
        if self.bytes + bytes <= self.limit {
            return Ok(());
        }
        let message =
            format!("a transaction can hold at most {} MB of changed table rows", self.limit >> 20);
        Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message).with_hint(
            "Commit the rows in several parts, or raise --memory, of which this limit is a \
             quarter. To empty a large table, drop it and create it again.",
        ))
    }

    /// Forgets the writes to relations that no longer `exist`, and says whether there were any.
    pub fn retain(&mut self, exists: impl Fn(RelationId) -> bool) -> bool {
        let before = self.tables.len() + self.streams.len();
        self.tables.retain(|table, _| exists(*table));
        self.streams.retain(|stream, _| exists(*stream));
        self.tables.len() + self.streams.len() < before
    }

    /// The writes in the form that the commit loop takes.
    pub fn into_write_set(self) -> WriteSet {
        let tables = self.tables.into_iter();
        WriteSet {
            tables: tables.map(|(table, changes)| (table, Arc::unwrap_or_clone(changes))).collect(),
            streams: self.streams,
            ..WriteSet::default()
        }
    }
}

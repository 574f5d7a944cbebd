//! What a transaction has written and not yet committed.
//!
//! Table changes are held in memory by key, each with the row that it replaces, which is how the
//! commit loop detects a race. They count against a limit. Stream rows go to a [`Spool`], which
//! spills to disk, so there is no limit on those.
//!
//! While there is a [`Mark`] to return to, each table change also logs what it overwrote.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::Path;
use std::sync::Arc;

use arrow::array::RecordBatch;
use freshet_sql::{Catalog, Relation};
use freshet_types::{Error, Packed, RelationId, Result, SqlState};

use crate::commit::{RowChange, Spool, WriteSet};
use crate::version::Version;

/// What a changed row costs beyond its bytes: a slot in the map and three allocations.
const CHANGE_OVERHEAD: usize = 96;

/// The changes to one table, by key.
pub(crate) type TableChanges = BTreeMap<Box<[u8]>, RowChange>;

/// The uncommitted writes of one transaction.
pub(crate) struct Writes {
    /// Shared with open queries, and copied only if one is still open at the next write.
    tables: BTreeMap<RelationId, Arc<TableChanges>>,
    streams: BTreeMap<RelationId, Spool>,
    /// How many columns each table had when its changes were encoded.
    widths: BTreeMap<RelationId, usize>,
    bytes: usize,
    limit: usize,
    /// Oldest first; `None` while there is no mark.
    undo: Option<Vec<Undo>>,
    undo_bytes: usize,
}

/// What one key of a table held before a change.
struct Undo {
    table: RelationId,
    key: Box<[u8]>,
    /// The `after` of the key's earlier change, if it had one.
    earlier: Option<Option<Box<[u8]>>>,
}

/// A state of [`Writes`] to which they can return.
pub(crate) struct Mark {
    undo: usize,
    /// How many rows each stream had.
    streams: BTreeMap<RelationId, usize>,
    bytes: usize,
    undo_bytes: usize,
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
        let (tables, streams, widths) = Default::default();
        Writes { tables, streams, widths, bytes: 0, limit, undo: None, undo_bytes: 0 }
    }

    /// The writes as they are now, for a query to read.
    pub fn snapshot(&self) -> Writes {
        let (tables, streams) = (self.tables.clone(), self.streams.clone());
        Writes { tables, streams, widths: self.widths.clone(), undo: None, ..*self }
    }

    pub fn mark(&mut self) -> Mark {
        Mark {
            undo: self.undo.get_or_insert_default().len(),
            streams: self.streams.iter().map(|(id, rows)| (*id, rows.rows())).collect(),
            bytes: self.bytes,
            undo_bytes: self.undo_bytes,
        }
    }

    /// Takes back all that was written since `mark`. Later marks are of no use afterwards.
    pub fn return_to(&mut self, mark: &Mark) {
        let undone = self.undo.iter_mut().flat_map(|undo| undo.drain(mark.undo..).rev());
        for Undo { table, key, earlier } in undone {
            let changes = self.tables.get_mut(&table).map(Arc::make_mut);
            if let Some(Entry::Occupied(mut change)) = changes.map(|changes| changes.entry(key)) {
                match earlier {
                    Some(after) => change.get_mut().after = after,
                    None => drop(change.remove()),
                }
            }
        }
        self.tables.retain(|_, changes| !changes.is_empty());
        self.streams.retain(|id, rows| {
            rows.truncate(mark.streams.get(id).copied().unwrap_or(0));
            rows.rows() > 0
        });
        (self.bytes, self.undo_bytes) = (mark.bytes, mark.undo_bytes);
    }

    /// Frees what was kept for the marks.
    pub fn forget_marks(&mut self) {
        (self.undo, self.undo_bytes) = (None, 0);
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

    /// Notes that changes to `table` may follow.
    pub fn open(&mut self, table: &Relation) {
        if !self.tables.contains_key(&table.id) {
            self.widths.insert(table.id, table.columns.len());
        }
    }

    /// A table that has gained a column in `catalog` since it was written here.
    pub fn widened<'a>(&self, catalog: &'a Catalog) -> Option<&'a Arc<Relation>> {
        let mut written = self.tables.keys().filter_map(|id| catalog.get(*id));
        written.find(|table| self.widths.get(&table.id) != Some(&table.columns.len()))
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
        let earlier = match Arc::make_mut(self.tables.entry(table).or_default()).entry(key.into()) {
            Entry::Occupied(mut change) => {
                self.bytes -= size(change.get().after.as_deref());
                Some(std::mem::replace(&mut change.get_mut().after, row.map(Box::from)))
            }
            Entry::Vacant(slot) => {
                self.bytes += CHANGE_OVERHEAD + key.len() + size(seen);
                slot.insert(RowChange { before: seen.map(Box::from), after: row.map(Box::from) });
                None
            }
        };
        if let Some(undo) = &mut self.undo {
            let overwritten = size(earlier.as_ref().and_then(Option::as_deref));
            self.undo_bytes += CHANGE_OVERHEAD + key.len() + overwritten;
            undo.push(Undo { table, key: key.into(), earlier });
        }
        self.check_room(0)
    }

    /// Fails unless `bytes` more would stay within the limit.
    pub fn check_room(&self, bytes: usize) -> Result<()> {
        if self.bytes + self.undo_bytes + bytes <= self.limit {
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
    pub fn into_write_set(mut self) -> WriteSet {
        self.widths.retain(|table, _| self.tables.contains_key(table));
        let tables = self.tables.into_iter();
        WriteSet {
            tables: tables.map(|(table, changes)| (table, Arc::unwrap_or_clone(changes))).collect(),
            streams: self.streams,
            widths: self.widths,
            ..WriteSet::default()
        }
    }
}

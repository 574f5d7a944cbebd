//! What a transaction has written and not yet committed.
//!
//! Table changes are held in memory by key, each with the row that it replaces, which is how the
//! commit loop detects a race. They draw on a [`Pool`] that all transactions share. Stream rows go
//! to a [`Spool`], which spills to disk, so there is no limit on those.
//!
//! While there is an [`UndoPoint`] to return to, each table change also logs what it overwrote.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use freshet_sql::{Catalog, Relation};
use freshet_types::{Error, Packed, RelationId, Result, SqlState};
use parking_lot::Mutex;

use super::TableChanges;
use crate::budget::{Claim, MAX_BATCH, MB, Need, Pool};
use crate::commit::{Spool, WriteSet};
use crate::database::Instance;
use crate::task::blocking;
use crate::version::Version;

/// What a changed row costs beyond its bytes: its place in the index, and room to grow.
const CHANGE_OVERHEAD: usize = 96;
/// The pool is drawn on in steps of this many bytes. The first is free, so that a write of a few
/// rows goes through whatever others hold.
const CLAIM_BYTES: usize = 16 << 10;
/// Table changes of more bytes than this are put in order where that may block.
const SORT_IN_PLACE_BYTES: usize = 1 << 20;

/// The uncommitted writes of one transaction.
pub(crate) struct Writes {
    /// Shared with open queries, and copied only if one is still open at the next write.
    tables: BTreeMap<RelationId, Arc<TableChanges>>,
    streams: BTreeMap<RelationId, Spool>,
    /// How many columns each table had when its changes were encoded.
    widths: BTreeMap<RelationId, usize>,
    bytes: usize,
    /// For the most that the table changes, and the rows that statements gathered, have come to.
    claim: Mutex<Claim>,
    /// Oldest first; `None` while there is no undo point.
    undo: Option<Vec<Undo>>,
    undo_bytes: usize,
}

/// What one key of a table held before a change.
struct Undo {
    table: RelationId,
    key: Box<[u8]>,
    /// The row that the key's earlier change left, if it had one.
    earlier: Option<Option<Box<[u8]>>>,
}

/// A state of [`Writes`] to which they can return.
pub(crate) struct UndoPoint {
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
        let mut rows = match keys.len() {
            // A multi-get has much to set up.
            1 => vec![version.snapshot.row(table, keys.get(0))?.map(Box::from)],
            _ => version.get(table, keys)?,
        };
        if let Own::Table(changes) = self {
            for (key, row) in keys.iter().zip(&mut rows) {
                if let Some(changed) = changes.get(key) {
                    *row = changed.map(Box::from);
                }
            }
        }
        Ok(rows)
    }
}

impl Writes {
    /// No writes yet. They will draw on `pool`.
    pub fn new(pool: &Pool) -> Writes {
        let ((tables, streams, widths), claim) = (Default::default(), pool.claim().into());
        Writes { tables, streams, widths, bytes: 0, claim, undo: None, undo_bytes: 0 }
    }

    /// The writes as they are now, for a query to read.
    pub fn snapshot(&self) -> Writes {
        let (tables, streams) = (self.tables.clone(), self.streams.clone());
        Writes { tables, streams, widths: self.widths.clone(), ..self.emptied() }
    }

    pub fn undo_point(&mut self) -> UndoPoint {
        UndoPoint {
            undo: self.undo.get_or_insert_default().len(),
            streams: self.streams.iter().map(|(id, rows)| (*id, rows.rows())).collect(),
            bytes: self.bytes,
            undo_bytes: self.undo_bytes,
        }
    }

    /// Takes back all that was written since `point`. Later points are of no use afterwards.
    pub fn return_to(&mut self, point: &UndoPoint) {
        let undone = self.undo.iter_mut().flat_map(|undo| undo.drain(point.undo..).rev());
        for Undo { table, key, earlier } in undone {
            let Some(changes) = self.tables.get_mut(&table).map(Arc::make_mut) else { continue };
            match earlier {
                Some(row) => changes.put(&key, None, row.as_deref()),
                None => changes.forget(&key),
            }
        }
        self.tables.retain(|_, changes| !changes.is_empty());
        self.streams.retain(|id, rows| {
            rows.truncate(point.streams.get(id).copied().unwrap_or(0));
            rows.rows() > 0
        });
        (self.bytes, self.undo_bytes) = (point.bytes, point.undo_bytes);
        self.claim.get_mut().shrink_to(self.bytes + self.undo_bytes);
    }

    /// Frees what was kept for undoing.
    pub fn forget_undo(&mut self) {
        (self.undo, self.undo_bytes) = (None, 0);
    }

    /// No writes, which will draw on the same pool.
    pub fn emptied(&self) -> Writes {
        Writes::new(self.claim.lock().pool())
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
    pub fn append(
        &mut self,
        stream: RelationId,
        rows: RecordBatch,
        database: &Instance,
    ) -> Result<()> {
        if rows.num_rows() == 0 {
            return Ok(());
        }
        self.streams.entry(stream).or_insert_with(|| database.spool()).push(rows)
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
    pub fn change(&self, table: RelationId, key: &[u8]) -> Option<Option<&[u8]>> {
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
        let changes = Arc::make_mut(self.tables.entry(table).or_default());
        let earlier = changes.get(key);
        self.bytes += size(row);
        match earlier {
            Some(overwritten) => self.bytes -= size(overwritten),
            None => self.bytes += CHANGE_OVERHEAD + key.len() + size(seen),
        }
        if let Some(undo) = &mut self.undo {
            self.undo_bytes += CHANGE_OVERHEAD + key.len() + size(earlier.flatten());
            let earlier = earlier.map(|row| row.map(Box::from));
            undo.push(Undo { table, key: key.into(), earlier });
        }
        changes.put(key, seen, row);
        cover(self.claim.get_mut(), self.bytes + self.undo_bytes)
    }

    /// Fails unless there is room for `bytes` more.
    pub fn check_room(&self, bytes: usize) -> Result<()> {
        cover(&mut self.claim.lock(), self.bytes + self.undo_bytes + bytes)
    }

    /// Forgets the writes to relations that no longer `exist`, and says whether there were any.
    pub fn retain(&mut self, exists: impl Fn(RelationId) -> bool) -> bool {
        let before = self.tables.len() + self.streams.len();
        self.tables.retain(|table, _| exists(*table));
        self.streams.retain(|stream, _| exists(*stream));
        self.tables.len() + self.streams.len() < before
    }

    /// The writes in the form that the commit loop takes.
    pub async fn into_write_set(self) -> Result<WriteSet> {
        let is_small = self.bytes <= SORT_IN_PLACE_BYTES;
        let convert = move || {
            let (streams, _claim) = (self.streams, Some(self.claim.into_inner()));
            let mut set = WriteSet { streams, _claim, ..WriteSet::default() };
            for (table, mut changes) in self.tables {
                let width = self.widths[&table];
                match Arc::get_mut(&mut changes).and_then(TableChanges::take_load) {
                    Some(rows) => set.add_load(table, width, rows),
                    None => {
                        let order = changes.order();
                        set.add_table(table, width, order.iter().filter_map(|&it| changes.at(it)));
                    }
                }
            }
            Ok(set)
        };
        if is_small { convert() } else { blocking(convert).await }
    }
}

/// Makes `claim` enough for `bytes`, or says why it cannot be.
#[inline]
fn cover(claim: &mut Claim, bytes: usize) -> Result<()> {
    let lacking = bytes.saturating_sub(claim.bytes() + CLAIM_BYTES);
    if lacking == 0 {
        return Ok(());
    }
    let (more, limit) = (lacking + CLAIM_BYTES, claim.pool().ceiling(Need::Fixed).min(MAX_BATCH));
    if claim.bytes() + more > limit {
        let message =
            format!("a transaction can hold at most {} MB of changed table rows", limit / MB);
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message).with_hint(
            "Commit the rows in several parts, or raise --memory. To empty a large table, drop it \
             and create it again.",
        ));
    }
    if claim.grow(more, 0, Need::Fixed) {
        return Ok(());
    }
    Err(Error::new(SqlState::OUT_OF_MEMORY, "out of memory for this transaction")
        .with_detail(format!("Open transactions share an eighth of --memory: {}.", claim.pool()))
        .with_hint(
            "Try again when others have ended, commit the rows in several parts, or raise \
             --memory. idle_in_transaction_session_timeout ends transactions that are left open.",
        ))
}

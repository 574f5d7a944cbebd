//! Applying changes to the stored rows of a relation, however it stores them.

use std::sync::Arc;

use freshet_sql::stream::Storage;
use freshet_sql::{Relation, RelationKind, Retention};
use freshet_store::{
    Batch, ChunkLog, KeyRange, PendingCounts, PendingResults, PendingRows, Size, Snapshot, Space,
};
use freshet_types::{Changes, Error, Result, SqlState, Timestamp, Workers, key, row};

use super::results;
use super::spread::Spread;
use crate::version::{Progress, Version};

/// The largest table that can gain a column, since one commit writes all of it.
const MAX_WIDENED_BYTES: usize = 1 << 30;

pub(super) enum Rows {
    Chunks(ChunkLog),
    Table {
        pending: PendingRows,
        change: Size,
    },
    Keyed {
        key: Vec<usize>,
        pending: PendingResults,
        change: Size,
    },
    Counted(PendingCounts),
    Indexed {
        key: Vec<usize>,
        pending: PendingCounts,
    },
    /// `retention = 'none'`.
    Discarded,
}

impl Rows {
    pub fn open(
        relation: &Relation,
        snapshot: &Snapshot,
        workers: &Workers,
        batch: &mut Batch,
    ) -> Result<Rows> {
        let space = Space::rows(relation.id);
        let (is_table, change) = (matches!(relation.kind, RelationKind::Table(_)), Size::default());
        Ok(match &relation.storage {
            Storage::Nothing => Rows::Discarded,
            Storage::Chunks if relation.retention == Retention::None => Rows::Discarded,
            Storage::Chunks => {
                let mut log =
                    ChunkLog::open(snapshot, relation.id, relation.schema.clone(), batch)?;
                log.set_columns(relation.schema.clone(), relation.added.clone());
                log.encode_on(workers.clone());
                Rows::Chunks(log)
            }
            Storage::Keyed(key) if !is_table => {
                Rows::Keyed { key: key.clone(), pending: PendingResults::new(space), change }
            }
            Storage::Keyed(_) | Storage::Numbered => {
                Rows::Table { pending: PendingRows::new(space), change }
            }
            Storage::Counted => Rows::Counted(PendingCounts::new(space)),
            Storage::Indexed(key) => {
                let stored = || Progress::load(snapshot, relation.id).map(|it| it.rows);
                let pending = match (relation.properties.append_only, relation.properties.key()) {
                    (true, _) => PendingCounts::appended(space, stored()?),
                    (false, Some(_)) => PendingCounts::distinct(space),
                    (false, None) => PendingCounts::new(space),
                };
                Rows::Indexed { key: key.clone(), pending }
            }
        })
    }

    /// Applies the changes of a stream or view. `batch` gets nothing that shows before a flush.
    pub fn apply(
        &mut self,
        pieces: Vec<&Changes>,
        now: Timestamp,
        workers: &Workers,
        batch: &mut Batch,
    ) -> Result<()> {
        let rows = |changes: &Changes| row::encode(changes.rows().columns(), changes.len());
        match self {
            Rows::Chunks(log) => {
                pieces
                    .into_iter()
                    .try_for_each(|changes| log.append(changes.clone(), now, batch))?;
            }
            Rows::Keyed { key, pending, change } => {
                let spread = Spread::of(workers, 1, pieces.iter().map(|it| it.len()).sum());
                for edits in spread.map(pieces, |changes| results::edits(changes, key)) {
                    let (edits, size) = edits?;
                    pending.add(edits, workers)?;
                    *change += size;
                }
            }
            Rows::Counted(pending) => {
                for changes in pieces {
                    for (index, row) in rows(changes)?.iter().enumerate() {
                        pending.add(row, changes.weight(index));
                    }
                }
            }
            Rows::Indexed { key, pending } => {
                for changes in pieces {
                    let key: Vec<_> =
                        key.iter().map(|&at| changes.rows().column(at).clone()).collect();
                    let (keys, rows) = (key::encode(&key, changes.len())?, rows(changes)?);
                    for (index, (key, row)) in keys.iter().zip(rows.iter()).enumerate() {
                        pending.add_indexed(key, row, changes.weight(index));
                    }
                }
            }
            Rows::Table { .. } | Rows::Discarded => {}
        }
        Ok(())
    }

    /// Roughly the memory that the changes since the last flush take.
    pub fn pending_bytes(&self) -> usize {
        match self {
            Rows::Table { pending, .. } => pending.bytes(),
            Rows::Keyed { pending, .. } => pending.bytes(),
            Rows::Counted(pending) | Rows::Indexed { pending, .. } => pending.bytes(),
            Rows::Chunks(_) | Rows::Discarded => 0,
        }
    }

    /// Gives the rows in `version` the columns that `relation` has gained since. Chunks get them
    /// as they are read; a table is written anew.
    pub fn widen(&mut self, relation: &Arc<Relation>, version: &Version) -> Result<()> {
        let before = version.catalog.get(relation.id).map_or(usize::MAX, |it| it.columns.len());
        if before >= relation.columns.len() {
            return Ok(());
        }
        if let Rows::Chunks(log) = self {
            log.set_columns(relation.schema.clone(), relation.added.clone());
            return Ok(());
        }
        let (decode, mut bytes) = (version.decoder(relation), 0);
        for page in version.entries(relation.id, KeyRange::default()) {
            let (keys, narrow) = page?;
            check_filled(relation, before)?;
            let wide = row::encode(decode(&narrow)?.columns(), keys.len())?;
            bytes += wide.byte_len();
            if bytes > MAX_WIDENED_BYTES {
                let limit = MAX_WIDENED_BYTES >> 30;
                let message = format!("cannot add a column to a table of over {limit} GB");
                return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
                    .with_hint("Create a new table, and fill it with INSERT … SELECT."));
            }
            for (key, (narrow, wide)) in keys.iter().zip(narrow.iter().zip(wide.iter())) {
                self.replace(key, Some(narrow), Some(wide));
            }
        }
        Ok(())
    }

    /// Replaces the row under `key`, in a table.
    #[inline]
    pub fn replace(&mut self, key: &[u8], before: Option<&[u8]>, after: Option<&[u8]>) {
        if let Rows::Table { pending, change } = self {
            pending.set(key, after);
            *change -= before.map(|row| Size::of_row(key, row)).unwrap_or_default();
            *change += after.map(|row| Size::of_row(key, row)).unwrap_or_default();
        }
    }

    /// The row that the commit under way leaves under `key`, if it touches that key.
    pub fn pending(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        match self {
            Rows::Table { pending, .. } => pending.get(key),
            _ => None,
        }
    }

    /// Puts the changes since the last flush into `batch`, and returns how they change the size.
    pub fn flush(
        &mut self,
        snapshot: &Snapshot,
        now: Timestamp,
        batch: &mut Batch,
    ) -> Result<Size> {
        match self {
            Rows::Chunks(log) => log.flush(now, batch),
            Rows::Table { pending, change } => {
                pending.flush(batch);
                Ok(std::mem::take(change))
            }
            Rows::Keyed { pending, change, .. } => {
                pending.flush(batch);
                Ok(std::mem::take(change))
            }
            Rows::Counted(pending) | Rows::Indexed { pending, .. } => {
                pending.flush(snapshot, batch)
            }
            Rows::Discarded => Ok(Size::default()),
        }
    }
}

/// Refuses to give older rows a NULL in a new column that is `NOT NULL`.
fn check_filled(table: &Relation, before: usize) -> Result<()> {
    let mut added = table.columns[before..].iter().rev().zip(table.added.iter().rev());
    match added.find(|(column, value)| !column.nullable && value.is_null(0)) {
        Some((column, _)) => Err(Error::new(
            SqlState::NOT_NULL_VIOLATION,
            format!(
                "column \"{}\" of relation \"{}\" contains null values",
                column.name, table.name
            ),
        )),
        None => Ok(()),
    }
}

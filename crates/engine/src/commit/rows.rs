//! Applying changes to the stored rows of a relation, however it stores them.

use std::sync::Arc;

use freshet_sql::stream::Storage;
use freshet_sql::{Relation, Retention};
use freshet_store::{Batch, ChunkLog, KeyRange, PendingCounts, PendingRows, Size, Snapshot, Space};
use freshet_types::{Changes, Error, Result, SqlState, Timestamp, key, row};

use crate::version::Version;

/// The largest table that can gain a column, since one commit writes all of it.
const MAX_WIDENED_BYTES: usize = 1 << 30;

pub(super) enum Rows {
    Chunks(ChunkLog),
    Keyed {
        key: Vec<usize>,
        pending: PendingRows,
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
    pub fn open(relation: &Relation, snapshot: &Snapshot, batch: &mut Batch) -> Result<Rows> {
        let space = Space::rows(relation.id);
        let keyed =
            |key| Rows::Keyed { key, pending: PendingRows::new(space), change: Size::default() };
        Ok(match &relation.storage {
            Storage::Nothing => Rows::Discarded,
            Storage::Chunks if relation.retention == Retention::None => Rows::Discarded,
            Storage::Chunks => {
                let mut log =
                    ChunkLog::open(snapshot, relation.id, relation.schema.clone(), batch)?;
                log.set_columns(relation.schema.clone(), relation.added.clone());
                Rows::Chunks(log)
            }
            Storage::Keyed(key) => keyed(key.clone()),
            Storage::Numbered => keyed(Vec::new()),
            Storage::Counted => Rows::Counted(PendingCounts::new(space)),
            Storage::Indexed(key) => {
                Rows::Indexed { key: key.clone(), pending: PendingCounts::new(space) }
            }
        })
    }

    /// Applies the changes of a stream or view. `batch` gets nothing that shows before a flush.
    pub fn apply(&mut self, changes: &Changes, now: Timestamp, batch: &mut Batch) -> Result<()> {
        let columns = changes.rows().columns();
        let keys = |key: &[usize]| {
            let key: Vec<_> = key.iter().map(|&column| columns[column].clone()).collect();
            key::encode(&key, changes.len())
        };
        match self {
            Rows::Chunks(log) => log.append(changes.clone(), now, batch)?,
            Rows::Keyed { key, .. } => {
                let keys = keys(key)?;
                let rows = row::encode(columns, changes.len())?;
                for (index, (key, row)) in keys.iter().zip(rows.iter()).enumerate() {
                    if changes.weight(index) > 0 {
                        self.replace(key, None, Some(row));
                    } else {
                        self.replace(key, Some(row), None);
                    }
                }
            }
            Rows::Counted(pending) => {
                for (index, row) in row::encode(columns, changes.len())?.iter().enumerate() {
                    pending.add(row, changes.weight(index));
                }
            }
            Rows::Indexed { key, pending } => {
                let (keys, rows) = (keys(key)?, row::encode(columns, changes.len())?);
                for (index, (key, row)) in keys.iter().zip(rows.iter()).enumerate() {
                    pending.add_indexed(key, row, changes.weight(index));
                }
            }
            Rows::Discarded => {}
        }
        Ok(())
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

    /// Replaces the row under `key`, in keyed storage.
    #[inline]
    pub fn replace(&mut self, key: &[u8], before: Option<&[u8]>, after: Option<&[u8]>) {
        if let Rows::Keyed { pending, change, .. } = self {
            pending.set(key, after);
            *change -= before.map(|row| Size::of_row(key, row)).unwrap_or_default();
            *change += after.map(|row| Size::of_row(key, row)).unwrap_or_default();
        }
    }

    /// The row that the commit under way leaves under `key`, if it touches that key.
    pub fn pending(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        match self {
            Rows::Keyed { pending, .. } => pending.get(key),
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

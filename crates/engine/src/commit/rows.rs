//! Applying changes to the stored rows of a relation, however it stores them.

use freshet_sql::stream::Storage;
use freshet_sql::{Relation, Retention};
use freshet_store::{Batch, ChunkLog, PendingCounts, PendingRows, Size, Snapshot, Space};
use freshet_types::{Changes, Result, Timestamp, key, row};

pub(super) enum Rows {
    Chunks(ChunkLog),
    Keyed {
        key: Vec<usize>,
        pending: PendingRows,
        change: Size,
    },
    Counted(PendingCounts),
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
                Rows::Chunks(ChunkLog::open(snapshot, relation.id, relation.schema.clone(), batch)?)
            }
            Storage::Keyed(key) => keyed(key.clone()),
            Storage::Numbered => keyed(Vec::new()),
            Storage::Counted => Rows::Counted(PendingCounts::new(space)),
        })
    }

    /// Applies the changes of a stream or view. `batch` gets nothing that shows before a flush.
    pub fn apply(&mut self, changes: &Changes, now: Timestamp, batch: &mut Batch) -> Result<()> {
        let columns = changes.rows().columns();
        match self {
            Rows::Chunks(log) => log.append(changes.clone(), now, batch)?,
            Rows::Keyed { key, .. } => {
                let key_columns: Vec<_> =
                    key.iter().map(|&column| columns[column].clone()).collect();
                let keys = key::encode(&key_columns, changes.len())?;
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
            Rows::Discarded => {}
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
            Rows::Counted(pending) => pending.flush(snapshot, batch),
            Rows::Discarded => Ok(Size::default()),
        }
    }
}

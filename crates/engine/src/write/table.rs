//! Changes to one table, with its primary key enforced.
//!
//! A row is stored under its primary key or, without one, under a fresh id. Uniqueness is checked
//! against what the transaction sees. If another commit takes the key first, the change's `before`
//! no longer matches and the commit loop refuses it.

use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::take_record_batch;
use freshet_sql::Relation;
use freshet_sql::stream::Storage;
use freshet_store::KeyRange;
use freshet_types::{Error, Packed, Result, SqlState, key, row};
use futures::TryStreamExt;

use super::intake::show;
use super::{Numbering, Own, Writes};
use crate::query::Context;
use crate::task::{blocking, unblock};

/// The rows changed between chances for other sessions to run.
const ROWS_PER_TURN: usize = 4096;
/// The most keys that are looked up on the session's thread, as that costs less than leaving it.
const KEYS_IN_PLACE: usize = 128;

/// A table, as one statement changes it.
pub(crate) struct Table<'a> {
    relation: &'a Arc<Relation>,
    context: &'a Context,
    writes: &'a mut Writes,
    changed: usize,
}

impl<'a> Table<'a> {
    pub fn new(relation: &'a Arc<Relation>, context: &'a Context, writes: &'a mut Writes) -> Self {
        writes.open(relation);
        Table { relation, context, writes, changed: 0 }
    }

    /// Adds complete `rows`.
    pub async fn insert(&mut self, rows: &RecordBatch, numbering: Numbering) -> Result<()> {
        let encoded = encode(rows)?;
        if primary_key(self.relation).is_empty() {
            let first = self.context.database.engine.next_row_ids(encoded.len() as u64);
            for index in 0..encoded.len() {
                let id = first + index as u64;
                self.put(&id.to_be_bytes(), None, Some(encoded.get(index))).await?;
            }
            return Ok(());
        }
        let keys = keys(self.relation, rows)?;
        for (index, stored) in self.get(&keys).await?.iter().enumerate() {
            // Asking again finds a key that came earlier in this very batch.
            let own = self.writes.change(self.relation.id, keys.get(index));
            if own.unwrap_or(stored.as_deref()).is_some() {
                return Err(numbering.name(
                    self.duplicate(rows, index)?,
                    self.relation,
                    index,
                    None,
                ));
            }
            self.put(keys.get(index), None, Some(encoded.get(index))).await?;
        }
        Ok(())
    }

    /// Replaces the rows `old`, stored under `old_keys`, by `new`.
    ///
    /// Rows whose key changes all leave before any arrives, so keys can shift or swap.
    pub async fn update(
        &mut self,
        old_keys: &Packed,
        old: &RecordBatch,
        new: &RecordBatch,
    ) -> Result<()> {
        let keyed = !primary_key(self.relation).is_empty();
        let (before, after, new_keys) = (encode(old)?, encode(new)?, keys(self.relation, new)?);
        let mut moved = Vec::new();
        for index in 0..old_keys.len() {
            let key = old_keys.get(index);
            let stays = !keyed || key == new_keys.get(index);
            self.put(key, Some(before.get(index)), stays.then(|| after.get(index))).await?;
            if !stays {
                moved.push(index as u32);
            }
        }
        if moved.is_empty() {
            return Ok(());
        }
        self.insert(&take(new, &moved)?, Numbering::UNNUMBERED).await
    }

    /// Removes the rows `old`, stored under `keys`.
    pub async fn delete(&mut self, keys: &Packed, old: &RecordBatch) -> Result<()> {
        self.remove(keys, &encode(old)?).await
    }

    /// Removes every row. The views that read the table must hear of each, so each is a change.
    pub async fn truncate(&mut self) -> Result<()> {
        let id = self.relation.id;
        let own: Packed = match self.writes.to(id) {
            Own::Table(changes) => changes.unordered().map(|(key, ..)| key).collect(),
            _ => Packed::new(),
        };
        for index in 0..own.len() {
            self.put(own.get(index), None, None).await?;
        }
        let mut pages = unblock(self.context.version.entries(id, KeyRange::default()));
        while let Some((keys, rows)) = pages.try_next().await? {
            self.remove(&keys, &rows).await?;
        }
        Ok(())
    }

    /// The encoded row under each of `keys`, as the transaction sees it.
    pub async fn get(&self, keys: &Packed) -> Result<Vec<Option<Box<[u8]>>>> {
        let (id, own) = (self.relation.id, self.writes.to(self.relation.id));
        if keys.len() <= KEYS_IN_PLACE {
            return own.get(&self.context.version, id, keys);
        }
        let (version, keys) = (self.context.version.clone(), keys.clone());
        blocking(move || own.get(&version, id, &keys)).await
    }

    async fn remove(&mut self, keys: &Packed, rows: &Packed) -> Result<()> {
        for index in 0..keys.len() {
            self.put(keys.get(index), Some(rows.get(index)), None).await?;
        }
        Ok(())
    }

    async fn put(&mut self, key: &[u8], seen: Option<&[u8]>, row: Option<&[u8]>) -> Result<()> {
        self.changed += 1;
        if self.changed.is_multiple_of(ROWS_PER_TURN) {
            tokio::task::yield_now().await;
        }
        self.writes.put(self.relation.id, key, seen, row)
    }

    fn duplicate(&self, rows: &RecordBatch, row: usize) -> Result<Error> {
        let (relation, key) = (self.relation, primary_key(self.relation));
        let names: Vec<_> = key.iter().map(|&column| &*relation.columns[column].name).collect();
        let values = show(relation, rows.columns(), key.iter().copied(), row)?;
        let constraint = constraint_name(relation);
        let message = format!("duplicate key value violates unique constraint \"{constraint}\"");
        Ok(Error::new(SqlState::UNIQUE_VIOLATION, message)
            .with_detail(format!("Key ({})=({values}) already exists.", names.join(", "))))
    }
}

/// The columns of the primary key; empty without one.
pub(super) fn primary_key(table: &Relation) -> &[usize] {
    match &table.storage {
        Storage::Keyed(key) => key,
        _ => &[],
    }
}

/// The name that PostgreSQL would give the primary key.
pub(super) fn constraint_name(table: &Relation) -> String {
    format!("{}_pkey", table.name.name)
}

/// The primary key of each of `rows`.
pub(super) fn keys(table: &Relation, rows: &RecordBatch) -> Result<Packed> {
    let columns: Vec<_> = primary_key(table).iter().map(|&at| rows.column(at).clone()).collect();
    key::encode(&columns, rows.num_rows())
}

/// The rows at `indices`.
pub(super) fn take(rows: &RecordBatch, indices: &[u32]) -> Result<RecordBatch> {
    Ok(take_record_batch(rows, &UInt32Array::from(indices.to_vec()))?)
}

fn encode(rows: &RecordBatch) -> Result<Packed> {
    row::encode(rows.columns(), rows.num_rows())
}

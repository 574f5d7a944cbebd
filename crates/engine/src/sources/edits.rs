//! The net change that one batch of a source makes to a table.
//!
//! A refresh gives all the rows, and is compared with the stored ones here, beside the commit loop.
//! Only the difference is written and goes through the views, so reading a large list again to find
//! that one name was added costs the other writers one row.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use freshet_connectors::Fault;
use freshet_sql::Relation;
use freshet_sql::stream::Storage;
use freshet_store::{ByteMap, KeyRange};
use freshet_types::{Error, Result, SqlState, key, row, text};

use crate::append::{given_columns, typed_columns};
use crate::commit::RowChange;
use crate::core::Core;
use crate::sinks::keys_of;

/// The most memory that the rows of one batch may take. The commit gathers them in one Arrow batch.
const MAX_BYTES: usize = 1 << 30;

pub(super) struct Edits {
    table: Arc<Relation>,
    is_refresh: bool,
    /// With a primary key, the new row of each key, or none. Without, the distinct new rows.
    rows: ByteMap,
    /// Without a primary key, how often each of `rows` was given.
    copies: Vec<u64>,
}

impl Edits {
    pub fn new(table: Arc<Relation>) -> Edits {
        Edits { table, is_refresh: false, rows: ByteMap::default(), copies: Vec::new() }
    }

    pub fn is_refresh(&self) -> bool {
        self.is_refresh
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    pub fn clear(&mut self) {
        *self = Edits { is_refresh: true, ..Edits::new(self.table.clone()) };
    }

    /// Adds complete rows. What is wrong with a refresh may be mended by the next.
    pub fn upsert(&mut self, rows: &RecordBatch) -> Result<(), Fault> {
        let fault = if self.is_refresh { Fault::Transient } else { Fault::Fatal };
        let encoded = row::encode(rows.columns(), rows.num_rows()).map_err(fault)?;
        if let Storage::Keyed(key) = &self.table.storage {
            for (index, encoded_key) in keys_of(rows, key).map_err(fault)?.iter().enumerate() {
                let entry = self.rows.intern(encoded_key);
                if self.is_refresh && self.rows.value(entry).is_some() {
                    return Err(fault(duplicate(rows, key, index)));
                }
                self.rows.set(entry, Some(encoded.get(index)));
            }
        } else {
            for row in encoded.iter() {
                let entry = self.rows.intern(row) as usize;
                self.copies.resize(self.rows.len(), 0);
                self.copies[entry] += 1;
            }
        }
        if self.rows.memory() > MAX_BYTES {
            let message = format!("the source gave over {} GB of rows at once", MAX_BYTES >> 30);
            let error = Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message);
            return Err(fault(error.with_hint("Read fewer rows or columns.")));
        }
        Ok(())
    }

    /// Deletes the rows that have these values in the primary key.
    pub fn delete(&mut self, keys: &RecordBatch) -> Result<()> {
        let given = given_columns(&self.table, keys)?;
        let typed = typed_columns(&self.table, &given, keys)?;
        let column = |key: &usize| Some(typed[given.iter().position(|it| it == key)?].clone());
        let columns: Option<Vec<_>> = match &self.table.storage {
            Storage::Keyed(key) => key.iter().map(column).collect(),
            _ => None,
        };
        let Some(columns) = columns else {
            let message = "the source deleted rows without giving their primary key";
            return Err(Error::new(SqlState::INVALID_TABLE_DEFINITION, message));
        };
        for key in key::encode(&columns, keys.num_rows())?.iter() {
            let entry = self.rows.intern(key);
            self.rows.set(entry, None);
        }
        Ok(())
    }

    /// The changes by key. Blocks, for a refresh.
    pub fn difference(mut self, core: &Core) -> Result<BTreeMap<Box<[u8]>, RowChange>> {
        let is_keyed = matches!(self.table.storage, Storage::Keyed(_));
        if is_keyed {
            self.copies = vec![1; self.rows.len()];
        }
        let mut changes = BTreeMap::new();
        let mut set = |key: &[u8], row: Option<&[u8]>| {
            changes.insert(key.into(), RowChange { before: None, after: row.map(Box::from) });
        };
        let stored =
            self.is_refresh.then(|| core.latest().entries(self.table.id, KeyRange::default()));
        for page in stored.into_iter().flatten() {
            let (keys, rows) = page?;
            for (key, row) in keys.iter().zip(rows.iter()) {
                let same = match is_keyed {
                    true => self.rows.find(key).filter(|&it| self.rows.value(it) == Some(row)),
                    false => self.rows.find(row).filter(|&it| self.copies[it as usize] > 0),
                };
                match same {
                    Some(entry) => self.copies[entry as usize] -= 1,
                    None => set(key, None),
                }
            }
        }
        for (entry, &copies) in (0..).zip(&self.copies).filter(|(_, copies)| **copies > 0) {
            if is_keyed {
                set(self.rows.key(entry), self.rows.value(entry));
            } else {
                let first = core.next_row_ids(copies);
                (first..first + copies)
                    .for_each(|id| set(&id.to_be_bytes(), Some(self.rows.key(entry))));
            }
        }
        Ok(changes)
    }
}

fn duplicate(rows: &RecordBatch, key: &[usize], row: usize) -> Error {
    let key = rows.project(key).map(|keys| text::row_json(&keys, row)).unwrap_or_default();
    Error::new(SqlState::UNIQUE_VIOLATION, format!("the source has duplicate key {key}"))
        .with_hint("Remove one of the rows there, or declare the table without this PRIMARY KEY.")
}

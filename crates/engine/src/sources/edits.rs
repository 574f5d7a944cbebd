//! The net change that one batch of a source makes to a table.
//!
//! A refresh gives all the rows, and is compared with the stored ones here, beside the commit loop.
//! Only the difference is written and goes through the views, so reading a large list again to find
//! that one name was added costs the other writers one row.

use std::sync::Arc;

use arrow::array::RecordBatch;
use freshet_connectors::Fault;
use freshet_sql::Relation;
use freshet_sql::stream::Storage;
use freshet_store::{ByteMap, KeyRange, RowEdits};
use freshet_types::{Changes, Error, Packed, Result, SqlState, key, row, text};

use crate::append::{given_columns, typed_columns};
use crate::engine::Engine;
use crate::sinks::keys_of;

/// Some stored keys and their rows, in key order.
type Page = Result<(Packed, Packed)>;

pub(super) struct Edits {
    table: Arc<Relation>,
    /// The most memory that the rows may take.
    limit: usize,
    is_refresh: bool,
    /// With a primary key, the edits in the order given.
    keyed: RowEdits,
    /// Without, the distinct new rows, and how often each was given.
    distinct: ByteMap,
    copies: Vec<u64>,
}

impl Edits {
    pub fn new(table: Arc<Relation>, limit: usize) -> Edits {
        let (keyed, distinct, copies) = Default::default();
        Edits { table, limit, is_refresh: false, keyed, distinct, copies }
    }

    pub fn is_refresh(&self) -> bool {
        self.is_refresh
    }

    pub fn is_empty(&self) -> bool {
        self.keyed.is_empty() && self.distinct.is_empty()
    }

    pub fn clear(&mut self) {
        *self = Edits { is_refresh: true, ..Edits::new(self.table.clone(), self.limit) };
    }

    /// Adds complete rows. What is wrong with a refresh may be mended by the next.
    pub fn upsert(&mut self, rows: &RecordBatch) -> Result<(), Fault> {
        let fault = if self.is_refresh { Fault::Transient } else { Fault::Fatal };
        let encoded = row::encode(rows.columns(), rows.num_rows()).map_err(fault)?;
        if let Storage::Keyed(key) = &self.table.storage {
            for (key, row) in keys_of(rows, key).map_err(fault)?.iter().zip(encoded.iter()) {
                self.keyed.push(key, Some(row));
            }
        } else {
            for row in encoded.iter() {
                let entry = self.distinct.intern(row) as usize;
                self.copies.resize(self.distinct.len(), 0);
                self.copies[entry] += 1;
            }
        }
        if self.keyed.bytes() + self.distinct.memory() > self.limit {
            let message = format!("the source gave over {} MB of rows at once", self.limit >> 20);
            let error = Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message);
            return Err(fault(error.with_hint("Read fewer rows or columns, or raise --memory.")));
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
            self.keyed.push(key, None);
        }
        Ok(())
    }

    /// The changes, one to a key. Blocks, for a refresh.
    pub fn difference(self, engine: &Engine) -> Result<RowEdits, Fault> {
        let stored =
            self.is_refresh.then(|| engine.latest().entries(self.table.id, KeyRange::default()));
        let stored = stored.into_iter().flatten();
        let changes = match self.table.clone().storage {
            Storage::Keyed(ref key) => keyed_difference(self.last_of_each(key)?, stored),
            _ => self.numbered_difference(engine, stored),
        };
        changes.map_err(Fault::Fatal)
    }

    /// The last edit of each key, in key order. A refresh may not give a key twice.
    fn last_of_each(mut self, key: &[usize]) -> Result<RowEdits, Fault> {
        self.keyed.sort();
        let (edits, keys) = (&self.keyed, self.keyed.keys());
        let is_replaced = |at: usize| at + 1 < keys.len() && keys.get(at) == keys.get(at + 1);
        if !(0..keys.len()).any(is_replaced) {
            return Ok(self.keyed);
        }
        let mut last = RowEdits::default();
        for (at, (encoded, row)) in edits.iter().enumerate() {
            if !is_replaced(at) {
                last.push(encoded, row);
            } else if let Some(row) = row.and(edits.row(at + 1)).filter(|_| self.is_refresh) {
                let shown = self.show_key(key, row).map_err(Fault::Fatal)?;
                return Err(Fault::Transient(duplicate(&shown)));
            }
        }
        Ok(last)
    }

    fn show_key(&self, key: &[usize], row: &[u8]) -> Result<String> {
        let types: Vec<_> = self.table.columns.iter().map(|column| column.ty.arrow()).collect();
        let columns = row::decode(&types, std::iter::once(row))?;
        Ok(text::row_json(&Changes::batch(&self.table.schema, columns, 1)?.project(key)?, 0))
    }

    /// Keeps as many stored copies of each row as were given, and numbers those that are lacking.
    fn numbered_difference(
        mut self,
        engine: &Engine,
        stored: impl Iterator<Item = Page>,
    ) -> Result<RowEdits> {
        let mut changes = RowEdits::default();
        for page in stored {
            let (keys, rows) = page?;
            for (key, row) in keys.iter().zip(rows.iter()) {
                match self.distinct.find(row).filter(|&it| self.copies[it as usize] > 0) {
                    Some(entry) => self.copies[entry as usize] -= 1,
                    None => changes.push(key, None),
                }
            }
        }
        for (row, &copies) in self.distinct.keys().zip(&self.copies) {
            let first = engine.next_row_ids(copies);
            (first..first + copies).for_each(|id| changes.push(&id.to_be_bytes(), Some(row)));
        }
        Ok(changes)
    }
}

/// What turns the `stored` rows into those of `given`, which is in key order too.
fn keyed_difference(given: RowEdits, stored: impl Iterator<Item = Page>) -> Result<RowEdits> {
    let mut stored = stored.peekable();
    if stored.peek().is_none() {
        return Ok(given);
    }
    let (mut given, mut changes) = (given.iter().peekable(), RowEdits::default());
    for page in stored {
        let (keys, rows) = page?;
        for (key, before) in keys.iter().zip(rows.iter()) {
            while let Some((new, row)) = given.next_if(|(next, _)| *next < key) {
                changes.push(new, row);
            }
            let after = given.next_if(|(next, _)| *next == key).and_then(|(_, row)| row);
            if after != Some(before) {
                changes.push(key, after);
            }
        }
    }
    given.for_each(|(new, row)| changes.push(new, row));
    Ok(changes)
}

fn duplicate(key: &str) -> Error {
    Error::new(SqlState::UNIQUE_VIOLATION, format!("the source has duplicate key {key}"))
        .with_hint("Remove one of the rows there, or declare the table without this PRIMARY KEY.")
}

//! The net effect of one commit on each key of a sink.
//!
//! Operators report an update as a retraction and an insertion, which may be far apart. Here they
//! become one change, so that the log can be cut anywhere without a row vanishing from the target
//! for a moment, and a key that changes often within a commit is logged once.

use arrow::datatypes::SchemaRef;
use freshet_store::{Batch, ByteMap, Space};
use freshet_types::{Changes, Packed, Result, row};

use crate::sinks::keys_of;

/// The most changes, and about the most bytes, that are decoded at a time.
const PAGE_ROWS: usize = 32_768;
const PAGE_BYTES: usize = 4 << 20;

/// The changed keys, each with its row before and after.
#[derive(Default)]
pub(super) struct Net {
    after: ByteMap,
    /// By entry of `after`. Only where `existed` is it a row.
    before: Packed,
    existed: Vec<bool>,
}

impl Net {
    /// Takes in changes whose rows are unique in `key`.
    pub fn add(&mut self, changes: &Changes, key: &[usize]) -> Result<()> {
        let keys = keys_of(changes.rows(), key)?;
        let rows = row::encode(changes.rows().columns(), changes.len())?;
        for (index, (key, row)) in keys.iter().zip(rows.iter()).enumerate() {
            let (entry, is_retraction) = (self.after.intern(key), changes.weight(index) < 0);
            if entry as usize == self.existed.len() {
                self.existed.push(is_retraction);
                self.before.push(if is_retraction { row } else { &[] });
            }
            self.after.set(entry, (!is_retraction).then_some(row));
        }
        Ok(())
    }

    /// Roughly the memory that it takes.
    pub fn bytes(&self) -> usize {
        self.after.memory() + self.before.byte_len()
    }

    /// Calls `emit` with the deleted rows, at a weight of -1, and then the new or replaced ones.
    pub fn emit(
        self,
        schema: &SchemaRef,
        mut emit: impl FnMut(Changes) -> Result<()>,
    ) -> Result<()> {
        let (mut deletes, mut upserts) = (Vec::new(), Vec::new());
        for (entry, &existed) in self.existed.iter().enumerate() {
            match (existed.then(|| self.before.get(entry)), self.after.value(entry as u32)) {
                (Some(before), None) => deletes.push(before),
                (before, Some(after)) if before != Some(after) => upserts.push(after),
                _ => {}
            }
        }
        let types: Vec<_> = schema.fields().iter().map(|field| field.data_type().clone()).collect();
        for (mut rest, weight) in [(&deletes[..], -1), (&upserts[..], 1)] {
            while !rest.is_empty() {
                let mut bytes = 0;
                let fitting = rest.iter().take(PAGE_ROWS).take_while(|row| {
                    bytes += row.len();
                    bytes <= PAGE_BYTES
                });
                let (page, later) = rest.split_at(fitting.count().max(1));
                let columns = row::decode(&types, page.iter().copied())?;
                let rows = Changes::batch(schema, columns, page.len())?;
                emit(Changes::weighted(rows, vec![weight; page.len()]))?;
                rest = later;
            }
        }
        Ok(())
    }

    /// Applies the changes to the rows in `space`.
    pub fn store(self, space: Space, batch: &mut Batch) {
        for (entry, key) in (0..).zip(self.after.keys()) {
            batch.set(space, key, self.after.value(entry));
        }
    }
}

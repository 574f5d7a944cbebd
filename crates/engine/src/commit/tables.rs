//! Checking and applying the changes that a write makes to tables.

use freshet_sql::Relation;
use freshet_store::{RowEdits, Space};
use freshet_types::{Changes, Error, Packed, RelationId, Result, SqlState, row};

use super::WriteSet;
use super::committer::Committer;
use super::request::Replacement;
use crate::sources::check_writable;

impl Committer {
    /// Refuses a transaction if a row that it replaces has changed since it was read.
    pub fn check_tables(&mut self, writes: &WriteSet) -> Result<()> {
        for (&table, changes) in &writes.tables {
            let snapshot = self.snapshot.clone();
            let live = self.live(table)?;
            check_writable(&live.relation)?;
            if changes.width != live.relation.columns.len() {
                return Err(conflict(format!("A column was added to \"{}\".", live.relation.name)));
            }
            let keys = changes.keys();
            let mut holds: Vec<_> =
                (0..keys.len()).map(|at| changes.before(at).is_none()).collect();
            snapshot.get_many(Space::rows(table), keys, |at, row| {
                holds[at] = changes.before(at) == Some(row);
            })?;
            let is_unchanged = |(at, key)| match live.rows.pending(key) {
                Some(row) => row == changes.before(at),
                None => holds[at],
            };
            if !keys.iter().enumerate().all(is_unchanged) {
                let name = &live.relation.name;
                return Err(conflict(format!(
                    "Another transaction changed the same row of \"{name}\"."
                )));
            }
        }
        Ok(())
    }

    /// Looks up the rows that a source's edits replace, and changes its table.
    pub fn edit_table(&mut self, table: RelationId, edits: &RowEdits) -> Result<Vec<Changes>> {
        let (mut replaced, mut places) = (Packed::new(), vec![None; edits.len()]);
        let mut note = |at: usize, row: Option<&[u8]>| {
            places[at] = row.map(|_| replaced.len());
            replaced.extend(row);
        };
        if self.live(table)?.progress.rows > 0 {
            self.snapshot
                .get_many(Space::rows(table), edits.keys(), |at, row| note(at, Some(row)))?;
        }
        let rows = &self.live(table)?.rows;
        for (at, key) in edits.keys().iter().enumerate() {
            if let Some(row) = rows.pending(key) {
                note(at, row);
            }
        }
        let before = places.into_iter().map(|place| place.map(|place| replaced.get(place)));
        let changes = edits.iter().zip(before).map(|((key, after), before)| (key, before, after));
        self.change_table(table, changes)
    }

    /// Stores `changes`, and returns them as columns if a view or a subscriber wants them.
    pub fn change_table<'a>(
        &mut self,
        table: RelationId,
        changes: impl Iterator<Item = Replacement<'a>>,
    ) -> Result<Vec<Changes>> {
        let is_read = self.subscribers.contains_key(&table)
            || !self.graph.readers(table).is_empty()
            || self.fills.follows(table);
        self.current.touched.insert(table);
        let live = self.live(table)?;
        let (mut old, mut new, mut count) = (Vec::new(), Vec::new(), 0);
        for (key, before, after) in changes.filter(|(_, before, after)| before != after) {
            live.rows.replace(key, before, after);
            count += usize::from(before.is_some()) + usize::from(after.is_some());
            if is_read {
                old.extend(before);
                new.extend(after);
            }
        }
        if !is_read {
            // No step will count them.
            live.tally.count(count);
            self.current.rows += count;
            return Ok(Vec::new());
        }
        let weights = [vec![-1; old.len()], vec![1; new.len()]].concat();
        let Relation { schema, columns, .. } = &*live.relation;
        let types: Vec<_> = columns.iter().map(|column| column.ty.arrow()).collect();
        let columns = row::decode(&types, old.into_iter().chain(new))?;
        Ok(vec![Changes::weighted(Changes::batch(schema, columns, weights.len())?, weights)])
    }
}

fn conflict(detail: String) -> Error {
    let message = "could not serialize access due to concurrent update";
    Error::new(SqlState::SERIALIZATION_FAILURE, message)
        .with_detail(detail)
        .with_hint("Run the transaction again.")
}

//! Where a column of a result comes from.
//!
//! Drivers look it up in `pg_attribute` to tell a column's table, whether it may be NULL, and
//! whether a grid may edit it. It travels from the planner to the wire in a field's metadata.

use arrow::datatypes::Field;

const METADATA_KEY: &str = "freshet.origin";

/// The column of a relation that a result shows unchanged, as `pg_attribute` numbers it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ColumnOrigin {
    /// The relation's object id.
    pub relation: u32,
    /// The column's number, from 1.
    pub column: i16,
}

impl ColumnOrigin {
    /// That of a field which was [`mark`](Self::mark)ed.
    pub fn of(field: &Field) -> Option<Self> {
        let (relation, column) = field.metadata().get(METADATA_KEY)?.split_once('.')?;
        Some(Self { relation: relation.parse().ok()?, column: column.parse().ok()? })
    }

    /// Records it in `field`.
    pub fn mark(self, field: &mut Field) {
        let value = format!("{}.{}", self.relation, self.column);
        field.metadata_mut().insert(METADATA_KEY.to_owned(), value);
    }
}

//! What MySQL and PostgreSQL do differently.

use arrow::array::RecordBatch;
use async_trait::async_trait;
use freshet_types::{Result, SqlType};

use super::endpoint::Client;
use super::load::Load;
use super::mapping::Mapping;
use super::table::{Table, TableName};

/// What to do with some rows.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Verb {
    Insert,
    /// Inserts each, or updates the row with its key.
    Upsert,
    /// Deletes the rows with their keys.
    Delete,
}

/// A connection to an SQL server.
#[async_trait]
pub(super) trait Dialect: Client {
    /// Makes an identifier of any name.
    fn quote(name: &str) -> String;

    /// The names of a query's columns. Fails unless it is a single statement.
    async fn columns_of(&mut self, query: &str) -> Result<Vec<String>>;

    /// Runs a query, and gives `load` the columns at `places` of each row.
    async fn select(&mut self, query: &str, places: &[usize], load: &mut Load) -> Result<()>;

    /// Runs one statement, and returns the number of rows that it matched.
    async fn execute(&mut self, statement: &str) -> Result<u64>;

    /// The two `bigint`s of a query's row, if it has one.
    async fn pair(&mut self, query: &str) -> Result<Option<(i64, i64)>>;

    /// `None` if there is no such table.
    async fn describe(&mut self, table: &TableName) -> Result<Option<Table>>;

    /// Creates a table for values of these types, unless it exists. `key` may be empty.
    async fn create(
        &mut self,
        table: &TableName,
        columns: &[(&str, SqlType)],
        key: &[usize],
    ) -> Result<()>;

    /// Starts a transaction that the server abandons if the connection falls silent.
    async fn begin(&mut self) -> Result<()>;

    async fn commit(&mut self) -> Result<()>;

    /// How many of the `waiting` rows one [`write`](Self::write) should take.
    fn rows_at_once(mapping: &Mapping, verb: Verb, waiting: usize) -> usize;

    /// Writes all of `rows` or none. An error of class 22 or 23 blames a row, and leaves the
    /// transaction as it was. A connection is only ever given one mapping.
    async fn write(&mut self, mapping: &Mapping, verb: Verb, rows: &RecordBatch) -> Result<()>;
}

/// One piece of SQL for each item, with `separator` between them.
pub(super) fn list<T>(
    items: impl IntoIterator<Item = T>,
    separator: &str,
    piece: impl FnMut(T) -> String,
) -> String {
    items.into_iter().map(piece).collect::<Vec<_>>().join(separator)
}

/// The part of `CREATE TABLE` between its parentheses.
pub(super) fn table_elements<D: Dialect>(
    columns: &[(&str, SqlType)],
    key: &[usize],
    type_name: impl Fn(&SqlType, bool) -> String,
) -> String {
    let elements = list(columns.iter().enumerate(), ", ", |(place, (name, ty))| {
        format!("{} {}", D::quote(name), type_name(ty, key.contains(&place)))
    });
    if key.is_empty() {
        return elements;
    }
    format!("{elements}, PRIMARY KEY ({})", list(key, ", ", |&place| D::quote(columns[place].0)))
}

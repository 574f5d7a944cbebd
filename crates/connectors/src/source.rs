//! The contract between the engine and an outside system that feeds a stream.
//!
//! The engine pulls. It calls [`Source::read`] only while it has room for more, so a source needs
//! no queue of its own, and pausing a stream is simply not reading. Each [`Batch`] is committed
//! atomically with its position, and after a restart the source is opened at the last position
//! committed. A source that can seek therefore delivers every record exactly once.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::FieldRef;
use async_trait::async_trait;
use freshet_types::{Error, Timestamp, Workers};

use crate::pool::Pool;

/// An open connection to something that yields rows.
#[async_trait]
pub trait Source: Send {
    /// Waits for more input. A batch without rows says that the source is in working order.
    ///
    /// Must be cancel-safe: dropping the future loses no record. After a [`Fault::Transient`] the
    /// engine backs off and calls it again.
    async fn read(&mut self) -> Result<Batch, Fault>;

    /// Told once the batch that carried `position` is durable. Must not wait.
    fn committed(&mut self, _position: &str) {}

    /// Ends reading at a clean shutdown, and hands over any input that would otherwise be lost.
    /// A source that can seek has none. Must not wait for the outside system.
    fn close(self: Box<Self>) -> Result<Batch, Error> {
        Ok(Batch::default())
    }
}

/// Consecutive records of one partition, committed together.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Batch {
    /// Which independently ordered part of the input this is; 0 where there is only one.
    pub partition: u32,
    /// How many partitions there are, numbered from 0. Each holds the watermark back from the
    /// moment it is announced, so the first batch must say. `None` keeps the count, at first 1.
    pub partitions: Option<u32>,
    /// For a table, in place of `rows`: its changes, in order.
    pub edits: Vec<Edit>,
    /// The rows, in order. Each record batch holds some of the stream's [`Column`]s, in
    /// any order and under their names; the others take their defaults.
    pub rows: Vec<RecordBatch>,
    /// The records that could not be decoded.
    pub rejected: Vec<Rejected>,
    /// Where to resume, for all partitions, once this batch is committed. Opaque to the engine,
    /// but shown to users. `None` keeps the previous one.
    pub position: Option<String>,
    /// How many records are still waiting, if the source can tell.
    pub lag: Option<u64>,
    /// With several partitions, where this one goes on after the batch. Only shown to users.
    pub partition_position: Option<String>,
    /// With several partitions, how much of the `lag` is in this one.
    pub partition_lag: Option<u64>,
    /// Nothing more was waiting in this partition, so silence from here on means that it is idle.
    /// A [`Fault`] takes that back, for all partitions.
    pub caught_up: bool,
    /// The input has ended for good; the source is not read or opened again.
    pub finished: bool,
    /// With `finished`: no row will ever follow, so every window of event time closes.
    pub closes_windows: bool,
}

impl Batch {
    /// The number of records read, decodable or not.
    pub fn records(&self) -> usize {
        let edited = self.edits.iter().filter_map(|edit| match edit {
            Edit::Upsert(rows) | Edit::Delete(rows) => Some(rows),
            Edit::Clear => None,
        });
        let rows = self.rows.iter().chain(edited);
        rows.map(RecordBatch::num_rows).sum::<usize>() + self.rejected.len()
    }
}

/// A change to a table that a source feeds. Readers see the net effect of a whole [`Batch`] at once,
/// so `Clear` followed by all the rows is a refresh.
#[derive(Debug)]
#[non_exhaustive]
pub enum Edit {
    /// Inserts rows, given as in [`Batch::rows`]. Each replaces any row with the same key.
    Upsert(RecordBatch),
    /// Deletes by primary key. The record batch holds just the key's columns, under their names.
    Delete(RecordBatch),
    /// Deletes every row.
    Clear,
}

/// A record that was set aside.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rejected {
    /// What is wrong with it.
    pub detail: String,
    /// The record, or the start of a long one.
    pub payload: String,
}

impl Rejected {
    /// A record whose text is `payload`, and what is wrong with it.
    pub fn new(detail: impl Into<String>, payload: impl Into<String>) -> Self {
        Self { detail: detail.into(), payload: payload.into() }
    }
}

/// Why a source or a sink could not go on.
#[derive(Debug)]
#[non_exhaustive]
pub enum Fault {
    /// It may work later: the peer is down, the port is taken.
    Transient(Error),
    /// Trying again would not help.
    Fatal(Error),
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Error {
        let (Fault::Transient(error) | Fault::Fatal(error)) = fault;
        error
    }
}

/// A column that a source may fill: one that is not computed on arrival.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Column {
    /// Its name, type and nullability.
    pub field: FieldRef,
    /// Whether it has a `DEFAULT`, so that leaving it out differs from giving NULL.
    pub has_default: bool,
}

impl Column {
    /// The column that `field` describes.
    pub fn new(field: FieldRef, has_default: bool) -> Self {
        Self { field, has_default }
    }
}

/// The stream or table that a source is to fill.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Input {
    /// The columns that records fill, in order.
    pub columns: Vec<Column>,
    /// The columns declared `METADATA FROM 'name'`, each with that name.
    pub metadata: Vec<(FieldRef, String)>,
    /// `None` for a stream. For a table, the indexes in `columns` of its primary key, if any.
    pub table_key: Option<Vec<usize>>,
}

impl Input {
    /// A stream with these columns.
    pub fn stream(columns: Vec<Column>) -> Self {
        Self { columns, metadata: Vec::new(), table_key: None }
    }

    /// A table with these columns, and a primary key that may be empty.
    pub fn table(columns: Vec<Column>, key: Vec<usize>) -> Self {
        Self { table_key: Some(key), ..Self::stream(columns) }
    }
}

/// The database's clock.
pub type Now = Arc<dyn Fn() -> Timestamp + Send + Sync>;

/// What a source is opened with.
#[derive(Clone)]
#[non_exhaustive]
pub struct Start {
    /// The last [`Batch::position`] committed, if any.
    pub position: Option<String>,
    /// The clock, for sources that make up times.
    pub now: Now,
    pub(crate) pool: Pool,
}

impl Start {
    /// Starts after `position`, or at the beginning.
    pub fn new(position: Option<String>, now: Now) -> Self {
        Self { position, now, pool: Pool::default() }
    }

    /// For the engine: has the built-in sources decode on its `workers`, in batches that keep to what
    /// `batch_bytes` gives.
    #[doc(hidden)]
    #[must_use]
    pub fn with_means(
        self,
        workers: Workers,
        batch_bytes: impl Fn() -> usize + Send + Sync + 'static,
    ) -> Self {
        Self { pool: Pool::new(workers, batch_bytes), ..self }
    }
}

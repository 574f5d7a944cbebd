//! The contract between the engine and an outside system that a sink writes to.
//!
//! The engine keeps a durable log of a sink's changes and hands it over one [`Delivery`] at a time.
//! A target stores each delivery atomically with its position, and says at [`Sink::connect`] how
//! far it has got. Whichever side of a commit either party dies on, nothing is lost or doubled.

use std::ops::Range;
use std::time::Duration;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use freshet_types::Error;

use crate::source::Fault;

/// A connection to something that takes rows. After any [`Fault`] it is dropped, which must abandon
/// what was staged, and a new one is opened.
#[async_trait]
pub trait Sink: Send {
    /// Connects, shuts out any earlier writer of this sink, and returns the [`Delivery::end`] last
    /// committed in the target. `None` if the target has no record of this sink: the engine then
    /// goes on from its own record, `acknowledged`, which may be one delivery behind.
    async fn connect(&mut self, acknowledged: u64) -> Result<Option<u64>, Fault>;

    /// Writes `delivery` without making it visible, and returns the rows that the target refuses.
    /// The engine lists those durably before it calls [`commit`](Self::commit).
    async fn stage(&mut self, delivery: &Delivery) -> Result<Vec<Refused>, Fault>;

    /// Makes the staged delivery and its position visible and durable, together.
    async fn commit(&mut self) -> Result<(), Fault>;

    /// How long changes may be held back to fill a larger delivery.
    fn linger(&self) -> Duration {
        Duration::ZERO
    }

    /// Called every few seconds while there is nothing to deliver, to notice a target that is gone.
    async fn check(&mut self) -> Result<(), Fault> {
        Ok(())
    }

    /// Whether the target may forget what it has committed, as a cache does. The engine then keeps
    /// a copy of the rows, and answers a position that has gone back with one delivery of them all,
    /// which starts at 0 and replaces whatever the target has. Must never change for a sink.
    fn mirrors(&self) -> bool {
        false
    }
}

/// What a sink is to write.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Output {
    /// The names and types of the columns.
    pub schema: SchemaRef,
    /// The columns that identify a row. `None` if rows are only ever appended; an empty key means
    /// that there is at most one row.
    pub key: Option<Vec<usize>>,
    /// Whether a row, once written, never changes or goes.
    pub append_only: bool,
}

impl Output {
    /// Rows of `schema`, identified by `key`.
    pub fn new(schema: SchemaRef, key: Option<Vec<usize>>, append_only: bool) -> Self {
        Self { schema, key, append_only }
    }
}

/// The net changes of one or more commits. With a key, no key is in it twice.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Delivery {
    /// The position before it: the `end` of the previous delivery, or 0.
    pub start: u64,
    /// The position after it.
    pub end: u64,
    /// Rows to append or, with a key, to insert or replace.
    pub upserts: RecordBatch,
    /// The rows whose keys are gone, as they last were. The target may never have had them.
    pub deletes: RecordBatch,
}

impl Delivery {
    /// The changes between two positions.
    pub fn new(positions: Range<u64>, upserts: RecordBatch, deletes: RecordBatch) -> Self {
        Self { start: positions.start, end: positions.end, upserts, deletes }
    }
}

/// A row that the target will not take, however often it is offered.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Refused {
    /// Its index in [`Delivery::upserts`] followed by [`Delivery::deletes`].
    pub row: usize,
    /// The target's reason.
    pub error: Error,
}

impl Refused {
    /// The `row` of a delivery, and why it is refused.
    pub fn new(row: usize, error: Error) -> Self {
        Self { row, error }
    }
}

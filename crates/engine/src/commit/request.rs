//! What the commit loop can be asked to do, and how it answers.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use freshet_sql::{Catalog, Relation};
use freshet_store::{RowEdits, Store};
use freshet_types::{Notice, Packed, RelationId, Result, Timestamp};
use tokio::sync::{OwnedSemaphorePermit, oneshot, watch};

use super::{FillStatus, Spool, shutting_down};
use crate::budget::{Appetite, Claim};
use crate::feed::Subscriber;
use crate::idempotency::{Answer, IdempotencyKey};
use crate::version::Version;

pub(crate) enum Request {
    Write(Box<Write>),
    Command(Command, Reply),
    /// Says that something is [`Posted`].
    Receipts,
    /// Gives up the fill of a view, unless that has been adopted.
    Abandon(RelationId),
    /// Does something with the store between two commits.
    WithStore(Box<dyn FnOnce(&Store) + Send>),
    Close,
}

/// A request that may share its commit with others.
pub(crate) struct Write {
    pub writes: WriteSet,
    pub reply: Reply,
    /// Its share of the queue, in bytes.
    pub room: OwnedSemaphorePermit,
    /// When it began to wait.
    pub queued: Timestamp,
}

/// A request that gets a commit to itself. A session has at most one waiting.
pub(crate) enum Command {
    /// A new catalog, and the first writes of the source that it adds.
    Alter(Catalog, Vec<WriteSet>),
    /// Begins to fill a view that a later `Alter` adds.
    Fill(Arc<Relation>, watch::Sender<FillStatus>),
    AdvanceWatermark(RelationId, Timestamp),
    Subscribe(RelationId, Subscriber),
    SetFlag(String),
    Checkpoint,
}

/// The writes of one transaction, or one batch of a source.
#[derive(Default)]
pub(crate) struct WriteSet {
    pub tables: BTreeMap<RelationId, TableWrite>,
    /// For each stream, its new rows. Their `PROCTIME()` columns are stamped at the commit.
    pub streams: BTreeMap<RelationId, Spool>,
    pub source: Option<SourceProgress>,
    /// The changes of the source's table, one to a key. Being its only writer, it loses no race.
    pub edits: RowEdits,
    /// What its table changes have of the transactions' memory, until the commit has them.
    pub _claim: Option<Claim>,
    /// Where its source hears how large later batches should be.
    pub appetite: Option<Appetite>,
    /// The key under which it is to be remembered, and as what. It is refused if that is taken.
    pub keyed: Option<Box<(IdempotencyKey, Answer)>>,
}

/// A key of a table, with its row before and after.
pub(crate) type Replacement<'a> = (&'a [u8], Option<&'a [u8]>, Option<&'a [u8]>);

impl WriteSet {
    /// Adds the changes of `table`, which had `width` columns when they were encoded. Their keys
    /// ascend strictly.
    pub fn add_table<'a>(
        &mut self,
        table: RelationId,
        width: usize,
        changes: impl Iterator<Item = Replacement<'a>>,
    ) {
        let mut write = TableWrite { width, ..TableWrite::default() };
        for (key, before, after) in changes {
            write.before.push(before.unwrap_or_default());
            write.existed.push(before.is_some());
            write.after.push(key, after);
        }
        self.tables.insert(table, write);
    }

    /// Like [`add_table`](Self::add_table), for `rows` that found nothing under their keys. It takes
    /// them without a copy.
    pub fn add_load(&mut self, table: RelationId, width: usize, rows: RowEdits) {
        self.tables.insert(table, TableWrite { width, after: rows, ..TableWrite::default() });
    }

    /// How many rows it adds or changes.
    pub fn rows(&self) -> usize {
        let tables = self.tables.values().map(|table| table.after.len());
        tables.chain(self.streams.values().map(Spool::rows)).sum::<usize>() + self.edits.len()
    }

    /// Roughly the memory that it holds.
    pub fn bytes(&self) -> usize {
        let tables =
            self.tables.values().map(|table| table.before.byte_len() + table.after.bytes());
        let rejected = self.source.iter().flat_map(|source| &source.rejected);
        let rejected = rejected.map(|(detail, payload)| detail.len() + payload.len());
        let streams = self.streams.values().map(Spool::memory);
        tables.chain(streams).chain(rejected).sum::<usize>() + self.edits.bytes()
    }
}

/// A transaction's changes to one table, in the row encoding and in key order.
#[derive(Default)]
pub(crate) struct TableWrite {
    /// How many columns the table had when they were encoded.
    pub width: usize,
    /// What the transaction found under each key. If that is no longer so, it lost a race, and fails.
    before: Packed,
    /// Whether that was a row. Both may be empty if none was.
    existed: Vec<bool>,
    after: RowEdits,
}

impl TableWrite {
    pub fn keys(&self) -> &Packed {
        self.after.keys()
    }

    pub fn before(&self, index: usize) -> Option<&[u8]> {
        self.existed.get(index)?.then(|| self.before.get(index))
    }

    pub fn iter(&self) -> impl Iterator<Item = Replacement<'_>> {
        self.after.iter().enumerate().map(|(index, (key, after))| (key, self.before(index), after))
    }
}

/// What a source commits together with its rows.
pub(crate) struct SourceProgress {
    pub relation: RelationId,
    /// Whether this is the first write since the source was opened at the committed position.
    pub is_first: bool,
    pub partition: usize,
    pub partitions: usize,
    pub position: Option<String>,
    /// In this write, counting the rejected ones.
    pub rows_read: u64,
    /// The detail and payload of each record that could not be read.
    pub rejected: Vec<(String, String)>,
    pub flow: Flow,
}

/// What a source expects after a write.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Flow {
    /// More is waiting in the partition.
    Behind,
    /// Silence from now on means that the partition has no input.
    CaughtUp,
    /// Input may be piling up out of reach, in any partition.
    Interrupted,
    Finished {
        closes_windows: bool,
    },
}

/// What a sink has heard from its target.
///
/// Receipts go past the queue of writes, or a busy server would deliver more slowly than it logs.
/// A sink has at most two waiting.
pub(crate) enum Receipt {
    /// It will not take these changes: the position, detail and payload of each.
    Refused(Vec<(u64, String, String)>),
    /// It has committed all before a position. A mirror's rows are kept.
    Taken { before: u64, is_mirror: bool },
}

/// What goes past the queue of writes, into a commit of its own.
pub(crate) struct Posted {
    /// A sink and its receipt, or `None` from one who only waits for that commit.
    pub receipt: Option<(RelationId, Receipt)>,
    pub reply: Reply,
}

/// The version that a request made, and its warnings.
pub(crate) type Outcome = Result<(Arc<Version>, Vec<Notice>)>;

pub(crate) type Reply = oneshot::Sender<Outcome>;

/// Ready, with the commit's warnings, once a write is durable and visible.
pub(crate) struct Pending(oneshot::Receiver<Outcome>);

impl Pending {
    pub fn new() -> (Reply, Pending) {
        let (reply, outcome) = oneshot::channel();
        (reply, Pending(outcome))
    }

    pub async fn outcome(self) -> Outcome {
        self.0.await.map_err(|_| shutting_down())?
    }
}

impl Future for Pending {
    type Output = Result<Vec<Notice>>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(cx).map(|outcome| Ok(outcome.map_err(|_| shutting_down())??.1))
    }
}

//! The queue from the commit loop to one subscriber.
//!
//! The commit loop never waits for a reader. It counts what the reader has yet to take, and ends
//! the feed with an error rather than let that pass a limit, so a reader sees every commit or is
//! told that it will not.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use freshet_store::ByteMap;
use freshet_types::{Changes, CommitId, Error, Result, SqlState, row};
use tokio::sync::mpsc;

use crate::commit::shutting_down;

/// The most bytes of changes that may wait for one subscriber.
pub(crate) const MAX_BACKLOG_BYTES: usize = 128 << 20;
/// What a batch costs beside its rows.
const BATCH_BYTES: usize = 1024;

type Message = Result<(CommitId, Vec<Changes>, usize)>;

/// The commit loop's end.
#[derive(Clone)]
pub(crate) struct Subscriber {
    queue: mpsc::UnboundedSender<Message>,
    backlog: Arc<AtomicUsize>,
}

/// The reader's end.
pub(crate) struct Feed {
    queue: mpsc::UnboundedReceiver<Message>,
    backlog: Arc<AtomicUsize>,
}

pub(crate) fn channel() -> (Subscriber, Feed) {
    let ((sender, receiver), backlog) = (mpsc::unbounded_channel(), Arc::<AtomicUsize>::default());
    (Subscriber { queue: sender, backlog: backlog.clone() }, Feed { queue: receiver, backlog })
}

/// What `changes` add to a backlog.
pub(crate) fn cost(changes: &Changes) -> usize {
    changes.bytes() + BATCH_BYTES
}

impl Subscriber {
    pub fn is_gone(&self) -> bool {
        self.queue.is_closed()
    }

    /// Takes room for a commit's changes.
    pub fn reserve(&self, bytes: usize) -> Result<()> {
        if self.backlog.fetch_add(bytes, Ordering::Relaxed) + bytes <= MAX_BACKLOG_BYTES {
            return Ok(());
        }
        let megabytes = MAX_BACKLOG_BYTES >> 20;
        let message = format!("the subscriber is too far behind: over {megabytes} MB of changes");
        Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
            .with_hint("Read faster, or subscribe again to start from the current rows."))
    }

    pub fn send(&self, commit: CommitId, changes: Vec<Changes>, bytes: usize) {
        self.queue.send(Ok((commit, changes, bytes))).ok();
    }

    pub fn fail(&self, error: Error) {
        self.queue.send(Err(error)).ok();
    }
}

impl Feed {
    /// The net changes, retractions first, of the next commit that has any. Cancel-safe.
    pub async fn next(&mut self) -> Result<(CommitId, Changes)> {
        loop {
            let (commit, pieces, bytes) = self.queue.recv().await.ok_or_else(shutting_down)??;
            self.backlog.fetch_sub(bytes, Ordering::Relaxed);
            let Some(first) = pieces.first() else { continue };
            let changes = net(Changes::concat(first.rows().schema_ref(), &pieces)?)?;
            if !changes.is_empty() {
                return Ok((commit, changes));
            }
        }
    }
}

/// Sums the weights of equal rows, and drops those that come to nothing.
fn net(changes: Changes) -> Result<Changes> {
    let Some(weights) = changes.weights() else { return Ok(changes) };
    let rows = row::encode(changes.rows().columns(), changes.len())?;
    let (mut distinct, mut sums) = (ByteMap::default(), Vec::<(u32, i64)>::new());
    for ((index, row), &weight) in (0..).zip(rows.iter()).zip(weights) {
        match sums.get_mut(distinct.intern(row) as usize) {
            Some((_, sum)) => *sum += weight,
            None => sums.push((index, weight)),
        }
    }
    sums.retain(|&(_, sum)| sum != 0);
    sums.sort_by_key(|&(_, sum)| sum > 0);
    let (indices, weights): (Vec<_>, Vec<_>) = sums.into_iter().unzip();
    Ok(Changes::weighted(changes.take(&indices)?.rows().clone(), weights))
}

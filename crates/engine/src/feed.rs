//! The queue from the commit loop to one subscriber.
//!
//! The commit loop never waits for a reader. It counts what the reader has yet to take, and ends
//! the feed with an error rather than let that pass a limit, so a reader sees every commit or is
//! told that it will not. The backlog is freed there and then, whether or not the reader wakes up.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};

use freshet_store::ByteMap;
use freshet_types::{Changes, CommitId, Error, Result, SqlState, row};
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::budget::MB;
use crate::commit::shutting_down;

/// What a batch costs beside its rows.
const BATCH_BYTES: usize = 1024;
/// A feed that has ended is no longer counted, so it keeps no longer backlog than this.
const PARTING_BYTES: usize = MB;

/// What the commit under way has done to a relation that has subscribers.
pub(crate) struct Captured {
    pieces: Vec<Changes>,
    bytes: usize,
    limit: usize,
}

/// What one commit did to one relation. All of its subscribers share this.
pub(crate) struct CommitChanges {
    id: CommitId,
    pub bytes: usize,
    /// The pieces, and whether the first reader has netted them into at most one.
    changes: Mutex<(Vec<Changes>, bool)>,
}

#[derive(Default)]
struct Channel {
    queue: Mutex<Queue>,
    arrived: Notify,
}

#[derive(Default)]
struct Queue {
    commits: VecDeque<Arc<CommitChanges>>,
    /// Whether the reader is in the middle of the first.
    is_reading: bool,
    /// The bytes of those commits, and of the ones that are not yet durable.
    backlog: usize,
    /// What the reader is told after them.
    end: Option<Error>,
}

/// The commit loop's end.
#[derive(Clone)]
pub(crate) struct Subscriber(Arc<Sender>);

struct Sender(Weak<Channel>);

/// The reader's end.
pub(crate) struct Feed(Arc<Channel>);

pub(crate) fn channel() -> (Subscriber, Feed) {
    let channel = Arc::default();
    (Subscriber(Arc::new(Sender(Arc::downgrade(&channel)))), Feed(channel))
}

impl Captured {
    /// For subscribers whose backlog may have `limit` bytes.
    pub fn new(limit: usize) -> Captured {
        Captured { pieces: Vec::new(), bytes: 0, limit }
    }

    /// Keeps `changes`, unless there are now more than any subscriber could take.
    pub fn push(&mut self, changes: &Changes) {
        self.bytes += changes.bytes() + BATCH_BYTES;
        if self.bytes <= self.limit {
            self.pieces.push(changes.clone())
        } else {
            self.pieces.clear()
        }
    }

    pub fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    /// Whether the commit should end, so as to take only a small part of a backlog.
    pub fn is_full(&self) -> bool {
        self.bytes >= self.limit / 16
    }

    /// All that it has, if anything, as the changes of commit `id`.
    pub fn take(&mut self, id: CommitId) -> Option<Arc<CommitChanges>> {
        let Captured { pieces, bytes, .. } = std::mem::replace(self, Captured::new(self.limit));
        (bytes > 0)
            .then(|| Arc::new(CommitChanges { id, bytes, changes: Mutex::new((pieces, false)) }))
    }
}

impl CommitChanges {
    /// Its net changes, retractions first, if there are any.
    fn net(&self) -> Result<Option<Changes>> {
        let (pieces, is_net) = &mut *self.changes.lock();
        if let Some(first) = pieces.first().filter(|_| !*is_net) {
            let changes = net(Changes::concat(first.rows().schema_ref(), pieces)?)?;
            (*pieces, *is_net) = (Vec::from_iter((!changes.is_empty()).then_some(changes)), true);
        }
        Ok(pieces.first().cloned())
    }
}

impl Subscriber {
    /// Whether the reader has left, or the feed has ended.
    pub fn is_gone(&self) -> bool {
        self.0.open(|_| ()).is_none()
    }

    pub fn backlog(&self) -> usize {
        self.0.open(|queue| queue.backlog).unwrap_or(0)
    }

    /// Takes room for a commit's changes, or ends the feed if that would pass `limit`.
    pub fn reserve(&self, bytes: usize, limit: usize) -> bool {
        let backlog = self.0.open(|queue| {
            queue.backlog += bytes;
            queue.backlog
        });
        if backlog > Some(limit) {
            self.cut_off(limit);
        }
        !self.is_gone()
    }

    /// Gives back the room of a commit that has failed.
    pub fn unreserve(&self, bytes: usize) {
        self.0.open(|queue| queue.backlog -= bytes);
    }

    pub fn send(&self, commit: Arc<CommitChanges>) {
        self.0.change(|queue| queue.commits.push_back(commit));
    }

    /// Ends the feed, after what is queued unless that is much.
    pub fn fail(&self, error: Error) {
        self.0.change(|queue| queue.end(error));
    }

    /// Ends the feed at once, since backlogs have passed `limit`.
    pub fn cut_off(&self, limit: usize) {
        let error =
            Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "the subscriber is too far behind")
                .with_detail(format!("Over {} MB of changes were waiting to be read.", limit / MB))
                .with_hint("Read faster, or subscribe again to start from the current rows.");
        self.0.change(|queue| *queue = Queue { end: Some(error), ..Queue::default() });
    }
}

impl Sender {
    /// The result of `work`, unless the feed is gone.
    fn open<R>(&self, work: impl FnOnce(&mut Queue) -> R) -> Option<R> {
        let channel = self.0.upgrade()?;
        let mut queue = channel.queue.lock();
        queue.end.is_none().then(|| work(&mut queue))
    }

    /// Does something that the reader must hear of.
    fn change(&self, work: impl FnOnce(&mut Queue)) {
        if let Some(channel) = self.open(work).and_then(|()| self.0.upgrade()) {
            channel.arrived.notify_one();
        }
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        self.change(|queue| queue.end(shutting_down()));
    }
}

impl Queue {
    fn end(&mut self, error: Error) {
        if self.backlog > PARTING_BYTES {
            *self = Queue::default();
        }
        self.end = Some(error);
    }

    /// The first commit, or else why there will be none.
    fn first(&self) -> Option<Result<Arc<CommitChanges>>> {
        self.commits.front().cloned().map(Ok).or_else(|| self.end.clone().map(Err))
    }
}

impl Feed {
    /// Moves on to the next commit that has any net changes. Cancel-safe.
    pub async fn next(&mut self) -> Result<CommitId> {
        loop {
            self.release();
            let first = {
                let mut queue = self.0.queue.lock();
                queue.is_reading = !queue.commits.is_empty();
                queue.first()
            };
            match first.transpose()? {
                Some(commit) if commit.net()?.is_some() => return Ok(commit.id),
                Some(_) => {}
                None => self.0.arrived.notified().await,
            }
        }
    }

    /// The changes of that commit. They are not to be held while waiting for a client.
    pub fn changes(&self) -> Result<Changes> {
        let first = self.0.queue.lock().first().transpose()?;
        let changes = first.map(|commit| commit.net()).transpose()?.flatten();
        changes.ok_or_else(|| Error::internal("a feed is not at a commit"))
    }

    /// Says that the changes of that commit, if there is one, have been given out.
    pub fn release(&mut self) {
        let mut queue = self.0.queue.lock();
        if std::mem::take(&mut queue.is_reading) {
            queue.backlog -= queue.commits.pop_front().map_or(0, |commit| commit.bytes);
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

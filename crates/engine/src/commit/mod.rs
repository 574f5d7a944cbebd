//! The commit loop: the one thread that changes the database.
//!
//! It takes whatever writes are waiting, runs each through the views, and writes the input rows,
//! the operators' state, the results and the source positions in one atomic batch. Every commit is
//! thus a checkpoint, and recovery is opening the store. A second thread [publishes](publish) each
//! commit once it is synced, while this one works on the next.
//!
//! If anything fails on the way, the whole commit fails, and all that is held in memory is loaded
//! anew, since it may be ahead of the disk.

mod ahead;
mod alter;
mod arrival;
mod committer;
mod expiry;
mod live;
mod net;
mod outbox;
mod partitions;
mod publish;
mod request;
mod rows;
mod spool;
mod step;
mod upkeep;
mod write;

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use freshet_store::Store;
use freshet_types::{Error, Result, SqlState};
use tokio::sync::watch;

use self::committer::Committer;
use self::publish::Publisher;
pub(crate) use self::request::{
    Command, Flow, Outcome, Pending, Posted, Receipt, Request, RowChange, SourceProgress, Write,
    WriteSet,
};
pub(crate) use self::spool::Spool;
use crate::clock::Clock;
use crate::config::STACK_BYTES;
use crate::version::Version;

/// A commit takes no further write once it has run this long, or has taken [`COMMIT_BYTES`].
const COMMIT_TIME: Duration = Duration::from_millis(50);
const COMMIT_BYTES: usize = 32 << 20;
/// How often watermarks that follow the clock move when nothing is written.
const TICK: Duration = Duration::from_millis(100);
/// How often chunks are merged and rows expired.
const UPKEEP: Duration = Duration::from_secs(1);

/// Starts the loop on the version in `latest`, which it then keeps up to date.
pub(crate) fn start(
    store: Store,
    cache_bytes: usize,
    clock: Arc<dyn Clock>,
    latest: watch::Sender<Arc<Version>>,
    requests: Receiver<Request>,
    receipts: Receiver<Posted>,
) -> Result<JoinHandle<()>> {
    let catalog = latest.borrow().catalog.clone();
    let publisher = Publisher::start(store.clone(), latest)?;
    let committer = Committer::open(store, catalog, cache_bytes, clock, publisher)?;
    Ok(thread("commit").spawn(move || run(committer, &requests, &receipts))?)
}

fn run(mut committer: Committer, requests: &Receiver<Request>, receipts: &Receiver<Posted>) {
    let (mut tick_due, mut upkeep_due) = (Instant::now(), Instant::now());
    let mut put_off = None;
    loop {
        let wait = || requests.recv_timeout(tick_due.saturating_duration_since(Instant::now()));
        match put_off.take().map_or_else(wait, Ok) {
            Ok(Request::Write(first)) => {
                put_off = commit_writes(&mut committer, Some(*first), requests, receipts);
            }
            Ok(Request::Receipts) => {
                put_off = commit_writes(&mut committer, None, requests, receipts);
            }
            Ok(Request::Command(command, reply)) => committer.command(command, reply),
            Ok(Request::Meters(reply)) => drop(reply.send(committer.meters())),
            Ok(Request::Close) | Err(RecvTimeoutError::Disconnected) => return committer.close(),
            Err(RecvTimeoutError::Timeout) => {}
        }
        let now = Instant::now();
        if now >= tick_due {
            // A stream is not silent while its rows wait in the queue.
            let time = committer.clock.now();
            put_off = put_off.or_else(|| requests.try_recv().ok());
            committer.heard_until = match &put_off {
                None => time,
                Some(Request::Write(write)) => write.queued,
                Some(_) => committer.heard_until,
            };
            committer.commit(Committer::tick);
            tick_due = now + TICK;
        }
        if now >= upkeep_due {
            committer.commit(Committer::upkeep);
            upkeep_due = now + UPKEEP;
        }
    }
}

/// Commits the waiting receipts, `first`, and the writes queued behind it. Returns a request that
/// was taken from the queue but not served.
fn commit_writes(
    committer: &mut Committer,
    first: Option<Write>,
    requests: &Receiver<Request>,
    receipts: &Receiver<Posted>,
) -> Option<Request> {
    let (started, mut bytes, mut put_off) = (Instant::now(), 0, None);
    let mut posted = Vec::new();
    for (sink, receipt, reply) in receipts.try_iter() {
        committer.enlist(reply, None);
        posted.push((sink, receipt));
    }
    if first.is_none() && posted.is_empty() {
        return None;
    }
    let enlist = |committer: &mut Committer, write: Write| {
        committer.enlist(write.reply, write.writes.source.as_ref());
        (write.writes, write.room)
    };
    let mut next = first.map(|first| enlist(committer, first));
    committer.commit(|committer| {
        committer.advance_arrival();
        posted.into_iter().for_each(|(sink, receipt)| committer.note_receipt(sink, receipt));
        while let Some((writes, room)) = next.take() {
            bytes += room.num_permits();
            committer.write(writes)?;
            if bytes >= COMMIT_BYTES || started.elapsed() >= COMMIT_TIME {
                break;
            }
            match requests.try_recv() {
                Ok(Request::Write(write)) => next = Some(enlist(committer, *write)),
                other => put_off = other.ok(),
            }
        }
        Ok(())
    });
    put_off
}

pub(crate) fn thread(name: &str) -> thread::Builder {
    thread::Builder::new().name(format!("freshet-{name}")).stack_size(STACK_BYTES)
}

pub(crate) fn shutting_down() -> Error {
    Error::new(SqlState::ADMIN_SHUTDOWN, "the database is shutting down")
}

//! The commit loop: the one thread that changes the database.
//!
//! It takes whatever writes are waiting, runs each through the views, and writes the input rows,
//! the operators' state, the results and the source positions in one atomic batch. Every commit is
//! thus a checkpoint, and recovery is opening the store. A second thread [publishes](publish) each
//! commit once it is synced, while this one works on the next.
//!
//! In the order of a commit: [`inbox`] picks its writes, [`write`] takes each in, [`gather`] makes
//! steps of their rows, [`step`] runs the views, and [`flush`] stores all that changed. Between
//! commits it [fills](fill) new views. What it has done can be read at any time in its [`monitor`].
//!
//! If anything fails on the way, the whole commit fails, and all that is held in memory is loaded
//! anew, since it may be ahead of the disk.

mod ahead;
mod alter;
mod arrival;
mod committer;
mod crowd;
mod expiry;
mod fail;
mod fill;
mod flush;
mod gather;
mod graph;
mod history;
mod inbox;
mod janitor;
mod live;
mod monitor;
mod net;
mod outbox;
mod partitions;
mod peers;
mod publish;
mod recover;
mod request;
mod rest;
mod results;
mod rows;
mod scratch;
mod spool;
mod spread;
mod step;
mod subscribers;
mod switch;
mod tables;
mod tally;
mod upkeep;
mod warnings;
mod write;

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use freshet_store::Store;
use freshet_types::{Error, Result, SqlState, Workers};
use tokio::sync::watch;

use self::committer::Committer;
pub(crate) use self::fill::FillStatus;
pub(crate) use self::history::Commits;
use self::inbox::Inbox;
use self::live::Live;
pub(crate) use self::monitor::{Activity, Monitor};
use self::publish::Publisher;
pub(crate) use self::request::{
    Command, Flow, Outcome, Pending, Posted, Receipt, Request, SourceProgress, Write, WriteSet,
};
use self::rest::Rest;
pub(crate) use self::spool::Spool;
use crate::budget::Budget;
use crate::config::STACK_BYTES;
use crate::version::Version;

/// How often watermarks that follow the clock move when nothing is written.
const TICK: Duration = Duration::from_millis(100);
/// How often chunks are merged and rows expired.
const UPKEEP: Duration = Duration::from_secs(1);

/// Starts the loop on the version in `latest`, which it then keeps up to date.
pub(crate) fn start(
    store: Store,
    budget: Budget,
    workers: Workers,
    monitor: Arc<Monitor>,
    latest: watch::Sender<Arc<Version>>,
    requests: Receiver<Request>,
    receipts: Receiver<Posted>,
) -> Result<JoinHandle<()>> {
    let (catalog, clock) = (latest.borrow().catalog.clone(), monitor.clock.clone());
    let publisher = Publisher::start(store.clone(), latest.clone(), monitor)?;
    let committer = Committer::open(store, catalog, budget, workers, clock, publisher)?;
    if !committer.is_spoiled {
        // Opening the views may have found some that cannot go on.
        latest.send_replace(Arc::new(committer.version()));
    }
    let inbox = Inbox::new(requests, receipts);
    Ok(thread("commit").spawn(move || run(committer, inbox))?)
}

fn run(mut committer: Committer, mut inbox: Inbox) {
    let (mut tick_due, mut upkeep_due) = (Instant::now(), Instant::now());
    let mut rest = Rest::default();
    loop {
        let due = committer.fills.due().map_or(tick_due, |slice| slice.min(tick_due));
        let wait = || inbox.requests.recv_timeout(due.saturating_duration_since(Instant::now()));
        let request = inbox.put_off.take().map_or_else(wait, Ok);
        inbox.commit_receipts(&mut committer);
        match request {
            Ok(Request::Write(first)) => {
                inbox.commit_writes(&mut committer, *first);
                committer.fills.note_write();
                rest.stir();
            }
            Ok(Request::Command(command, reply)) => committer.command(command, reply),
            Ok(Request::Abandon(view)) => committer.abandon_fill(view),
            Ok(Request::WithStore(work)) => work(&committer.store),
            Ok(Request::Close) | Err(RecvTimeoutError::Disconnected) => return committer.close(),
            Ok(Request::Receipts) | Err(RecvTimeoutError::Timeout) => {}
        }
        if committer.fills.due().is_some_and(|due| due <= Instant::now()) {
            committer.fill_slice();
            rest.stir();
        }
        let now = Instant::now();
        if now >= tick_due {
            tick(&mut committer, &mut inbox);
            tick_due = now + TICK;
        }
        if now >= upkeep_due {
            committer.commit(Committer::upkeep);
            upkeep_due = now + UPKEEP;
            if rest.settle(&mut committer)
                && inbox.put_off.is_none()
                && committer.is_at_rest()
                && committer.fills.due().is_none()
                && !committer.relations.values().any(Live::follows_clock)
            {
                // Only a request can bring work now. It must find the clock's watermarks current.
                inbox.put_off = inbox.requests.recv().ok();
                tick(&mut committer, &mut inbox);
                (tick_due, upkeep_due) = (Instant::now() + TICK, Instant::now() + UPKEEP);
            }
        }
    }
}

fn tick(committer: &mut Committer, inbox: &mut Inbox) {
    // A stream is not silent while its rows wait in the queue.
    let time = committer.clock.now();
    inbox.put_off = inbox.put_off.take().or_else(|| inbox.requests.try_recv().ok());
    committer.heard_until = match &inbox.put_off {
        None => time,
        Some(Request::Write(write)) => write.queued,
        Some(_) => committer.heard_until,
    };
    committer.commit(Committer::tick);
}

pub(crate) fn thread(name: &str) -> thread::Builder {
    thread::Builder::new().name(format!("freshet-{name}")).stack_size(STACK_BYTES)
}

pub(crate) fn shutting_down() -> Error {
    Error::new(SqlState::ADMIN_SHUTDOWN, "the database is shutting down")
}

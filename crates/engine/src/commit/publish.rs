//! Making commits durable, and only then visible.
//!
//! One fsync covers every commit written before it, so commits that queue up while the disk is
//! busy share the next. That alone splits busy clients into two crowds, each waiting out the
//! other's fsync and then its own. So where they come back faster than the disk syncs, the next
//! fsync is held a little for those that the last one answered; see [`Gathering`].

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use freshet_store::Store;
use freshet_types::{Error, Result};
use tokio::sync::watch;

use crate::version::Version;

/// How many commits may wait for their fsync before the commit loop waits too.
const MAX_UNSYNCED: usize = 64;
/// The longest that an fsync is held for more writers.
const MAX_HOLD: Duration = Duration::from_millis(5);
/// After holding in vain, at most this many fsyncs go by before the next try.
const MAX_PAUSE: u32 = 256;

/// Something that must not happen before its commit is durable: an acknowledgement, say.
pub(super) type Effect = Box<dyn FnOnce(Result<&Arc<Version>>) + Send>;

struct Written {
    /// `None` if the commit changed nothing.
    version: Option<Arc<Version>>,
    effects: Vec<Effect>,
    /// How many requests it answers.
    writers: usize,
}

pub(super) struct Publisher {
    queue: SyncSender<Written>,
    thread: JoinHandle<()>,
    failure: Arc<OnceLock<Error>>,
}

impl Publisher {
    pub fn start(store: Store, latest: watch::Sender<Arc<Version>>) -> Result<Publisher> {
        let (queue, written) = mpsc::sync_channel(MAX_UNSYNCED);
        let failure = Arc::<OnceLock<Error>>::default();
        let shared = failure.clone();
        let thread =
            super::thread("publish").spawn(move || run(&store, &latest, &written, &shared))?;
        Ok(Publisher { queue, thread, failure })
    }

    /// Makes `version` durable, then has its `effects`, among which are the answers to `writers`.
    pub fn publish(&self, version: Option<Version>, effects: Vec<Effect>, writers: usize) {
        if version.is_some() || !effects.is_empty() {
            self.queue.send(Written { version: version.map(Arc::new), effects, writers }).ok();
        }
    }

    /// Why no commit can succeed any more, if that is so.
    pub fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    /// Publishes what is queued, and ends.
    pub fn close(self) {
        drop(self.queue);
        self.thread.join().ok();
    }
}

fn run(
    store: &Store,
    latest: &watch::Sender<Arc<Version>>,
    written: &Receiver<Written>,
    failure: &OnceLock<Error>,
) {
    let (mut commits, mut gathering) = (Vec::new(), Gathering::default());
    loop {
        if commits.is_empty() {
            let Ok(first) = written.recv() else { return };
            commits.push(first);
        }
        gathering.gather(&mut commits, written);
        let covered = commits.len();
        // After a failed fsync nobody knows what is on disk, and a second one may lie.
        if failure.get().is_none() && commits.iter().any(|commit| commit.version.is_some()) {
            let started = Instant::now();
            if let Err(error) = store.sync() {
                tracing::error!("no more writes are taken: {error}");
                failure.set(error.with_hint("Mend the disk, then restart the server.")).ok();
            }
            commits.extend(written.try_iter().take(MAX_UNSYNCED));
            gathering.expect(writers(&commits), started.elapsed());
        }
        for Written { version, effects, .. } in commits.drain(..covered) {
            if let Some(version) = version.filter(|_| failure.get().is_none()) {
                latest.send_replace(version);
            }
            let version = latest.borrow().clone();
            for effect in effects {
                effect(failure.get().cloned().map_or(Ok(&version), Err));
            }
        }
    }
}

fn writers(commits: &[Written]) -> usize {
    commits.iter().map(|commit| commit.writers).sum()
}

/// Decides how long an fsync waits for more commits.
///
/// It waits until there are as many writers as were about when the last one ended, but only for
/// less time since then than an fsync takes: past that, two crowds do better than one. A lone writer
/// and an idle server never wait. Where waiting fails, it is tried ever more rarely.
#[derive(Default)]
struct Gathering {
    /// How many writers to wait for, and until when.
    expected: Option<(usize, Instant)>,
    /// The time that an fsync takes. It follows a fall at once, so that one stall holds up no other.
    sync_time: Duration,
    /// How many fsyncs go without waiting after a failure, and how many of those are left.
    pause: u32,
    paused: u32,
}

impl Gathering {
    /// Notes that an fsync has just ended after `took`, with this many `writers` in it or behind it.
    fn expect(&mut self, writers: usize, took: Duration) {
        self.sync_time = took.min((7 * self.sync_time + took) / 8);
        let until = Instant::now() + (self.sync_time * 3 / 4).min(MAX_HOLD);
        self.expected = (self.paused == 0).then_some((writers, until));
        self.paused = self.paused.saturating_sub(1);
    }

    /// Adds to `commits` those that are queued, and those that are worth waiting for.
    fn gather(&mut self, commits: &mut Vec<Written>, written: &Receiver<Written>) {
        commits.extend(written.try_iter().take(MAX_UNSYNCED.saturating_sub(commits.len())));
        let Some((expected, until)) = self.expected.take() else { return };
        while writers(commits) < expected && commits.len() < MAX_UNSYNCED {
            let left = until.saturating_duration_since(Instant::now());
            let Ok(commit) = written.recv_timeout(left) else {
                self.pause = (2 * self.pause + 1).min(MAX_PAUSE);
                self.paused = self.pause;
                return;
            };
            commits.push(commit);
        }
        self.pause /= 2;
    }
}

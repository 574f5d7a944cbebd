//! Making commits durable, and only then visible.
//!
//! One fsync covers every commit written before it, so commits that queue up while the disk is
//! busy share the next. That alone splits busy clients into two crowds, each waiting out the
//! other's fsync and then its own. So where they come back faster than the disk syncs, the next
//! fsync is held a little for those that the last one answered; see [`SyncHold`].

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use freshet_dataflow::Meter;
use freshet_store::Store;
use freshet_types::{CommitId, Error, Notice, RelationId, Result, SqlState};
use tokio::sync::watch;

use super::monitor::Monitor;
use super::recover::in_doubt;
use super::request::Reply;
use super::tally::Tally;
use crate::version::Version;

/// How many commits may wait for their fsync before the commit loop waits too.
const MAX_UNSYNCED: usize = 64;
/// The longest that an fsync is held for more writers.
const MAX_HOLD: Duration = Duration::from_millis(5);
/// After holding in vain, at most this many fsyncs go by before the next try.
const MAX_PAUSE: u32 = 256;

/// Something that must not happen before its commit is durable: telling a subscriber, say. It gets
/// an error only if the commit is known to be lost, which may be long after.
pub(super) type Effect = Box<dyn FnOnce(Result<&Arc<Version>>) + Send>;

/// A commit on its way to the disk.
#[derive(Default)]
pub(super) struct Written {
    /// `None` if it changed nothing.
    pub version: Option<Arc<Version>>,
    pub effects: Vec<Effect>,
    /// Who waits for it, and what each is told if it succeeds.
    pub answers: Vec<(Reply, Result<Vec<Notice>>)>,
    /// The sources that it has writes of.
    pub sources: Vec<RelationId>,
    /// When it began, and how many changes it has for streams and tables.
    work: Option<(Instant, u64)>,
}

/// The thread that publishes the commits of one store.
pub(super) struct Publisher {
    queue: SyncSender<Written>,
    thread: JoinHandle<Vec<Written>>,
    latest: watch::Sender<Arc<Version>>,
    /// The last commit that it was given.
    newest: Option<CommitId>,
    monitor: Arc<Monitor>,
    /// When the commit under way began.
    started: Instant,
    /// Its changes of streams and tables, which their tallies add.
    rows: Arc<AtomicU64>,
}

impl Publisher {
    pub fn start(
        store: Store,
        latest: watch::Sender<Arc<Version>>,
        monitor: Arc<Monitor>,
    ) -> Result<Publisher> {
        let (queue, written) = mpsc::sync_channel(MAX_UNSYNCED);
        let (shared, told) = (latest.clone(), monitor.clone());
        let thread =
            super::thread("publish").spawn(move || run(&store, &shared, &told, &written))?;
        let (started, rows) = (Instant::now(), Arc::default());
        Ok(Publisher { queue, thread, latest, newest: None, monitor, started, rows })
    }

    /// One that goes on with `store`, in place of this one.
    pub fn successor(&self, store: Store) -> Result<Publisher> {
        let successor = Publisher::start(store, self.latest(), self.monitor.clone())?;
        Ok(Publisher { rows: self.rows.clone(), ..successor })
    }

    /// For a `relation` that has just been opened, with the `meters` of its operators.
    pub fn tally(&self, relation: RelationId, meters: Vec<Meter>) -> Tally {
        Tally::new(self.monitor.enrol(relation), self.rows.clone(), meters)
    }

    /// Notes that a commit begins.
    pub fn begin(&mut self) {
        self.started = Instant::now();
    }

    /// Makes `commit` durable, then has its effects and gives its answers.
    pub fn publish(&mut self, mut commit: Written) {
        let rows = self.rows.swap(0, Ordering::Relaxed);
        commit.work = commit.version.as_ref().map(|_| (self.started, rows));
        self.newest = commit.version.as_ref().map(|version| version.commit).or(self.newest);
        if commit.version.is_some() || !commit.effects.is_empty() || !commit.answers.is_empty() {
            self.queue.send(commit).ok();
        }
    }

    pub fn latest(&self) -> watch::Sender<Arc<Version>> {
        self.latest.clone()
    }

    /// The last commit that it has published.
    pub fn durable(&self) -> CommitId {
        self.latest.borrow().commit
    }

    /// Whether all that it was given is durable.
    pub fn is_idle(&self) -> bool {
        self.newest <= Some(self.durable())
    }

    /// Publishes what is queued, and ends. Returns the commits that are in doubt.
    pub fn close(self) -> Vec<Written> {
        drop(self.queue);
        self.thread.join().unwrap_or_default()
    }
}

fn run(
    store: &Store,
    latest: &watch::Sender<Arc<Version>>,
    monitor: &Monitor,
    written: &Receiver<Written>,
) -> Vec<Written> {
    let (mut commits, mut hold) = (Vec::new(), SyncHold::default());
    loop {
        if commits.is_empty() {
            let Ok(first) = written.recv() else { return Vec::new() };
            commits.push(first);
        }
        hold.collect(&mut commits, written);
        let covered = commits.len();
        if commits.iter().any(|commit| commit.version.is_some()) {
            let started = Instant::now();
            if let Err(failure) = store.sync() {
                let rest = commits.into_iter().chain(written);
                return rest.filter_map(|commit| refuse(commit, store, &failure)).collect();
            }
            let synced = Instant::now();
            let work = commits.iter().filter_map(|commit| commit.work);
            monitor.record(work.map(|(began, rows)| (rows, synced - began)));
            commits.extend(written.try_iter().take(MAX_UNSYNCED));
            hold.expect(writers(&commits), synced - started);
        }
        for Written { version, effects, answers, .. } in commits.drain(..covered) {
            if let Some(version) = version {
                latest.send_replace(version);
            }
            let version = latest.borrow().clone();
            effects.into_iter().for_each(|effect| effect(Ok(&version)));
            for (reply, answer) in answers {
                reply.send(answer.map(|notices| (version.clone(), notices))).ok();
            }
        }
    }
}

/// Answers those who wait for a commit that cannot be synced. Gives it back if there is more to do
/// once its fate is known.
fn refuse(mut commit: Written, store: &Store, failure: &Error) -> Option<Written> {
    let is_in_doubt = commit.version.as_ref().is_some_and(|it| store.may_hold(&it.snapshot));
    for (reply, answer) in commit.answers.drain(..) {
        let error = match answer {
            Ok(_) if is_in_doubt => in_doubt(failure),
            // The loop's own word is newer, but a lost race may have been against a lost commit.
            Err(error) if error.state() != SqlState::SERIALIZATION_FAILURE => error,
            _ => failure.clone(),
        };
        reply.send(Err(error)).ok();
    }
    (commit.version.is_some() || !commit.effects.is_empty() || !commit.sources.is_empty())
        .then_some(commit)
}

fn writers(commits: &[Written]) -> usize {
    commits.iter().map(|commit| commit.answers.len()).sum()
}

/// Decides how long an fsync waits for more commits.
///
/// It waits until there are as many writers as were about when the last one ended, but only for
/// less time since then than an fsync takes: past that, two crowds do better than one. A lone writer
/// and an idle server never wait. Where waiting fails, it is tried ever more rarely.
#[derive(Default)]
struct SyncHold {
    /// How many writers to wait for, and until when.
    expected: Option<(usize, Instant)>,
    /// The time that an fsync takes. It follows a fall at once, so that one stall holds up no other.
    sync_time: Duration,
    /// How many fsyncs go without waiting after a failure, and how many of those are left.
    pause: u32,
    paused: u32,
}

impl SyncHold {
    /// Notes that an fsync has just ended after `took`, with this many `writers` in it or behind it.
    fn expect(&mut self, writers: usize, took: Duration) {
        self.sync_time = took.min((7 * self.sync_time + took) / 8);
        let until = Instant::now() + (self.sync_time * 3 / 4).min(MAX_HOLD);
        self.expected = (self.paused == 0).then_some((writers, until));
        self.paused = self.paused.saturating_sub(1);
    }

    /// Adds to `commits` those that are queued, and those that are worth waiting for.
    fn collect(&mut self, commits: &mut Vec<Written>, written: &Receiver<Written>) {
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

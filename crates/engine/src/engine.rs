//! The handle through which sessions and connectors reach the commit loop and its results.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use freshet_sql::{Catalog, Planner, Relation};
use freshet_store::Store;
use freshet_types::{Notice, RelationId, Result, Timestamp, Workers};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot, watch};

use crate::budget::Budget;
use crate::clock::Clock;
use crate::commit::{
    self, Command, FillStatus, Monitor, Pending, Posted, Receipt, Request, Write, WriteSet,
    shutting_down,
};
use crate::config::{Config, STACK_BYTES};
use crate::feed::{self, Feed};
use crate::system::Memo;
use crate::version::Version;

/// What even the smallest write counts as in the queue, which bounds their number too.
const LEAST_WRITE_BYTES: usize = 16 << 10;

pub(crate) struct Engine {
    pub planner: Planner,
    pub clock: Arc<dyn Clock>,
    pub workers: Workers,
    pub budget: Budget,
    /// What the process is to keep to, in bytes.
    pub memory_budget: usize,
    pub monitor: Arc<Monitor>,
    pub memo: Memo,
    scratch_dir: PathBuf,
    latest: watch::Sender<Arc<Version>>,
    requests: mpsc::Sender<Request>,
    receipts: mpsc::Sender<Posted>,
    room: Arc<Semaphore>,
    next_row_id: AtomicU64,
    commit_loop: Mutex<Option<JoinHandle<()>>>,
}

impl Engine {
    /// Opens the store and starts the commit loop.
    pub fn open(config: &Config, empty: Catalog) -> Result<Arc<Engine>> {
        let (directory, budget, clock) = (&config.directory, config.budget(), config.clock.clone());
        let workers = Workers::start(config.workers, STACK_BYTES)?;
        let (planner, store) = (Planner::new()?, Store::open(directory, budget.store())?);
        // Planning a stored view may need as deep a stack as planning it did at first.
        let version = std::thread::scope(|scope| {
            let restore = || Version::restore(store.snapshot(), empty, &planner);
            let thread = commit::thread("restore").spawn_scoped(scope, restore)?;
            thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })?;
        let clock = crate::clock::steady(clock, &version)?;
        let next_row_id = AtomicU64::new(version.next_row_id()?);
        let latest = watch::Sender::new(Arc::new(version));
        let ((requests, inbox), (receipts, posted)) = (mpsc::channel(), mpsc::channel());
        let scratch_dir = store.scratch_dir();
        let monitor = Arc::new(Monitor::new(clock.clone()));
        let commit_loop = commit::start(
            store,
            budget,
            workers.clone(),
            monitor.clone(),
            latest.clone(),
            inbox,
            posted,
        )?;
        Ok(Arc::new(Engine {
            planner,
            clock,
            workers,
            budget,
            memory_budget: config.memory_budget(),
            monitor,
            memo: Memo::default(),
            scratch_dir,
            latest,
            requests,
            receipts,
            room: Arc::new(Semaphore::new(budget.queue())),
            next_row_id,
            commit_loop: Mutex::new(Some(commit_loop)),
        }))
    }

    /// A directory for temporary files, emptied at each start.
    pub fn scratch_dir(&self) -> &Path {
        &self.scratch_dir
    }

    /// The newest durable commit.
    pub fn latest(&self) -> Arc<Version> {
        self.latest.borrow().clone()
    }

    /// Tells of each later durable commit.
    pub fn commits(&self) -> watch::Receiver<Arc<Version>> {
        self.latest.subscribe()
    }

    /// Tells how many bytes one batch of a source or a sink may have, as others come and go.
    pub fn batch_bytes(&self) -> impl Fn() -> usize + Send + Sync + use<> {
        let (budget, latest) = (self.budget, self.commits());
        move || {
            let catalog = latest.borrow().catalog.clone();
            let others =
                catalog.relations().filter(|it| it.source().is_some() || it.sink().is_some());
            budget.connector(others.count())
        }
    }

    /// The first of `count` unused ids for the rows of tables without a key.
    pub fn next_row_ids(&self, count: u64) -> u64 {
        self.next_row_id.fetch_add(count, Ordering::Relaxed)
    }

    /// Queues `writes`, once there is room. Writes commit in the order in which they are queued,
    /// whether or not the result is awaited.
    pub async fn submit(&self, writes: WriteSet) -> Result<Pending> {
        let queued = self.clock.now();
        let bytes = writes.bytes().clamp(LEAST_WRITE_BYTES, self.budget.queue() / 2) as u32;
        let room =
            self.room.clone().acquire_many_owned(bytes).await.map_err(|_| shutting_down())?;
        let (reply, pending) = Pending::new();
        self.send(Request::Write(Box::new(Write { writes, reply, room, queued })))?;
        Ok(pending)
    }

    /// Has the next commit record what the target of `sink` has said.
    pub fn post(&self, sink: RelationId, receipt: Receipt) -> Result<Pending> {
        self.send_past_writes(Some((sink, receipt)))
    }

    /// Succeeds once the latest version shows the fate of every write that has been answered, even
    /// of one that was left in doubt. Fails while storage has not recovered. It ends a long commit.
    pub async fn settled(&self) -> Result<()> {
        self.send_past_writes(None)?.await.map(drop)
    }

    /// Begins to fill `view`, for [`define`](Self::define) to find it ready.
    pub async fn fill(&self, view: Arc<Relation>) -> Result<Filling> {
        let (sender, status) = watch::channel(FillStatus::Reading { done: 0, total: 0 });
        let filling = Filling { view: view.id, status, requests: self.requests.clone() };
        self.command(Command::Fill(view, sender))?.await.map(|_| filling)
    }

    /// Makes `catalog` the catalog, whose new views have been [filled](Self::fill), and frees what it
    /// no longer has. The writes `first` commit with it.
    pub async fn define(&self, catalog: Catalog, first: Vec<WriteSet>) -> Result<Vec<Notice>> {
        Ok(self.command(Command::Alter(catalog, first))?.await?.1)
    }

    /// Moves the watermark of `stream` forward to `to`, if it is behind that.
    pub async fn advance_watermark(&self, stream: RelationId, to: Timestamp) -> Result<()> {
        self.command(Command::AdvanceWatermark(stream, to))?.await.map(drop)
    }

    /// Empties the log into table files, which shortens the next start.
    pub async fn checkpoint(&self) -> Result<()> {
        self.command(Command::Checkpoint)?.await.map(drop)
    }

    /// Records `name` durably, for [`Version::flag`].
    pub async fn set_flag(&self, name: &str) -> Result<()> {
        self.command(Command::SetFlag(name.to_owned()))?.await.map(drop)
    }

    /// One version, and the changes of `relation` in each commit after it.
    pub async fn subscribe(&self, relation: RelationId) -> Result<(Arc<Version>, Feed)> {
        let (subscriber, feed) = feed::channel();
        Ok((self.command(Command::Subscribe(relation, subscriber))?.await?.0, feed))
    }

    /// Runs `work` on the commit loop, between two commits.
    pub async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, outcome) = oneshot::channel();
        self.send(Request::WithStore(Box::new(|store| drop(reply.send(work(store))))))?;
        outcome.await.map_err(|_| shutting_down())?
    }

    /// Finishes what is queued and stops the commit loop. Blocks until then.
    pub fn close(&self) {
        self.room.close();
        self.send(Request::Close).ok();
        if let Some(commit_loop) = self.commit_loop.lock().take() {
            commit_loop.join().ok();
        }
    }

    fn command(&self, command: Command) -> Result<impl Future<Output = commit::Outcome> + use<>> {
        let (reply, pending) = Pending::new();
        self.send(Request::Command(command, reply))?;
        Ok(pending.outcome())
    }

    fn send_past_writes(&self, receipt: Option<(RelationId, Receipt)>) -> Result<Pending> {
        let (reply, pending) = Pending::new();
        self.receipts.send(Posted { receipt, reply }).map_err(|_| shutting_down())?;
        self.send(Request::Receipts)?;
        Ok(pending)
    }

    fn send(&self, request: Request) -> Result<()> {
        self.requests.send(request).map_err(|_| shutting_down())
    }
}

/// A view that is being filled. Dropping this before a catalog names the view deletes it.
pub(crate) struct Filling {
    view: RelationId,
    status: watch::Receiver<FillStatus>,
    requests: mpsc::Sender<Request>,
}

impl Filling {
    /// Waits until the fill has got further.
    pub async fn next_status(&mut self) -> Result<FillStatus> {
        self.status.changed().await.map_err(|_| shutting_down())?;
        Ok(self.status.borrow_and_update().clone())
    }

    /// Fails if the fill has, which it still may after it has caught up.
    pub fn check(&self) -> Result<()> {
        match &*self.status.borrow() {
            FillStatus::Failed(error) => Err(error.clone()),
            _ => Ok(()),
        }
    }
}

impl Drop for Filling {
    fn drop(&mut self) {
        self.requests.send(Request::Abandon(self.view)).ok();
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.close();
    }
}

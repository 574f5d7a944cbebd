//! The handle to RocksDB: opening, writing, syncing, and the size of its caches.
//!
//! Writing and syncing are separate steps, so that the next commit's work can overlap the fsync of
//! this one. Whoever writes must not show a snapshot to a client before a later [`Store::sync`].
//!
//! A small batch goes to the log and a memtable. A large one is made into files and
//! [ingested](crate::ingest). That is mostly waiting for the disk, so a thread of its own does it,
//! and only what needs its outcome waits: a read of its snapshot, the next write, and a sync.
//!
//! The first write or sync that fails is a store's last. It is then [succeeded](crate::recover).

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};

use freshet_types::{Error, Result, Workers};
use parking_lot::Mutex;
use rocksdb::{Cache, ColumnFamily, DB};

use crate::ingest::{Ends, TableFile};
use crate::log_room::LogRoom;
use crate::recent::{Recent, Stamps};
use crate::recover::{CHUNKS, Home, KEYED, Opening, Site, Witness, db_error, io_error};
use crate::{Batch, Snapshot, options};

/// A commit is ingested if it would fill a quarter of a memtable, in which a key takes about this
/// many bytes more than in a batch. Smaller files would only make compaction run more often.
const MEMTABLE_BYTES_PER_KEY: usize = 16;
/// Chunks are ingested if they come to this many bytes for each relation.
const CHUNK_FILE_BYTES: usize = 2 << 20;

/// A handle to one opening of a data directory. The last one to go closes it.
#[derive(Clone)]
pub struct Store(pub(crate) Arc<Open>);

pub(crate) struct Open {
    // Declared first: RocksDB must close before its home is removed or the directory unlocked.
    db: DB,
    _home: Arc<Home>,
    pub site: Arc<Site>,
    cache: Cache,
    pub recent: Recent,
    memtable_bytes: usize,
    log_room: LogRoom,
    ends: Mutex<Ends>,
    ingesting: Mutex<Option<JoinHandle<()>>>,
    /// Held while syncing, since the system reports a lost write to only one caller.
    witness: Mutex<Result<Witness>>,
    pub failure: OnceLock<Error>,
    /// Stays set if that fails, which RocksDB may do after the files have become part of it.
    pub is_ingesting_commit: AtomicBool,
    /// Whether it compacts only when asked to, since the disk was full when it was opened.
    pub is_frugal: AtomicBool,
    /// How many flushes and compactions are known to have failed.
    pub background_errors: AtomicU64,
}

impl Store {
    /// Opens or creates the data directory. RocksDB's caches and memtables stay near `memory` bytes.
    ///
    /// If the disk is full, it may be [failed](Store::failure) from the start.
    pub fn open(path: &Path, memory: usize) -> Result<Store> {
        let site = Arc::new(Site::new(path, memory)?);
        let opening = site.start()?;
        Ok(Store::new(site, opening))
    }

    pub(crate) fn new(
        site: Arc<Site>,
        Opening { db, cache, home, is_frugal, witness }: Opening,
    ) -> Store {
        Store(Arc::new(Open {
            db,
            _home: home,
            cache,
            recent: Recent::new(options::recent_bytes(site.memory)),
            memtable_bytes: options::memtable_bytes(site.memory),
            site,
            log_room: LogRoom::default(),
            ends: Mutex::default(),
            ingesting: Mutex::default(),
            failure: witness.as_ref().err().cloned().map_or_else(OnceLock::new, OnceLock::from),
            witness: Mutex::new(witness),
            is_ingesting_commit: AtomicBool::default(),
            is_frugal: is_frugal.into(),
            background_errors: AtomicU64::default(),
        }))
    }

    /// A directory for temporary files, emptied at each start.
    pub fn scratch_dir(&self) -> PathBuf {
        self.0.site.directory.scratch()
    }

    /// Everything written so far, synced or not.
    pub fn snapshot(&self) -> Snapshot {
        // A failure is for writers to hear of.
        self.settle().ok();
        Snapshot::new(self.clone())
    }

    /// Applies `batch` atomically. After a crash, the batches that survive are a prefix of those
    /// written, and include all that were synced. Only one thread may write at a time.
    pub fn write(&self, batch: Batch) -> Result<()> {
        self.settle()?;
        self.guard(self.write_now(batch))
    }

    /// Like [`Store::write`], but much faster for a large batch, and gives the snapshot after it.
    ///
    /// If it fails after this call has returned, so do that snapshot and all later writes and syncs.
    pub fn commit(&self, mut batch: Batch, workers: &Workers) -> Result<Snapshot> {
        let bytes = batch.keyed.bytes() + batch.keyed.len() * MEMTABLE_BYTES_PER_KEY;
        if bytes < self.0.memtable_bytes / 4 || !batch.can_split() {
            return self.write(batch).map(|()| Snapshot::new(self.clone()));
        }
        self.check()?;
        let files = self.guard(self.keyed_files(&batch, &mut self.0.ends.lock(), workers))?;
        let (mut chunks, stamps) = (Batch::default(), self.0.recent.stamps(&batch));
        chunks.chunks.append(&mut batch.chunks);
        self.settle()?;

        let (store, (snapshot, promise)) = (self.clone(), Snapshot::promised());
        let ingest = move || {
            let outcome = store.guard(store.ingest_commit(chunks, files, stamps));
            promise.keep(outcome.map(|()| store));
        };
        let thread = thread::Builder::new().name("freshet-ingest".to_owned()).spawn(ingest)?;
        *self.0.ingesting.lock() = Some(thread);
        Ok(snapshot)
    }

    /// Makes every batch written so far durable.
    pub fn sync(&self) -> Result<()> {
        self.settle()?;
        self.sync_log()
    }

    /// Moves the log's contents into table files, so that the next start has none to read.
    pub fn flush(&self) -> Result<()> {
        self.check()?;
        self.0.log_room.forget();
        self.guard(self.db().flush_cf(self.keyed()).map_err(db_error))?;
        self.guard(self.db().flush_cf(self.chunks()).map_err(db_error))
    }

    /// Ends compactions, and with them any reclaiming. Only reads may follow.
    pub fn stop_background_work(&self) {
        self.settle().ok();
        self.db().cancel_all_background_work(true);
        // Notes in `SYNCED` how the manifest ends. For a failed store, this only waits out a sync under way.
        self.sync_log().ok();
    }

    /// The memory that the caches of blocks and of rows hold.
    pub fn cached_bytes(&self) -> usize {
        self.0.cache.get_usage() + self.0.recent.memory()
    }

    /// Shrinks those caches to `bytes`, from where they may grow again.
    pub fn evict_to(&self, bytes: usize) {
        self.0.recent.clear();
        let (mut cache, capacity) =
            (self.0.cache.clone(), options::cache_bytes(self.0.site.memory));
        cache.set_capacity(bytes.min(capacity));
        cache.set_capacity(capacity);
    }

    fn write_now(&self, mut batch: Batch) -> Result<()> {
        if batch.can_split() {
            let large = batch.chunks.take_spaces(CHUNK_FILE_BYTES);
            if !large.is_empty() {
                let points = ["chunks-before-ingest", "chunks-after-ingest"];
                self.ingest(self.chunks(), self.chunk_files(&large)?, points)?;
            }
        }
        if batch.is_empty() {
            return Ok(());
        }
        let (stamps, record) = (self.0.recent.stamps(&batch), batch.into_record(self)?);
        self.0.log_room.take(self.db().path(), record.size_in_bytes());
        self.stamped(stamps, || self.db().write(record).map_err(db_error))
    }

    fn ingest_commit(&self, chunks: Batch, files: Vec<TableFile>, stamps: Stamps) -> Result<()> {
        self.write_now(chunks)?;
        let points = ["commit-before-ingest", "commit-after-ingest"];
        self.stamped(stamps, || self.ingest(self.keyed(), files, points))
    }

    /// Every write of keyed rows goes through here, so that none is [remembered](Recent) as it was.
    fn stamped(&self, stamps: Stamps, write: impl FnOnce() -> Result<()>) -> Result<()> {
        self.0.recent.write(stamps, || write().map(|()| self.db().latest_sequence_number()))
    }

    /// Waits for the ingestion under way.
    pub(crate) fn settle(&self) -> Result<()> {
        let mut ingesting = self.0.ingesting.lock();
        if ingesting.take().is_some_and(|thread| thread.join().is_err()) {
            return self.guard(Err(Error::internal("a write failed unexpectedly")));
        }
        self.check()
    }

    pub(crate) fn sync_log(&self) -> Result<()> {
        let mut witness = self.0.witness.lock();
        self.check()?;
        let written = self.db().latest_sequence_number();
        self.guard(self.db().flush_wal(true).map_err(db_error))?;
        self.guard(witness.as_mut().map_err(|it| it.clone())?.note(written).map_err(io_error))
    }

    pub(crate) fn db(&self) -> &DB {
        &self.0.db
    }

    pub(crate) fn keyed(&self) -> &ColumnFamily {
        self.db().cf_handle(KEYED).expect("opened with this family")
    }

    pub(crate) fn chunks(&self) -> &ColumnFamily {
        self.db().cf_handle(CHUNKS).expect("opened with this family")
    }
}

//! Opening, writing and syncing RocksDB.
//!
//! Writing and syncing are separate steps, so that the next commit's work can overlap the fsync of
//! this one. Whoever writes must not show a snapshot to a client before a later [`Store::sync`].
//!
//! A small batch goes to the log and a memtable. A large one is made into files and
//! [ingested](crate::ingest). That is mostly waiting for the disk, so a thread of its own does it,
//! and only what needs its outcome waits: a read of its snapshot, the next write, and a sync.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};

use freshet_types::{Error, RelationId, Result, SqlState, Workers};
use rocksdb::{ColumnFamily, ColumnFamilyDescriptor, DB, ErrorKind, WriteOptions};

use crate::directory::Directory;
use crate::ingest::{Ends, TableFile};
use crate::{Batch, Snapshot, Space, options};

const KEYED: &str = "default";
const CHUNKS: &str = "chunks";

/// A commit is ingested if it would fill a quarter of a memtable, in which a key takes about this
/// many bytes more than in a batch. Smaller files would only make compaction run more often.
const MEMTABLE_BYTES_PER_KEY: usize = 16;
/// Chunks are ingested if they come to this many bytes for each relation.
const CHUNK_FILE_BYTES: usize = 2 << 20;

/// A handle to an open data directory. The last one to go closes it.
#[derive(Clone)]
pub struct Store(Arc<Open>);

struct Open {
    // Declared first: RocksDB must close before the directory is unlocked.
    db: DB,
    directory: Directory,
    memtable_bytes: usize,
    ends: Mutex<Ends>,
    ingesting: Mutex<Option<JoinHandle<()>>>,
    /// Held while syncing, since the system reports a lost write to only one caller.
    syncing: Mutex<()>,
    /// After a failed fsync or ingestion nobody knows what is on disk, and a second one may lie.
    failure: OnceLock<Error>,
}

impl Store {
    /// Opens or creates the data directory. RocksDB's caches and memtables stay near `memory` bytes.
    pub fn open(path: &Path, memory: usize) -> Result<Store> {
        let directory = Directory::open(path)?;
        let (cache, memtable) = (options::cache(memory), options::memtable_bytes(memory));
        let families = [
            ColumnFamilyDescriptor::new(KEYED, options::keyed(&cache, memtable)),
            ColumnFamilyDescriptor::new(CHUNKS, options::chunks(&cache, memtable)),
        ];
        let options = options::database(memtable);
        let db = DB::open_cf_descriptors(&options, directory.rocksdb(), families).map_err(fault)?;
        Ok(Store(Arc::new(Open {
            db,
            directory,
            memtable_bytes: memtable,
            ends: Mutex::default(),
            ingesting: Mutex::default(),
            syncing: Mutex::default(),
            failure: OnceLock::new(),
        })))
    }

    /// A directory for temporary files, emptied at each start.
    pub fn scratch_dir(&self) -> PathBuf {
        self.0.directory.scratch()
    }

    /// Everything written so far, synced or not.
    pub fn snapshot(&self) -> Snapshot {
        // A failure is for writers to hear of.
        self.settle().ok();
        Snapshot::new(self.clone())
    }

    /// An empty batch of writes.
    pub fn batch(&self) -> Batch {
        Batch::default()
    }

    /// Applies `batch` atomically. After a crash, the batches that survive are a prefix of those
    /// written, and include all that were synced. Only one thread may write at a time.
    pub fn write(&self, batch: Batch) -> Result<()> {
        self.settle()?;
        self.write_now(batch)
    }

    /// Like [`Store::write`], but much faster for a large batch, and gives the snapshot after it.
    ///
    /// If it fails after this call has returned, so do that snapshot and all later writes and syncs.
    pub fn commit(&self, mut batch: Batch, workers: &Workers) -> Result<Snapshot> {
        let bytes = batch.keyed.bytes() + batch.keyed.len() * MEMTABLE_BYTES_PER_KEY;
        if bytes < self.0.memtable_bytes / 4 || !batch.can_split() {
            return self.write(batch).map(|()| Snapshot::new(self.clone()));
        }
        let files = self.keyed_files(&batch, &mut lock(&self.0.ends), workers)?;
        let mut chunks = Batch::default();
        chunks.chunks.append(&mut batch.chunks);
        self.settle()?;

        let (store, (snapshot, promise)) = (self.clone(), Snapshot::promised());
        let thread =
            thread::Builder::new().name("freshet-ingest".to_owned()).spawn(move || match store
                .ingest_commit(chunks, files)
            {
                Ok(()) => promise.keep(Ok(store)),
                Err(error) => promise.keep(Err(store.fail(error))),
            })?;
        *lock(&self.0.ingesting) = Some(thread);
        Ok(snapshot)
    }

    /// Makes every batch written so far durable.
    pub fn sync(&self) -> Result<()> {
        self.settle()?;
        self.sync_log()
    }

    /// Moves the log's contents into table files, so that the next start has none to read.
    pub fn flush(&self) -> Result<()> {
        self.db().flush_cf(self.keyed()).map_err(fault)?;
        self.db().flush_cf(self.chunks()).map_err(fault)
    }

    /// Gives back the disk space of what was deleted from `relation`. Blocks until it is done.
    pub fn reclaim(&self, relation: RelationId) {
        let [start, end] = Space::relation_bounds(relation);
        for family in [self.keyed(), self.chunks()] {
            self.db().compact_range_cf(family, Some(start), Some(end));
        }
    }

    /// Ends compactions, and with them any [`Store::reclaim`]. Only reads may follow.
    pub fn stop_background_work(&self) {
        self.settle().ok();
        self.db().cancel_all_background_work(true);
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
        let mut options = WriteOptions::default();
        options.set_memtable_insert_hint_per_batch(true);
        self.db().write_opt(batch.into_record(self)?, &options).map_err(fault)
    }

    fn ingest_commit(&self, chunks: Batch, files: Vec<TableFile>) -> Result<()> {
        self.write_now(chunks)?;
        self.ingest(self.keyed(), files, ["commit-before-ingest", "commit-after-ingest"])
    }

    /// Waits for the ingestion under way.
    fn settle(&self) -> Result<()> {
        let mut ingesting = lock(&self.0.ingesting);
        if ingesting.take().is_some_and(|thread| thread.join().is_err()) {
            self.fail(Error::internal("a write failed unexpectedly"));
        }
        self.check()
    }

    pub(crate) fn sync_log(&self) -> Result<()> {
        let _alone = lock(&self.0.syncing);
        self.check()?;
        self.db().flush_wal(true).map_err(|error| self.fail(fault(error)))
    }

    fn check(&self) -> Result<()> {
        self.0.failure.get().cloned().map_or(Ok(()), Err)
    }

    fn fail(&self, error: Error) -> Error {
        self.0.failure.get_or_init(|| error).clone()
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

/// None of these locks guards anything that a panic could leave half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn fault(error: rocksdb::Error) -> Error {
    let state = match error.kind() {
        ErrorKind::Corruption => SqlState::DATA_CORRUPTED,
        _ => SqlState::IO_ERROR,
    };
    Error::new(state, format!("storage failed: {error}"))
}

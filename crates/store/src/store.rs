//! Opening, writing and syncing RocksDB.
//!
//! Writing and syncing are separate steps, so that the next commit's work can overlap the fsync of
//! this one. Whoever writes must not show a snapshot to a client before a later [`Store::sync`].

use std::path::{Path, PathBuf};
use std::sync::Arc;

use freshet_types::{Error, RelationId, Result, SqlState};
use rocksdb::{
    BlockBasedOptions, Cache, ColumnFamily, ColumnFamilyDescriptor, DB, DBCompressionType,
    ErrorKind, Options, WriteOptions,
};

use crate::directory::Directory;
use crate::{Batch, Snapshot};

const KEYED: &str = "default";
const CHUNKS: &str = "chunks";
const MEGABYTE: usize = 1 << 20;

/// A handle to an open data directory. The last one to go closes it.
#[derive(Clone)]
pub struct Store(Arc<Open>);

struct Open {
    // Declared first: RocksDB must close before the directory is unlocked.
    db: DB,
    directory: Directory,
}

impl Store {
    /// Opens or creates the data directory. RocksDB's caches and memtables stay near `memory` bytes.
    pub fn open(path: &Path, memory: usize) -> Result<Store> {
        let directory = Directory::open(path)?;
        let cache = Cache::new_lru_cache(memory / 3);
        // Two families, each with up to three memtables, share the other two thirds.
        let memtable = (memory / 9).clamp(MEGABYTE, 64 * MEGABYTE);

        let mut options = Options::default();
        options.create_if_missing(true);
        options.create_missing_column_families(true);
        options.set_max_background_jobs(2);
        options.set_max_open_files(512);
        options.set_keep_log_file_num(3);
        options.set_max_log_file_size(16 * MEGABYTE);
        // The log's length is the time that a restart takes.
        options.set_max_total_wal_size(4 * memtable as u64);
        // With one writer, this only stands in the way of insert hints.
        options.set_allow_concurrent_memtable_write(false);

        let mut keyed = family(&cache, memtable);
        // Closed windows and updated extremes leave runs of tombstones that slow down seeks.
        keyed.add_compact_on_deletion_collector_factory(16_384, 8_192, 0.5);

        // Chunks are large and written once: blob files keep compaction from copying them.
        let mut chunks = family(&cache, memtable);
        chunks.set_enable_blob_files(true);
        chunks.set_min_blob_size(16 << 10);
        chunks.set_blob_compression_type(DBCompressionType::Lz4);
        chunks.set_enable_blob_gc(true);

        let families = [
            ColumnFamilyDescriptor::new(KEYED, keyed),
            ColumnFamilyDescriptor::new(CHUNKS, chunks),
        ];
        let db = DB::open_cf_descriptors(&options, directory.rocksdb(), families).map_err(fault)?;
        Ok(Store(Arc::new(Open { db, directory })))
    }

    /// A directory for temporary files, emptied at each start.
    pub fn scratch_dir(&self) -> PathBuf {
        self.0.directory.scratch()
    }

    /// Everything written so far, synced or not.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(self.clone())
    }

    /// An empty batch of writes.
    pub fn batch(&self) -> Batch {
        Batch::new(self.clone())
    }

    /// Applies `batch` atomically. After a crash, the batches that survive are a prefix of those
    /// written, and include all that were synced.
    pub fn write(&self, batch: Batch) -> Result<()> {
        let mut options = WriteOptions::default();
        options.set_memtable_insert_hint_per_batch(true);
        self.db().write_opt(batch.into_inner(), &options).map_err(fault)
    }

    /// Makes every batch written so far durable.
    pub fn sync(&self) -> Result<()> {
        self.db().flush_wal(true).map_err(fault)
    }

    /// Moves the log's contents into table files, so that the next start has none to read.
    pub fn flush(&self) -> Result<()> {
        self.db().flush_cf(self.keyed()).map_err(fault)?;
        self.db().flush_cf(self.chunks()).map_err(fault)
    }

    /// Gives back the disk space of what was deleted from `relation`. Blocks until it is done.
    pub fn reclaim(&self, relation: RelationId) {
        let (start, end) = (relation.0.to_be_bytes(), relation.0.saturating_add(1).to_be_bytes());
        for family in [self.keyed(), self.chunks()] {
            self.db().compact_range_cf(family, Some(start), Some(end));
        }
    }

    /// Ends compactions, and with them any [`Store::reclaim`]. Only reads may follow.
    pub fn stop_background_work(&self) {
        self.db().cancel_all_background_work(true);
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

fn family(cache: &Cache, memtable: usize) -> Options {
    let mut table = BlockBasedOptions::default();
    table.set_block_cache(cache);
    table.set_block_size(16 << 10);
    table.set_bloom_filter(10.0, false);
    table.set_cache_index_and_filter_blocks(true);
    table.set_pin_l0_filter_and_index_blocks_in_cache(true);

    let mut options = Options::default();
    options.set_block_based_table_factory(&table);
    options.set_write_buffer_size(memtable);
    options.set_max_write_buffer_number(3);
    options.set_compression_type(DBCompressionType::Lz4);
    options
}

pub(crate) fn fault(error: rocksdb::Error) -> Error {
    let state = match error.kind() {
        ErrorKind::Corruption => SqlState::DATA_CORRUPTED,
        _ => SqlState::IO_ERROR,
    };
    Error::new(state, format!("storage failed: {error}"))
}

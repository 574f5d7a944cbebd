//! How RocksDB is set up.

use std::sync::LazyLock;

use rocksdb::{BlockBasedOptions, Cache, DBCompressionType, LruCacheOptions, Options};

use crate::Space;

const MEGABYTE: usize = 1 << 20;

/// A large commit adds a few files to level 0, each with its own range of keys, so a read meets
/// only some of them.
const LEVEL_0: i32 = 12;
/// With this many files there, writers wait for compaction.
pub(crate) const CROWDED_LEVEL_0: u64 = 36;

/// The size of a memtable. Large commits go past them, and reading them back from the log is what
/// a start after a crash takes.
pub(crate) fn memtable_bytes(memory: usize) -> usize {
    (memory / 9).clamp(MEGABYTE, 16 * MEGABYTE)
}

/// The room for rows that were lately read by key.
pub(crate) fn recent_bytes(memory: usize) -> usize {
    (memory / 16).min(32 * MEGABYTE)
}

/// What those and the memtables leave of `memory`. The limit on the log keeps them to about four in all.
pub(crate) fn cache_bytes(memory: usize) -> usize {
    memory.saturating_sub(4 * memtable_bytes(memory) + recent_bytes(memory)).max(memory / 3)
}

pub(crate) fn cache(memory: usize) -> Cache {
    let bytes = cache_bytes(memory);
    let mut options = LruCacheOptions::default();
    options.set_capacity(bytes);
    // A file's filter is one block. If its shard had no room for it, each read would load it anew.
    options.set_num_shard_bits((bytes / (32 * MEGABYTE)).clamp(1, 64).ilog2() as i32);
    Cache::new_lru_cache_opts(&options)
}

pub(crate) fn database(memtable: usize) -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    options.set_max_background_jobs(2);
    options.set_max_open_files(512);
    options.set_keep_log_file_num(3);
    options.set_max_log_file_size(MEGABYTE);
    // Each start reads the whole manifest, which by default is rewritten only at 1 GB.
    options.set_max_manifest_file_size(memtable / 64);
    options.set_max_total_wal_size(2 * memtable as u64);
    // With one writer, this only stands in the way of insert hints.
    options.set_allow_concurrent_memtable_write(false);
    anonymous(options)
}

pub(crate) fn keyed(cache: &Cache, memtable: usize) -> Options {
    let mut options = family(keyed_blocks(), cache, memtable);
    // What is in level 0 is soon rewritten.
    options.set_compression_per_level(&[DBCompressionType::None, DBCompressionType::Lz4]);
    // Less memory means smaller commits, and each compaction of them should rewrite less too.
    options.set_max_bytes_for_level_base(16 * memtable as u64);
    options.set_target_file_size_base((2 * memtable).max(8 * MEGABYTE) as u64);
    // Closed windows and updated extremes leave runs of tombstones that slow down seeks.
    options.add_compact_on_deletion_collector_factory(16_384, 8_192, 0.5);
    with(options, "bottommost_file_compaction_delay=600")
}

/// Chunks are large, written once, and compressed already where that pays. Blob files keep
/// compaction from copying them.
pub(crate) fn chunks(cache: &Cache, memtable: usize) -> Options {
    let mut options = family(BlockBasedOptions::default(), cache, memtable);
    options.set_compression_type(DBCompressionType::Lz4);
    options.set_enable_blob_files(true);
    options.set_min_blob_size(16 << 10);
    options.set_enable_blob_gc(true);
    // Or each ingested file would be written once more, only to clear its sequence number.
    with(options, "bottommost_file_compaction_delay=4294967295")
}

/// For a file to ingest that compaction will soon rewrite.
pub(crate) fn passing_file() -> &'static Options {
    static OPTIONS: LazyLock<Options> =
        LazyLock::new(|| file(keyed_blocks(), DBCompressionType::None));
    &OPTIONS
}

/// For one that is likely to stay as it is.
pub(crate) fn lasting_file() -> &'static Options {
    static OPTIONS: LazyLock<Options> =
        LazyLock::new(|| file(keyed_blocks(), DBCompressionType::Lz4));
    &OPTIONS
}

/// For one of chunks.
pub(crate) fn chunk_file() -> &'static Options {
    static OPTIONS: LazyLock<Options> =
        LazyLock::new(|| file(BlockBasedOptions::default(), DBCompressionType::None));
    &OPTIONS
}

fn keyed_blocks() -> BlockBasedOptions {
    let mut blocks = BlockBasedOptions::default();
    blocks.set_block_size(4 << 10);
    blocks.set_bloom_filter(10.0, false);
    blocks
}

fn file(mut blocks: BlockBasedOptions, compression: DBCompressionType) -> Options {
    blocks.disable_cache();
    let mut options = Options::default();
    options.set_block_based_table_factory(&blocks);
    options.set_compression_type(compression);
    anonymous(options)
}

/// Keeps the name of the host out of table files, which travel in backups.
fn anonymous(options: Options) -> Options {
    with(options, "db_host_id=")
}

/// Sets an option that has no method.
fn with(mut options: Options, setting: &str) -> Options {
    options.get_options_from_string(setting).expect("RocksDB knows this option")
}

fn family(mut blocks: BlockBasedOptions, cache: &Cache, memtable: usize) -> Options {
    blocks.set_block_cache(cache);
    // None is pinned: those of level 0 could fill a small cache, and each read would load the rest.
    blocks.set_cache_index_and_filter_blocks(true);

    let mut options = Options::default();
    options.set_block_based_table_factory(&blocks);
    options.set_write_buffer_size(memtable);
    options.set_max_write_buffer_number(3);
    options.set_level_zero_file_num_compaction_trigger(LEVEL_0);
    options.set_level_zero_slowdown_writes_trigger(CROWDED_LEVEL_0 as i32);
    options.set_level_zero_stop_writes_trigger(2 * CROWDED_LEVEL_0 as i32);
    // Most keys of a small commit go right beside the last one of their space.
    with(options, &format!("memtable_insert_with_hint_prefix_extractor=fixed:{}", Space::BYTES))
}

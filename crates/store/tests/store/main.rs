//! Tests of the store, on a real RocksDB.

mod chunks;
mod directory;
mod ingest;
mod recent;
mod reclaim;
mod rows;
mod state;

use std::num::NonZeroUsize;
use std::path::Path;

use freshet_store::Store;
use freshet_types::Workers;
use tempfile::TempDir;

const MEMORY: usize = 16 << 20;

fn open() -> (Store, TempDir) {
    let directory = TempDir::new().unwrap();
    (Store::open(directory.path(), MEMORY).unwrap(), directory)
}

fn workers(count: usize) -> Workers {
    Workers::start(NonZeroUsize::new(count).unwrap(), 2 << 20).unwrap()
}

/// The bytes in RocksDB's files with this extension.
fn file_bytes(directory: &Path, extension: &str) -> u64 {
    let paths = std::fs::read_dir(directory.join("db")).unwrap().map(|entry| entry.unwrap().path());
    let paths = paths.filter(|path| path.extension().is_some_and(|it| it == extension));
    paths.filter_map(|path| Some(path.metadata().ok()?.len())).sum()
}

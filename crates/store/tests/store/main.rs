//! Tests of the store, on a real RocksDB.

mod chunks;
mod directory;
mod ingest;
mod recent;
mod rows;
mod state;

use freshet_store::Store;
use tempfile::TempDir;

const MEMORY: usize = 16 << 20;

fn open() -> (Store, TempDir) {
    let directory = TempDir::new().unwrap();
    (Store::open(directory.path(), MEMORY).unwrap(), directory)
}

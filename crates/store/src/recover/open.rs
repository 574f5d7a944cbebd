//! The call that opens RocksDB.

use std::path::Path;

use freshet_types::Result;
use rocksdb::{Cache, ColumnFamilyDescriptor, DB};

use super::db_error;
use crate::options;

pub(crate) const KEYED: &str = "default";
pub(crate) const CHUNKS: &str = "chunks";

/// Replay stops at the first record that cannot be read, or where a log has lost its end although
/// the next one exists. So what is recovered has no gap.
const RECOVERY: &str = "wal_recovery_mode=kPointInTimeRecovery;track_and_verify_wals=true";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    /// Changes no file.
    Read,
    /// Starts no compaction by itself.
    Frugal,
    Write,
    Create,
}

pub(super) fn database(path: &Path, memory: usize, access: Access) -> Result<(DB, Cache)> {
    let (cache, memtable) = (options::cache(memory), options::memtable_bytes(memory));
    let families =
        [(KEYED, options::keyed(&cache, memtable)), (CHUNKS, options::chunks(&cache, memtable))];
    let families = families.map(|(name, mut options)| {
        options.set_disable_auto_compactions(access == Access::Frugal);
        ColumnFamilyDescriptor::new(name, options)
    });
    let mut options =
        options::database(memtable).get_options_from_string(RECOVERY).map_err(db_error)?;
    options.create_if_missing(access == Access::Create);
    let db = match access {
        Access::Read => DB::open_cf_descriptors_read_only(&options, path, families, false),
        _ => DB::open_cf_descriptors(&options, path, families),
    };
    Ok((db.map_err(db_error)?, cache))
}

//! How a store fails, and how it is succeeded.

use std::sync::atomic::Ordering;

use freshet_types::{Error, Result};
use rocksdb::WriteBatch;
use rocksdb::properties::BACKGROUND_ERRORS;

use super::reserve::disk_full;
use super::{db_error, is_full};
use crate::{Snapshot, Store};

impl Store {
    /// Why it takes no more writes, if a write or a sync has failed. It can still be read.
    pub fn failure(&self) -> Option<Error> {
        self.0.failure.get().cloned()
    }

    /// Whether the successor of a failed store may hold the commit that `snapshot` shows.
    pub fn may_hold(&self, snapshot: &Snapshot) -> bool {
        snapshot.store().is_ok() || self.0.is_ingesting_commit.load(Ordering::Relaxed)
    }

    /// Opens the successor of a failed store. It durably holds all that this one has synced, and a
    /// prefix of the batches after that. If it fails, it can be called again.
    pub fn recover(&self) -> Result<Store> {
        let site = &self.0.site;
        self.db().disable_file_deletions().ok();
        self.stop_background_work();
        if self.failure().is_some_and(|failure| is_full(&failure)) {
            site.reserve.release();
        } else {
            site.reserve.release_if_needed();
        }
        let opening = site.recover().inspect_err(|error| {
            if is_full(error) {
                site.reserve.release();
            }
        })?;
        Ok(Store::new(site.clone(), opening))
    }

    /// Looks for trouble that no write has met yet: a disk that is nearly full, or a flush or
    /// compaction whose failure has stopped RocksDB. Only the thread that writes may call it.
    pub fn examine(&self) {
        self.0.site.reserve.release_if_needed();
        let errors = self.db().property_int_value(BACKGROUND_ERRORS).ok().flatten().unwrap_or(0);
        if errors > 0 && self.0.site.reserve.is_short() {
            // Only a new opening can free it; see `room`.
            self.sync().and_then(|()| self.guard::<()>(Err(disk_full()))).ok();
        } else if self.0.background_errors.swap(errors, Ordering::Relaxed) < errors
            && self.settle().is_ok()
        {
            // Only a write is told what the error was.
            self.guard(self.db().write(WriteBatch::default()).map_err(db_error)).ok();
        }
    }

    /// Has an error in `outcome` fail the store.
    pub(crate) fn guard<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| _ = self.0.failure.set(error.clone()))
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.failure().map_or(Ok(()), Err)
    }
}

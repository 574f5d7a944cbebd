//! Living on a full disk.
//!
//! Once a compaction has run out of room, RocksDB starts none whose input would not fit, not even
//! of keys that are all deleted. So the store is then opened anew, and compacts only when asked to
//! until the reserve is held again.

use std::sync::atomic::Ordering;

use freshet_types::{RelationId, Result};
use rocksdb::LiveFile;

use super::{KEYED, db_error};
use crate::Store;

/// A file of chunks with less than this for each entry may refer to blobs, which would outlive it.
const CHUNK_ENTRY_BYTES: u64 = 16 << 10;

impl Store {
    /// Fails if the disk is too full for new rows. What frees space may still be written.
    pub fn check_room(&self) -> Result<()> {
        self.0.site.reserve.hold()?;
        if self.0.is_frugal.load(Ordering::Relaxed) {
            for family in [self.keyed(), self.chunks()] {
                // This fails only to record it in a file, which nothing reads.
                self.db().set_options_cf(family, &[("disable_auto_compactions", "false")]).ok();
            }
            self.0.is_frugal.store(false, Ordering::Relaxed);
        }
        Ok(())
    }

    /// If the disk is full, deletes the files that hold nothing but relations that are gone, which
    /// unlike compacting them takes no room. No snapshot of this store may show those relations.
    pub fn discard_files(&self, is_gone: impl Fn(RelationId) -> bool) -> Result<()> {
        if !self.0.site.reserve.is_short() {
            return Ok(());
        }
        let id = |key: &[u8]| key.first_chunk().copied().map(u32::from_be_bytes);
        for file in self.db().live_files().map_err(db_error)? {
            let LiveFile { start_key: Some(start), end_key: Some(end), .. } = &file else {
                continue;
            };
            let family = match file.column_family_name == KEYED {
                true => self.keyed(),
                false if file.size as u64 >= file.num_entries * CHUNK_ENTRY_BYTES => self.chunks(),
                false => continue,
            };
            if let (Some(first @ 1..), Some(last)) = (id(start), id(end))
                && (first..=last).map(RelationId).all(&is_gone)
            {
                self.guard(
                    self.db().delete_file_in_range_cf(family, start, end).map_err(db_error),
                )?;
            }
        }
        Ok(())
    }
}

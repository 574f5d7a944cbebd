//! How the disk of the data directory is doing.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use freshet_types::Error;

use super::reserve::disk_full;
use crate::Store;

impl Store {
    /// Why it takes no new rows, if it does not. Asking changes nothing.
    pub fn refusal(&self) -> Option<Error> {
        self.failure().or_else(|| self.0.site.reserve.is_short().then(disk_full))
    }

    /// The bytes that are free on its file system, if that tells.
    pub fn free_bytes(&self) -> Option<u64> {
        Some(self.0.site.reserve.free()).filter(|&bytes| bytes < u64::MAX)
    }

    /// The bytes that the data directory takes on disk. It looks at every file.
    pub fn used_bytes(&self) -> u64 {
        self.scratch_dir().parent().map_or(0, bytes_under)
    }
}

/// Files come and go meanwhile, so one that cannot be looked at counts as nothing.
fn bytes_under(directory: &Path) -> u64 {
    let bytes = |entry: fs::DirEntry| match entry.metadata() {
        Ok(facts) if facts.is_dir() => bytes_under(&entry.path()),
        Ok(facts) => facts.blocks() * 512,
        Err(_) => 0,
    };
    fs::read_dir(directory).into_iter().flatten().flatten().map(bytes).sum()
}

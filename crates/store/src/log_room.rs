//! Zeros ahead of the end of RocksDB's log, for small commits to overwrite.
//!
//! Syncing a file that has grown takes one more trip to the disk, for its length. So the log is
//! lengthened for a few hundred commits at a time. The zeros are *appended*, while RocksDB writes at
//! an offset of its own: they can never replace a record, whatever the two do at once.
//!
//! RocksDB cuts off the rest when it closes a log, and [recovery](crate::recover) does after a crash.
//! Nothing else depends on the zeros, so they may be too few, too many, or in the wrong log.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use parking_lot::Mutex;

/// How many zeros are added at once.
const STEP_BYTES: usize = 256 << 10;
/// For a longer record, writing its room twice would cost more than it saves.
const SMALL_BYTES: usize = 16 << 10;
/// What RocksDB puts before a record.
const HEADER_BYTES: usize = 7;

/// About how many zeros are left.
#[derive(Default)]
pub(crate) struct LogRoom(Mutex<usize>);

impl LogRoom {
    /// Prepares for a record of `bytes` in the newest log of `directory`.
    pub fn take(&self, directory: &Path, bytes: usize) {
        let (mut left, bytes) = (self.0.lock(), bytes + HEADER_BYTES);
        if *left < bytes && bytes <= SMALL_BYTES {
            // If the disk is full or broken, it is for the record to find out.
            lengthen(directory).ok();
            *left += STEP_BYTES;
        }
        *left = left.saturating_sub(bytes);
    }

    /// Notes that a new log may have begun.
    pub fn forget(&self) {
        *self.0.lock() = 0;
    }
}

fn lengthen(directory: &Path) -> io::Result<()> {
    let log = |entry: fs::DirEntry| {
        let number: u64 = entry.file_name().to_str()?.strip_suffix(".log")?.parse().ok()?;
        Some((number, entry.path()))
    };
    let Some((_, newest)) = fs::read_dir(directory)?.flatten().filter_map(log).max() else {
        return Ok(());
    };
    File::options().append(true).open(newest)?.write_all(&vec![0; STEP_BYTES])
}

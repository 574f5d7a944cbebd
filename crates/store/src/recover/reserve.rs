//! The file `RESERVE`: disk space that is kept back for when the disk is full.
//!
//! Getting out of that takes room, to open RocksDB again, to commit a `DROP` and to compact. So the
//! reserve is released then, and no new rows are taken until it has been allocated again.

use std::ffi::CString;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use freshet_types::{Error, Result, SqlState};
use parking_lot::Mutex;

/// It holds the memtables as table files and a new log, with this much more for a compaction.
const MEMTABLES: u64 = 4;
const MORE_BYTES: u64 = 16 << 20;
/// But it takes at most one part in this many of the disk.
const DISK_SHARE: u64 = 8;

pub(crate) struct Reserve {
    path: PathBuf,
    bytes: u64,
    is_held: AtomicBool,
    changing: Mutex<()>,
}

impl Reserve {
    /// Takes over what an earlier process has allocated, and allocates nothing yet.
    pub(super) fn new(data_directory: &Path, memtable_bytes: usize) -> Reserve {
        let most = disk_of(data_directory).map_or(u64::MAX, |disk| disk.total / DISK_SHARE);
        let bytes = (MEMTABLES * memtable_bytes as u64 + MORE_BYTES).min(most);
        let path = data_directory.join("RESERVE");
        let is_held = path.metadata().is_ok_and(|file| file.blocks() * 512 >= bytes).into();
        Reserve { path, bytes, is_held, changing: Mutex::default() }
    }

    fn is_held(&self) -> bool {
        self.is_held.load(Ordering::Relaxed)
    }

    /// Whether it is not held, and the disk has no room for it.
    pub fn is_short(&self) -> bool {
        !self.is_held() && self.free() < self.needed()
    }

    /// What must be free for it to be allocated, so that there is some left to write.
    fn needed(&self) -> u64 {
        self.bytes + self.bytes / 4
    }

    /// Allocates it unless it is held, and fails if the disk has no room for it.
    pub fn hold(&self) -> Result<()> {
        if self.is_held() {
            return Ok(());
        }
        let _alone = self.changing.lock();
        if self.is_short() {
            let [free, needed] = [self.free(), self.needed()].map(|bytes| bytes.div_ceil(1 << 20));
            return Err(disk_full()
                .with_detail(format!("{free} MB are free, and writing takes {needed} MB.")));
        }
        match self.open().and_then(|file| allocate(&file, self.bytes)).map_err(|it| it.kind()) {
            // A file system that cannot allocate ahead does without.
            Ok(()) | Err(ErrorKind::Unsupported) => self.is_held.store(true, Ordering::Relaxed),
            Err(ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => {
                self.empty();
                return Err(disk_full());
            }
            // If the disk is broken, the write finds out.
            Err(_) => {}
        }
        Ok(())
    }

    /// Releases it before a write has to fail for want of it.
    pub fn release_if_needed(&self) {
        if self.is_held() && self.free() < self.bytes / 8 {
            self.release();
        }
    }

    pub fn release(&self) {
        let _alone = self.changing.lock();
        self.is_held.store(false, Ordering::Relaxed);
        self.empty();
    }

    fn empty(&self) {
        std::fs::remove_file(&self.path).ok();
    }

    fn open(&self) -> io::Result<File> {
        File::options().write(true).create(true).truncate(false).open(&self.path)
    }

    /// The bytes that are free on the disk, or `u64::MAX` if it does not tell.
    pub(super) fn free(&self) -> u64 {
        self.path.parent().and_then(disk_of).map_or(u64::MAX, |disk| disk.free)
    }
}

pub(super) fn disk_full() -> Error {
    Error::new(SqlState::DISK_FULL, "the disk of the data directory is full").with_hint(
        "Free some space or DROP something. The server then takes writes again by itself.",
    )
}

/// The bytes of a file system.
struct Disk {
    total: u64,
    free: u64,
}

/// The size of the file system that `path` is on, if that tells.
#[allow(unsafe_code, clippy::useless_conversion, reason = "std has no such call; its types vary")]
fn disk_of(path: &Path) -> Option<Disk> {
    let path = CString::new(path.as_os_str().as_bytes()).ok()?;
    // SAFETY: the struct is only integers, and both pointers outlive the call.
    let facts = unsafe {
        let mut facts: libc::statvfs = std::mem::zeroed();
        (libc::statvfs(path.as_ptr(), &mut facts) == 0).then_some(facts)?
    };
    let bytes = |blocks| u64::from(blocks).saturating_mul(facts.f_frsize.into());
    (facts.f_blocks > 0).then(|| Disk { total: bytes(facts.f_blocks), free: bytes(facts.f_bavail) })
}

/// Allocates blocks without writing them. The length stays 0, so copying the file costs nothing.
#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "std has no such call")]
fn allocate(file: &File, bytes: u64) -> io::Result<()> {
    use std::os::fd::AsRawFd;
    // SAFETY: it takes no pointers, and the file is open.
    match unsafe { libc::fallocate(file.as_raw_fd(), libc::FALLOC_FL_KEEP_SIZE, 0, bytes as _) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

#[cfg(not(target_os = "linux"))]
fn allocate(mut file: &File, bytes: u64) -> io::Result<()> {
    io::copy(&mut io::Read::take(io::repeat(0), bytes), &mut file).map(drop)
}

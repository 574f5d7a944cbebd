//! The data directory: who may open it, and in which format it is.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use freshet_types::{Error, Result, SqlState};

use crate::{Store, fault};

/// The newest format that this build reads, and the one it writes.
pub const FORMAT_VERSION: u32 = 1;
const FORMAT: &str = "FORMAT";
const FORMAT_DRAFT: &str = "FORMAT.new";
const ROCKSDB: &str = "db";
/// Where a restore puts a data directory together.
const RESTORING: &str = "freshet-restoring";
/// What RocksDB gets while a restore has it open.
const RESTORE_MEMORY: usize = 16 << 20;

/// A data directory in a known format, locked for as long as this value lives.
pub(crate) struct DataDirectory {
    path: PathBuf,
    _lock: File,
}

impl DataDirectory {
    /// Opens `path`, making it a data directory if it is missing or empty.
    pub(crate) fn open(path: &Path) -> Result<DataDirectory> {
        let (lock, failed) = (lock(path)?, |error| unusable(path, error));
        match fs::read(path.join(FORMAT)) {
            Ok(text) => check_format(path, &text)?,
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(failed(error)),
            Err(_) if path.join(RESTORING).exists() => return Err(half_restored(path)),
            Err(_) if is_empty(path).map_err(failed)? => {
                write_format(path, FORMAT_VERSION).map_err(failed)?
            }
            Err(_) => return Err(foreign(path)),
        }

        let directory = DataDirectory { path: path.to_owned(), _lock: lock };
        remove_all(&path.join(RESTORING)).map_err(failed)?;
        // Emptied and not made anew, which a full disk may not allow.
        fs::create_dir_all(directory.scratch()).map_err(failed)?;
        for entry in fs::read_dir(directory.scratch()).map_err(failed)? {
            let path = entry.map_err(failed)?.path();
            fs::remove_file(&path).or_else(|_| remove_all(&path)).map_err(failed)?;
        }
        fs::create_dir_all(directory.rocksdb()).map_err(failed)?;
        sync(path).map_err(failed)?;
        Ok(directory)
    }

    pub(crate) fn rocksdb(&self) -> PathBuf {
        self.path.join(ROCKSDB)
    }

    pub(crate) fn scratch(&self) -> PathBuf {
        self.path.join("scratch")
    }
}

/// A data directory that is being made from a backup, locked for as long as this value lives.
///
/// Until it is [finished](Restoring::finish), it has no `FORMAT` and is not empty, so whatever
/// ends the process leaves nothing that a server would take for a database, old or new.
pub struct Restoring {
    path: PathBuf,
    _lock: File,
}

impl Restoring {
    /// Claims `path`, which must be missing, empty, or left by a restore that did not finish.
    pub fn begin(path: &Path) -> Result<Restoring> {
        let (lock, failed) = (lock(path)?, |error| unusable(path, error));
        let is_retry = path.join(RESTORING).exists() && !path.join(FORMAT).exists();
        if !is_retry && !is_empty(path).map_err(failed)? {
            let message = format!("cannot restore into \"{}\": it is not empty", path.display());
            return Err(Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
                .with_hint("Choose a new or empty directory."));
        }
        let restoring = Restoring { path: path.to_owned(), _lock: lock };
        restoring.discard().map_err(failed)?;
        fs::create_dir_all(restoring.rocksdb()).map_err(failed)?;
        sync(path).map_err(failed)?;
        Ok(restoring)
    }

    /// Where the files of an [`Image`](crate::Image) go. The caller syncs each.
    pub fn rocksdb(&self) -> PathBuf {
        self.path.join(RESTORING).join(ROCKSDB)
    }

    /// Opens those files, which are in format `version`, has `amend` write what it must, and makes
    /// the result a data directory.
    pub fn finish(self, version: u32, amend: impl FnOnce(&Store) -> Result<()>) -> Result<()> {
        let (inner, failed) = (self.path.join(RESTORING), |error| unusable(&self.path, error));
        sync(&self.rocksdb()).and_then(|()| write_format(&inner, version)).map_err(failed)?;
        let store = Store::open(&inner, RESTORE_MEMORY)?;
        amend(&store).and_then(|()| store.sync()).and_then(|()| store.flush())?;
        drop(store);
        for name in [ROCKSDB, FORMAT] {
            fault::point("restore-before-rename");
            fs::rename(inner.join(name), self.path.join(name)).map_err(failed)?;
            sync(&self.path).map_err(failed)?;
        }
        sync(&self.path.join("..")).and_then(|()| remove_all(&inner)).map_err(failed)
    }

    /// Removes all that was restored, but not the sign that a restore has begun.
    fn discard(&self) -> io::Result<()> {
        remove_all(&self.path.join(ROCKSDB))?;
        for entry in fs::read_dir(self.path.join(RESTORING)).into_iter().flatten() {
            let path = entry?.path();
            if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) }?;
        }
        Ok(())
    }
}

impl Drop for Restoring {
    fn drop(&mut self) {
        if !self.path.join(FORMAT).try_exists().unwrap_or(true) {
            self.discard().ok();
        }
    }
}

/// Creates `path` if it is missing, and takes it for this process.
fn lock(path: &Path) -> Result<File> {
    // Locking the directory itself leaves no trace in one that turns out to be foreign.
    let opened = fs::create_dir_all(path).and_then(|()| File::open(path));
    let lock = opened.map_err(|error| unusable(path, error))?;
    lock.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => Error::new(
            SqlState::OBJECT_IN_USE,
            format!(
                "data directory \"{}\" is locked: another Freshet process is using it",
                path.display()
            ),
        )
        .with_hint("Stop that process, or choose another directory."),
        TryLockError::Error(error) => unusable(path, error),
    })?;
    Ok(lock)
}

fn unusable(path: &Path, error: io::Error) -> Error {
    let message = format!("cannot use data directory \"{}\": {error}", path.display());
    Error::new(SqlState::IO_ERROR, message)
}

fn half_restored(path: &Path) -> Error {
    let message = format!("a restore into \"{}\" did not finish", path.display());
    Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
        .with_hint("Run freshet restore again, or empty the directory.")
}

/// A later version may have anything behind its number, and is still known for what it is.
fn check_format(path: &Path, text: &[u8]) -> Result<()> {
    let text = String::from_utf8_lossy(text);
    let mut words = text.trim().strip_prefix("freshet ").unwrap_or_default().split_whitespace();
    match words.next().and_then(|version| version.parse::<u32>().ok()) {
        Some(FORMAT_VERSION) if words.next().is_none() => Ok(()),
        Some(newer) if newer > FORMAT_VERSION => Err(Error::unsupported(format!(
            "data directory \"{}\" has format version {newer}, newer than this build's \
             {FORMAT_VERSION}",
            path.display()
        ))
        .with_hint("Upgrade Freshet.")),
        _ => Err(foreign(path)),
    }
}

fn foreign(path: &Path) -> Error {
    Error::new(
        SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE,
        format!("\"{}\" is not empty and is not a Freshet data directory", path.display()),
    )
    .with_hint("Choose a new or empty directory.")
}

/// A fresh file system has `lost+found`, and a crash during `write_format` leaves the draft.
fn is_empty(path: &Path) -> io::Result<bool> {
    for entry in fs::read_dir(path)? {
        let name = entry?.file_name();
        if name != "lost+found" && name != FORMAT_DRAFT {
            return Ok(false);
        }
    }
    Ok(true)
}

fn write_format(path: &Path, version: u32) -> io::Result<()> {
    let mut draft = File::create(path.join(FORMAT_DRAFT))?;
    writeln!(draft, "freshet {version}")?;
    draft.sync_all()?;
    fs::rename(path.join(FORMAT_DRAFT), path.join(FORMAT))?;
    // The directory's own entry must outlive a power cut too.
    sync(path)?;
    sync(&path.join(".."))
}

fn sync(directory: &Path) -> io::Result<()> {
    File::open(directory)?.sync_all()
}

fn remove_all(directory: &Path) -> io::Result<()> {
    if directory.exists() { fs::remove_dir_all(directory) } else { Ok(()) }
}

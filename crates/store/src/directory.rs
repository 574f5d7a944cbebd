//! The data directory: who may open it, and in which format it is.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use freshet_types::{Error, Result, SqlState};

/// The newest format that this build reads, and the one it writes.
const FORMAT_VERSION: u32 = 1;
const FORMAT: &str = "FORMAT";
const FORMAT_DRAFT: &str = "FORMAT.new";

/// A data directory in a known format, locked for as long as this value lives.
pub(crate) struct Directory {
    path: PathBuf,
    _lock: File,
}

impl Directory {
    /// Opens `path`, making it a data directory if it is missing or empty.
    pub(crate) fn open(path: &Path) -> Result<Directory> {
        let shown = path.display();
        let failed = |error: io::Error| {
            Error::new(
                SqlState::IO_ERROR,
                format!("cannot use data directory \"{shown}\": {error}"),
            )
        };
        fs::create_dir_all(path).map_err(failed)?;
        // Locking the directory itself leaves no trace in one that turns out to be foreign.
        let lock = File::open(path).map_err(failed)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::new(
                SqlState::OBJECT_IN_USE,
                format!(
                    "data directory \"{shown}\" is locked: another Freshet process is using it"
                ),
            )
            .with_hint("Stop that process, or choose another directory."),
            TryLockError::Error(error) => failed(error),
        })?;

        match fs::read(path.join(FORMAT)) {
            Ok(text) => check_format(path, &text)?,
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(failed(error)),
            Err(_) if is_empty(path).map_err(failed)? => claim(path).map_err(failed)?,
            Err(_) => return Err(foreign(path)),
        }

        let directory = Directory { path: path.to_owned(), _lock: lock };
        if directory.scratch().exists() {
            fs::remove_dir_all(directory.scratch()).map_err(failed)?;
        }
        fs::create_dir(directory.scratch()).map_err(failed)?;
        fs::create_dir_all(directory.rocksdb()).map_err(failed)?;
        File::open(path).and_then(|directory| directory.sync_all()).map_err(failed)?;
        Ok(directory)
    }

    pub(crate) fn rocksdb(&self) -> PathBuf {
        self.path.join("db")
    }

    pub(crate) fn scratch(&self) -> PathBuf {
        self.path.join("scratch")
    }
}

fn check_format(path: &Path, text: &[u8]) -> Result<()> {
    let version = std::str::from_utf8(text)
        .ok()
        .and_then(|text| text.trim().strip_prefix("freshet ")?.parse::<u32>().ok());
    match version {
        Some(FORMAT_VERSION) => Ok(()),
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

/// A fresh file system has `lost+found`, and a crash during `claim` leaves the draft.
fn is_empty(path: &Path) -> io::Result<bool> {
    for entry in fs::read_dir(path)? {
        let name = entry?.file_name();
        if name != "lost+found" && name != FORMAT_DRAFT {
            return Ok(false);
        }
    }
    Ok(true)
}

fn claim(path: &Path) -> io::Result<()> {
    let mut draft = File::create(path.join(FORMAT_DRAFT))?;
    writeln!(draft, "freshet {FORMAT_VERSION}")?;
    draft.sync_all()?;
    fs::rename(path.join(FORMAT_DRAFT), path.join(FORMAT))?;
    // The directory's own entry must outlive a power cut too.
    File::open(path)?.sync_all()?;
    File::open(path.join(".."))?.sync_all()
}

//! Opening RocksDB: at a start, and again after a failure.
//!
//! RocksDB cannot be resumed after an I/O error, and should not be: a failed fsync may have dropped
//! pages that the next one reports as written. Opening it *rewrites* all that was in doubt, the log
//! as table files and the manifest as a new one. So recovery is what a restart would do, but in a
//! [`home`] of its own, while the failed database goes on serving its snapshots.
//!
//! Each opening is checked against what was [`synced`], once the [`logs`] end where they should.
//! On a full disk it lives off the [`reserve`], until there is [`room`] again.

mod disk;
mod failure;
mod home;
mod logs;
mod open;
mod reserve;
mod room;
mod synced;

use std::fmt::Display;
use std::io;
use std::path::Path;
use std::sync::Arc;

use freshet_types::{Error, Result, SqlState};
use parking_lot::Mutex;
use rocksdb::{Cache, DB, ErrorKind};

pub(crate) use self::home::Home;
use self::open::Access;
pub(crate) use self::open::{CHUNKS, KEYED};
use self::reserve::Reserve;
use self::synced::Synced;
pub(crate) use self::synced::Witness;
use crate::directory::DataDirectory;
use crate::options;

/// What outlasts the openings of one data directory.
pub(crate) struct Site {
    pub reserve: Reserve,
    pub memory: usize,
    /// The last is the one that the next start would open.
    homes: Mutex<Vec<Arc<Home>>>,
    pub directory: DataDirectory,
}

/// One opening of RocksDB.
pub(crate) struct Opening {
    pub db: DB,
    pub cache: Cache,
    pub home: Arc<Home>,
    /// Whether it compacts only when asked to.
    pub is_frugal: bool,
    /// An error if it can only be read.
    pub witness: Result<Witness>,
}

impl Site {
    pub fn new(path: &Path, memory: usize) -> Result<Site> {
        let directory = DataDirectory::open(path)?;
        let homes = Mutex::new(vec![Arc::new(Home::first(directory.rocksdb())?)]);
        let reserve = Reserve::new(path, options::memtable_bytes(memory));
        Ok(Site { reserve, memory, homes, directory })
    }

    /// Opens the database. If the disk is too full for that, it is opened for reading.
    pub fn start(&self) -> Result<Opening> {
        let home = self.newest();
        let is_new = self.inspect(&home, home.path())?;
        let opened = self.open(&home, is_new).or_else(|error| {
            if !is_full(&error) {
                return Err(error);
            }
            self.reserve.release();
            self.open(&home, is_new)
        });
        match opened {
            Err(error) if is_full(&error) && !is_new => {
                // What a client sees must outlive a power cut.
                logs::sync(home.path())?;
                let (db, cache) = open::database(home.path(), self.memory, Access::Read)?;
                Ok(Opening { db, cache, home, is_frugal: false, witness: Err(error) })
            }
            opened => opened,
        }
    }

    /// Opens the successor of a database that has stopped changing its files.
    pub fn recover(&self) -> Result<Opening> {
        let (home, draft) = (self.newest(), self.directory.scratch().join("successor"));
        // All that is likely to fail is done on a draft, so that failing leaves nothing behind.
        let drafted = home.draft(&draft).map_err(io_error).and_then(|()| {
            self.inspect(&home, &draft)?;
            open::database(&draft, self.memory, Access::Frugal)?;
            home.promote(&draft).map_err(io_error)
        });
        let next = Arc::new(drafted.inspect_err(|_| _ = std::fs::remove_dir_all(&draft))?);
        let mut homes = self.homes.lock();
        homes.push(next.clone());
        next.sync_name().map_err(io_error)?;
        let superseded = homes.len() - 1;
        homes.drain(..superseded).for_each(|home| home.supersede());
        self.open(&next, false)
    }

    /// Makes sure that opening `files`, which are or stand for `home`, loses nothing that was
    /// synced. Opening would destroy the evidence. Returns whether there is no database yet.
    fn inspect(&self, home: &Home, files: &Path) -> Result<bool> {
        let synced = Synced::read(home.data_directory())?;
        if !files.join("CURRENT").try_exists()? {
            return match synced.is_none() && !home::has_data(files)? {
                true => Ok(true),
                false => Err(damaged(format!("{}/CURRENT is missing", home.path().display()))),
            };
        }
        logs::mend(files)?;
        if let Some(synced) = synced {
            synced.check_manifest(files)?;
            let (db, _) = open::database(files, self.memory, Access::Read)?;
            synced.check_sequence(files, db.latest_sequence_number())?;
        }
        Ok(false)
    }

    fn open(&self, home: &Arc<Home>, is_new: bool) -> Result<Opening> {
        let is_frugal = !is_new && self.reserve.is_short();
        let access = match is_new {
            true => Access::Create,
            false if is_frugal => Access::Frugal,
            false => Access::Write,
        };
        let (db, cache) = open::database(home.path(), self.memory, access)?;
        let witness = Witness::open(home, db.latest_sequence_number()).map_err(io_error)?;
        Ok(Opening { db, cache, home: home.clone(), is_frugal, witness: Ok(witness) })
    }

    fn newest(&self) -> Arc<Home> {
        self.homes.lock().last().expect("there is always one").clone()
    }
}

pub(crate) fn is_full(error: &Error) -> bool {
    error.state() == SqlState::DISK_FULL
}

/// RocksDB's error as ours. Its C interface tells of the cause only in words.
pub(crate) fn db_error(error: rocksdb::Error) -> Error {
    let says = |words| error.as_ref().contains(words);
    if says("No space left on device") || says("Disk quota exceeded") {
        reserve::disk_full().with_detail(format!("{error}."))
    } else if error.kind() == ErrorKind::Corruption || says("No such file or directory") {
        damaged(error.into_string())
    } else {
        broken(error)
    }
}

/// The same for an operation of our own.
pub(crate) fn io_error(error: io::Error) -> Error {
    let error = Error::from(error);
    if is_full(&error) { reserve::disk_full() } else { broken(error) }
}

fn broken(cause: impl Display) -> Error {
    Error::new(SqlState::IO_ERROR, format!("storage failed: {cause}"))
        .with_hint("Check the disk. The server recovers by itself once that works.")
}

fn damaged(what: String) -> Error {
    Error::corrupt(format!("the data directory is damaged: {what}"))
        .with_hint("Check the disk, and restore a backup.")
}

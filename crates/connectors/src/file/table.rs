//! Files as a reference table: all of them are read again whenever one has changed.
//!
//! A file that is being overwritten must not be taken for a shorter list. So a load waits until
//! the files have been still for a moment, and counts only if they stayed so while it read them.

use std::sync::Arc;
use std::time::Duration;

use freshet_types::{Error, Result, SqlState};

use super::location::{Listed, age};
use super::reader::{Bookmark, Reader, Stop, weight};
use super::steps::{Step, Turn};
use super::{Files, in_file};
use crate::pool::Pool;
use crate::source::{Batch, Edit};

/// How long the files must have been left alone.
const STILL: Duration = Duration::from_millis(250);

/// How often in a row a load may be put off, before that counts as a failure.
const MAX_DELAYS: u32 = 40;

/// The most memory that the rows of one load may take.
const MAX_LOAD_BYTES: usize = 1 << 30;

pub(super) struct Table {
    files: Arc<Files>,
    pool: Pool,
    /// The files as they were at the last load, if nothing has failed since.
    loaded: Option<Vec<Listed>>,
    /// Files that could not be loaded, and why, so that they are not read over and over.
    refused: Option<(Vec<Listed>, Error)>,
    delays: u32,
}

impl Table {
    pub(super) fn new(files: Arc<Files>, pool: Pool) -> Self {
        Self { files, pool, loaded: None, refused: None, delays: 0 }
    }

    fn list(&self) -> Result<Vec<Listed>> {
        let location = &self.files.location;
        location.list()?.filter(|files| !files.is_empty()).ok_or_else(|| location.nothing_there())
    }

    fn load(&self, listing: &[Listed]) -> Result<Batch, Stop> {
        let mut batch = Batch { edits: vec![Edit::Clear], ..Batch::default() };
        let mut bytes = 0;
        for file in listing {
            self.load_file(file, &mut batch, &mut bytes).map_err(|stop| match stop {
                Stop::Io(error) => Stop::Io(in_file(&file.name, &error)),
                Stop::Unreadable(error) => Stop::Unreadable(in_file(&file.name, &error)),
                changing => changing,
            })?;
        }
        Ok(batch)
    }

    fn load_file(&self, file: &Listed, out: &mut Batch, bytes: &mut usize) -> Result<(), Stop> {
        let blob = self.files.location.open(file).map_err(Stop::Io)?.ok_or(Stop::Replaced)?;
        let mut reader =
            Reader::open(&self.files.decoding, &file.name, blob, Bookmark::default(), true)?;
        loop {
            let mut piece = Batch::default();
            let more = reader.read(&self.pool, &mut piece)?;
            *bytes += weight(&piece);
            if *bytes > MAX_LOAD_BYTES {
                let message = format!("the table is over the limit of {MAX_LOAD_BYTES} bytes");
                return Err(Stop::Unreadable(Error::new(
                    SqlState::PROGRAM_LIMIT_EXCEEDED,
                    message,
                )));
            }
            out.edits.extend(piece.rows.into_iter().map(Edit::Upsert));
            out.rejected.append(&mut piece.rejected);
            if !more {
                return Ok(());
            }
        }
    }

    fn delay(&mut self) -> Result<Turn> {
        self.delays += 1;
        if self.delays <= MAX_DELAYS {
            return Ok(Turn { batch: None, wait: STILL });
        }
        let message = format!("{} keeps changing while it is read", self.files.location.path());
        Err(Error::new(SqlState::IO_ERROR, message)
            .with_hint("Write each new version under another name, and then rename it."))
    }
}

impl Step for Table {
    fn step(&mut self) -> Result<Turn> {
        let (loaded, wait) = (self.loaded.take(), self.files.refresh);
        let listing = self.list()?;
        if loaded.as_ref() == Some(&listing) {
            self.loaded = loaded;
            return Ok(Turn { batch: None, wait });
        }
        if let Some((_, error)) = self.refused.as_ref().filter(|(files, _)| *files == listing) {
            return Err(error.clone());
        }
        if listing.iter().any(|file| age(file.changed) < STILL) {
            return self.delay();
        }
        let result = self.load(&listing);
        if self.list()? != listing {
            return self.delay();
        }
        let mut batch = match result {
            Ok(batch) => batch,
            Err(Stop::Incomplete | Stop::Replaced) => return self.delay(),
            Err(Stop::Io(error)) => return Err(error),
            Err(Stop::Unreadable(error)) => {
                return Err(self.refused.insert((listing, error)).1.clone());
            }
        };
        (batch.caught_up, batch.finished, batch.lag) = (true, !self.files.follow, Some(0));
        (self.loaded, self.refused, self.delays) = (Some(listing), None, 0);
        Ok(Turn { batch: Some(batch), wait })
    }
}

//! Files as a stream: each record once, in the order of the files' names.
//!
//! Work goes in rounds. A round lists the files, and reads those that have changed from their
//! bookmarks up to their present sizes. No file stays open between rounds. Each batch carries the
//! ledger's position, so a restart goes on exactly after the last record that was committed.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use freshet_types::{Error, Options, Result, SqlState};

use super::ledger::{Entry, Ledger};
use super::location::{MAX_FILES, age};
use super::reader::{Bookmark, Reader, Stop, weight};
use super::steps::{Step, Turn};
use super::{Files, checksum, in_file};
use crate::connector::take_positive;
use crate::format::rejected;
use crate::pool::Pool;
use crate::source::Batch;

/// A batch ends once its records take this much memory, or after this many files.
const BATCH_BYTES: usize = 512 << 10;
const BATCH_FILES: usize = 256;

/// How many files a position holds one by one, unless `remembered_files` says otherwise.
const REMEMBERED_FILES: u64 = 64;

/// How long a file must be left alone for its incomplete end to be taken as it is: if its writer
/// has visibly moved on to another file, and otherwise.
const SUPERSEDED_TIMEOUT: Duration = Duration::from_secs(5);
const LAST_LINE_TIMEOUT: Duration = Duration::from_secs(60);

/// How long a file that may be a copy made by rotation waits for its original to be truncated.
const COPY_DELAY: Duration = Duration::from_secs(30);

/// The wait between rounds is at least this many times as long as a listing takes.
const LISTING_RESTS: u32 = 10;

/// The options that only a stream has.
#[derive(Clone, Copy)]
pub(super) struct Following {
    last_line_timeout: Option<Duration>,
    remembered_files: usize,
}

impl Following {
    pub(super) fn take(options: &mut Options) -> Result<Self> {
        let remembered = take_positive(options, "remembered_files", MAX_FILES as u64)?;
        Ok(Self {
            last_line_timeout: options.take_duration("last_line_timeout")?,
            remembered_files: remembered.unwrap_or(REMEMBERED_FILES) as usize,
        })
    }
}

pub(super) struct Stream {
    files: Arc<Files>,
    pool: Pool,
    following: Following,
    ledger: Ledger,
    /// The files that this round has yet to finish, and the reader of the first.
    queue: VecDeque<String>,
    reader: Option<Reader>,
    /// A file changed under this round's hands, so another is needed.
    disturbed: bool,
    listing_time: Duration,
    /// A failure that had to wait for the records before it to be handed over.
    failure: Option<Error>,
    /// What the engine last heard of `caught_up` and `lag`.
    told: Option<(bool, Option<u64>)>,
}

impl Stream {
    pub(super) fn new(
        files: Arc<Files>,
        pool: Pool,
        following: Following,
        position: Option<String>,
    ) -> Result<Self> {
        Ok(Self {
            files,
            pool,
            following,
            ledger: Ledger::restore(position.as_deref())?,
            queue: VecDeque::new(),
            reader: None,
            disturbed: false,
            listing_time: Duration::ZERO,
            failure: None,
            told: None,
        })
    }

    fn begin_round(&mut self, out: &mut Batch) -> Result<()> {
        let (started, location) = (Instant::now(), &self.files.location);
        let is_followed =
            |it: &Entry| it.is(|known| known.rotated) || it.file.name == location.path();
        let listing = match location.list()? {
            Some(listing) if self.files.follow || !listing.is_empty() => listing,
            // Between a rotation and the next write, a log does not exist.
            _ if self.ledger.entries.values().any(is_followed) => Vec::new(),
            _ => return Err(location.nothing_there()),
        };
        self.ledger.survey(&self.files, listing, out)?;
        (self.listing_time, self.disturbed) = (started.elapsed(), false);

        let entries = || self.ledger.entries.values();
        let is_rotated = |entry: &&Entry| entry.is(|known| known.rotated);
        let mut rotated: Vec<_> = entries().filter(is_rotated).collect();
        rotated.sort_by_key(|entry| entry.file.modified);
        let in_order = rotated.into_iter().chain(entries().filter(|entry| !is_rotated(entry)));
        let due = in_order.filter(|entry| self.is_due(entry) || self.holds_up(entry));
        self.queue = due.map(|entry| entry.file.name.clone()).collect();
        Ok(())
    }

    fn is_due(&self, entry: &Entry) -> bool {
        if entry.is_unchanged() {
            return entry.is(|known| known.waiting) && self.is_whole(entry);
        }
        let is_early = entry.known.is_none() && age(entry.file.changed) < COPY_DELAY;
        !(self.files.follow && is_early && self.ledger.may_be_copy(&entry.file.name))
    }

    /// Whether nothing more is expected to be written to the file.
    fn is_whole(&self, entry: &Entry) -> bool {
        let timeout = match self.following.last_line_timeout {
            _ if !self.files.follow => return true,
            Some(timeout) => timeout,
            None if entry.is(|known| known.rotated) => SUPERSEDED_TIMEOUT,
            // A program that buffers its log may leave half a line there for any length of time.
            None if entry.is(|known| known.grows) => return false,
            None if self.ledger.has_successor(&entry.file.name) => SUPERSEDED_TIMEOUT,
            None => LAST_LINE_TIMEOUT,
        };
        // A copy may be given its original's time before it is complete, so that one will not do.
        age(entry.file.changed) >= timeout
    }

    /// Whether the files after this one are to wait a few seconds for its end, to keep the order.
    fn holds_up(&self, entry: &Entry) -> bool {
        self.following.last_line_timeout.is_none()
            && entry.is(|known| known.waiting && !known.grows && !known.rotated)
            && self.ledger.has_successor(&entry.file.name)
    }

    /// Reads on in this round until `out` is full.
    fn read_on(&mut self, out: &mut Batch) -> Result<()> {
        for _ in 0..BATCH_FILES {
            let Some(name) = self.queue.front().cloned() else { break };
            let outcome = self.read_piece(&name, out);
            if !matches!(outcome, Ok(true)) {
                self.reader = None;
                self.queue.pop_front();
                self.leave(&name, outcome.err(), out)?;
            }
            if weight(out) >= BATCH_BYTES {
                break;
            }
        }
        Ok(())
    }

    /// Returns whether the file `name` has more.
    fn read_piece(&mut self, name: &str, out: &mut Batch) -> Result<bool, Stop> {
        // An empty file has no layout to complain of. It is only noted, in case it grows.
        if self.ledger.entries.get(name).is_some_and(|it| it.known.is_none() && it.file.size == 0) {
            return Ok(false);
        }
        if self.reader.is_none() {
            self.reader = self.open(name)?;
        }
        let Some(reader) = &mut self.reader else {
            self.disturbed = true;
            self.queue.truncate(1);
            return Ok(false);
        };
        let more = reader.read(&self.pool, out);
        let is_rotated = self.ledger.may_be_copy(name);
        self.ledger.update(name, |known, file| {
            known.rotated |= is_rotated;
            known.grows |= known.seen.take().is_some_and(|(size, _)| 0 < size && size < file.size);
            known.at = Some(reader.bookmark());
        });
        more
    }

    /// `None` if the file is no longer the one that was listed.
    fn open(&self, name: &str) -> Result<Option<Reader>, Stop> {
        let Some(entry) = self.ledger.entries.get(name) else { return Ok(None) };
        let bookmark = entry.known.as_ref().map_or(Some(Bookmark::default()), |known| known.at);
        let bookmark = bookmark.ok_or_else(|| Stop::Unreadable(forgotten()))?;
        let blob = self.files.location.open(&entry.file).map_err(Stop::Io)?;
        let whole = self.is_whole(entry);
        blob.map(|blob| Reader::open(&self.files.decoding, name, blob, bookmark, whole)).transpose()
    }

    /// Notes why reading the file `name` has ended, if not at its end.
    fn leave(&mut self, name: &str, stop: Option<Stop>, out: &mut Batch) -> Result<()> {
        let refusal = match &stop {
            None if self.disturbed => return Ok(()),
            None | Some(Stop::Incomplete) => None,
            Some(Stop::Io(error)) => return Err(in_file(name, error)),
            Some(Stop::Unreadable(error)) => Some(error),
            Some(Stop::Replaced) => {
                let next = self.ledger.start_over(&self.files, name)?;
                self.queue.retain(|queued| !next.contains(queued));
                next.into_iter().rev().for_each(|name| self.queue.push_front(name));
                return Ok(());
            }
        };
        self.ledger.update(name, |known, file| {
            let complaint = refusal.map(|error| checksum(error.message().as_bytes()));
            if let Some(error) = refusal.filter(|_| known.refused != complaint) {
                let at = match known.at.map_or(0, |bookmark| bookmark.offset.lines) {
                    0 => format!("{name} was not read"),
                    records => format!("{name} was not read past record {records}"),
                };
                out.rejected.push(rejected(&at, name.as_bytes(), error));
            }
            known.grows |= known.seen.is_some_and(|(size, _)| 0 < size && size < file.size);
            known.seen = Some((file.size, file.modified));
            let waiting = matches!(stop, Some(Stop::Incomplete));
            if waiting && !known.waiting && !known.grows {
                tracing::warn!("waiting for the end of {name}; follow = false takes it as it is");
            }
            (known.waiting, known.refused) = (waiting, complaint);
        });
        if self.ledger.entries.get(name).is_some_and(|entry| self.holds_up(entry)) {
            self.queue.clear();
        }
        Ok(())
    }

    fn advance(&mut self, out: &mut Batch) -> Result<()> {
        let is_new_round = self.queue.is_empty();
        if is_new_round {
            self.begin_round(out)?;
        }
        self.read_on(out)?;
        // After a long round, more may have arrived.
        if is_new_round && self.queue.is_empty() && !self.disturbed {
            let waiting = self.ledger.entries.values().filter(|it| it.is(|known| known.waiting));
            out.caught_up = !waiting.clone().any(|entry| self.holds_up(entry));
            out.lag = Some(waiting.count() as u64);
            (out.finished, out.closes_windows) = (!self.files.follow, !self.files.follow);
        }
        Ok(())
    }
}

impl Step for Stream {
    fn step(&mut self) -> Result<Turn> {
        if let Some(error) = self.failure.take() {
            self.told = None;
            return Err(error);
        }
        let mut batch = Batch::default();
        if let Err(error) = self.advance(&mut batch) {
            (self.failure, self.reader) = (Some(error), None);
            self.queue.clear();
        }
        if self.ledger.changed || batch.records() > 0 {
            batch.position = Some(self.ledger.position(self.following.remembered_files)?);
        }
        let state = Some((batch.caught_up, batch.lag));
        let is_news = self.failure.is_none() && std::mem::replace(&mut self.told, state) != state;
        let wait = match batch.lag {
            Some(_) => self.files.refresh.max(self.listing_time * LISTING_RESTS),
            None => Duration::ZERO,
        };
        Ok(Turn { batch: (is_news || batch.position.is_some()).then_some(batch), wait })
    }
}

fn forgotten() -> Error {
    let message = "it has been touched, and is too old to tell how much of it was read before";
    Error::new(SqlState::IO_ERROR, message).with_hint(
        "Copy what is new in it to a new file. To follow many files that grow, create the stream \
         with a higher \"remembered_files\".",
    )
}

//! Backups: copies of the store at one commit, kept in a directory or on S3.
//!
//! The store's files are cut into *pieces*, each named by its hash, so a piece that an earlier
//! backup has is not written again, whichever file it came from. A backup exists from the moment
//! its [`manifest`] does, and that is written last.
//!
//! S3 has no locks, and none is needed. A backup takes the number after the latest, and uses only
//! the latest's pieces and those that it writes under its own number. Of two that race for a number,
//! one creates the manifest and the other fails. The winner may then [`prune`] all that is not
//! above its number and not named by a manifest that stays: no backup that can still succeed needs it.

mod manifest;
mod prune;
mod restore;
mod write;

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, TimestampMicrosecondArray};
use arrow::datatypes::{Schema, SchemaRef};
use bytes::Bytes;
use freshet_connectors::BackupPlace;
use freshet_types::{Error, Options, Result, SqlState, SqlType, Timestamp};
use futures::{Stream, StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;

use self::manifest::{MANIFESTS, MAX_MANIFEST_BYTES, Manifest, Name, Piece, hash};
pub(crate) use self::write::back_up;
use crate::task::blocking;

/// How many pieces are in memory, and on their way, at a time.
const PIECES_AT_ONCE: usize = 3;

/// The backups that `BACKUP TO` has written to one place.
pub struct Backups {
    place: BackupPlace,
    /// The pieces that [`verify`](Self::verify) has found sound.
    verified: Mutex<HashSet<String>>,
}

/// What one backup holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Backup {
    /// Counts the backups of one place, from 1.
    pub number: u32,
    /// When it took its copy of the database.
    pub taken_at: Timestamp,
    /// The last commit that it holds.
    pub commit: u64,
    /// The size of the data directory that it restores.
    pub bytes: u64,
    /// How much of that it wrote, rather than share with the backup before.
    pub new_bytes: u64,
}

impl Backups {
    /// The backups at `url`. `options` are those of `BACKUP TO` that say how to reach S3.
    pub fn at(url: &str, options: Options) -> Result<Backups> {
        BackupPlace::open(url, options, |_| Ok(())).map(|(place, ())| Backups::new(place))
    }

    fn new(place: BackupPlace) -> Backups {
        Backups { place, verified: Mutex::default() }
    }

    /// The number of each finished backup, oldest first. Fails if there is none.
    pub async fn list(&self) -> Result<Vec<u32>> {
        let numbers = self.numbers().await?;
        if numbers.is_empty() {
            let message = format!("there is no finished backup at {}", self.place.url());
            return Err(Error::new(SqlState::UNDEFINED_FILE, message)
                .with_hint("Give the URL that BACKUP TO was given."));
        }
        Ok(numbers)
    }

    /// What backup `number` says of itself.
    pub async fn describe(&self, number: u32) -> Result<Backup> {
        Ok(Backup::of(&self.manifest(number).await?))
    }

    /// Checks every byte of backup `number` against its checksums. What it shares with one that
    /// this value has verified is not read again.
    pub async fn verify(&self, number: u32) -> Result<Backup> {
        let manifest = self.manifest(number).await?;
        let is_new = |piece: &&Piece| !self.verified.lock().contains(&piece.name());
        let pieces: Vec<_> = manifest.pieces().filter(is_new).cloned().collect();
        let mut contents = std::pin::pin!(self.contents(number, pieces.clone()));
        for piece in pieces {
            contents.try_next().await?;
            self.verified.lock().insert(piece.name());
        }
        Ok(Backup::of(&manifest))
    }

    async fn numbers(&self) -> Result<Vec<u32>> {
        let names = self.place.list(MANIFESTS).await?;
        let names = names.iter().filter_map(|name| Name::parse(name));
        let mut numbers: Vec<_> = names.filter(|it| it.is_manifest).map(|it| it.backup).collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    async fn manifest(&self, number: u32) -> Result<Manifest> {
        let Some(bytes) = self.place.get(&Manifest::key(number), MAX_MANIFEST_BYTES).await? else {
            let message = format!("there is no backup {number} at {}", self.place.url());
            return Err(Error::new(SqlState::UNDEFINED_FILE, message));
        };
        let decoded = blocking(move || Ok(Manifest::decode(number, &bytes))).await?;
        decoded.map_err(|error| self.about(number, &error))
    }

    /// `None` if it is damaged.
    async fn sound_manifest(&self, number: u32) -> Result<Option<Manifest>> {
        match self.manifest(number).await {
            Err(error) if error.state() == SqlState::DATA_CORRUPTED => Ok(None),
            manifest => manifest.map(Some),
        }
    }

    /// The bytes of each of `pieces` of backup `number`, once they have been checked.
    fn contents(&self, number: u32, pieces: Vec<Piece>) -> impl Stream<Item = Result<Bytes>> {
        let fetch = move |piece: Piece| async move {
            let key = piece.key();
            let problem = match self.place.get(&key, piece.bytes).await? {
                None => "is missing",
                Some(content) => {
                    let hashed = content.clone();
                    if blocking(move || Ok(hash(&hashed))).await? == piece.hash {
                        return Ok(content);
                    }
                    "does not match its checksum"
                }
            };
            Err(self.about(number, &Error::corrupt(format!("is damaged: {key} {problem}"))))
        };
        stream::iter(pieces).map(fetch).buffered(PIECES_AT_ONCE)
    }

    /// `error`, whose message lacks its subject, as said of backup `number`.
    fn about(&self, number: u32, error: &Error) -> Error {
        let message = format!("backup {number} at {} {error}", self.place.url());
        error.hint().into_iter().fold(Error::new(error.state(), message), Error::with_hint)
    }
}

impl fmt::Debug for Backups {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Backups").field(&self.place.url()).finish()
    }
}

impl Backup {
    fn of(manifest: &Manifest) -> Backup {
        let own = manifest.pieces().filter(|piece| piece.backup == manifest.backup);
        Backup {
            number: manifest.backup,
            taken_at: manifest.taken_at,
            commit: manifest.commit.0,
            bytes: manifest.pieces().map(|piece| piece.bytes).sum(),
            new_bytes: own.map(|piece| piece.bytes).sum(),
        }
    }

    /// The columns of [`rows`](Self::rows).
    pub(crate) fn schema() -> SchemaRef {
        let number = |name| SqlType::BigInt.field(name, false);
        let time = SqlType::TimestampTz.field("taken_at", false);
        let sizes = [number("commit_id"), number("bytes"), number("new_bytes")];
        Arc::new(Schema::new([&[number("backup"), time], &sizes[..]].concat()))
    }

    /// A row for each of `backups`, as `BACKUP TO` answers with.
    #[doc(hidden)]
    pub fn rows(backups: &[Backup]) -> Result<RecordBatch> {
        let numbers = |value: fn(&Backup) -> u64| -> ArrayRef {
            Arc::new(Int64Array::from_iter_values(backups.iter().map(|it| value(it).cast_signed())))
        };
        let times = backups.iter().map(|backup| backup.taken_at.0);
        let columns = vec![
            numbers(|backup| backup.number.into()),
            Arc::new(
                TimestampMicrosecondArray::from_iter_values(times).with_timezone(SqlType::UTC),
            ),
            numbers(|backup| backup.commit),
            numbers(|backup| backup.bytes),
            numbers(|backup| backup.new_bytes),
        ];
        Ok(RecordBatch::try_new(Self::schema(), columns)?)
    }
}

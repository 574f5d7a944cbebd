//! Files, local or on S3: as a stream, as a reference table, and as a sink.
//!
//! A `location` lists the files that a path stands for, and a `reader` decodes one of them from a
//! bookmark on. A `stream` reads each file once, and keeps a `ledger` of how far it has got; a
//! `table` reads them all whenever one has changed. Both are plain blocking code, which `steps`
//! runs off the async threads. The `sink`, and the `place` that backups are kept in, share only the
//! way to `s3`.

mod blob;
mod ledger;
mod local;
mod location;
mod parquet;
mod place;
mod reader;
mod s3;
mod sink;
mod steps;
mod stream;
mod table;
mod text;

use std::sync::Arc;
use std::time::Duration;

use freshet_types::{Error, Options, Result};

use self::location::Location;
pub use self::place::BackupPlace;
use self::reader::{Bookmark, Decoding, Reader, Stop};
pub(crate) use self::sink::sink;
use self::steps::Steps;
use self::stream::{Following, Stream};
use self::table::Table;
use crate::connector::{Open, invalid};
use crate::source::{Fault, Input, Source, Start};

/// How often the files are looked at, unless `refresh` says otherwise.
const STREAM_REFRESH: Duration = Duration::from_millis(100);
const TABLE_REFRESH: Duration = Duration::from_secs(1);
const S3_REFRESH: Duration = Duration::from_secs(5);

/// The least and the most that `refresh` may be.
const MIN_REFRESH: Duration = Duration::from_millis(10);
const MAX_REFRESH: Duration = Duration::from_secs(366 * 24 * 3600);

/// Which files a source reads, and how.
struct Files {
    location: Location,
    decoding: Decoding,
    follow: bool,
    refresh: Duration,
}

struct Configured {
    files: Arc<Files>,
    /// `None` for a table.
    following: Option<Following>,
}

pub(crate) fn source(options: &mut Options, input: &Input) -> Result<Box<dyn Open>> {
    let is_table = input.table_key.is_some();
    let location = Location::take(options)?;
    let refresh = options.take_duration("refresh")?.unwrap_or(match (&location, is_table) {
        (Location::S3(..), _) => S3_REFRESH,
        (_, true) => TABLE_REFRESH,
        (_, false) => STREAM_REFRESH,
    });
    if !(MIN_REFRESH..=MAX_REFRESH).contains(&refresh) {
        return Err(invalid("option \"refresh\" must be between 10 milliseconds and a year"));
    }
    let decoding = Decoding::take(options, &input.columns, is_table)?;
    let follow = options.take_bool("follow")?.unwrap_or(true);
    let following = (!is_table).then(|| Following::take(options)).transpose()?;
    let files = Arc::new(Files { location, decoding, follow, refresh });
    Ok(Box::new(Configured { files, following }))
}

impl Open for Configured {
    fn open(&self, start: Start) -> Result<Box<dyn Source>, Fault> {
        let (files, Start { position, pool, .. }) = (self.files.clone(), start);
        Ok(Box::new(match self.following {
            Some(following) => {
                Steps::new(Stream::new(files, pool, following, position).map_err(Fault::Fatal)?)
            }
            None => Steps::new(Table::new(files, pool)),
        }))
    }

    /// A stream that could never yield a row is better refused than left to look empty.
    fn probe(&self) -> Result<()> {
        let Files { location, decoding, follow, .. } = &*self.files;
        if self.following.is_none() || matches!(location, Location::S3(..)) {
            return Ok(());
        }
        match location.list()?.unwrap_or_default().as_slice() {
            [] if !follow => Err(location.nothing_there()),
            [only] if only.size > 0 => {
                let Some(blob) = location.open(only)? else { return Ok(()) };
                match Reader::open(decoding, &only.name, blob, Bookmark::default(), !follow) {
                    Err(Stop::Unreadable(error)) => Err(in_file(&only.name, &error)),
                    _ => Ok(()),
                }
            }
            _ => Ok(()),
        }
    }

    fn loads_at_create(&self) -> bool {
        self.following.is_none()
    }
}

/// `error`, saying which file it is about.
fn in_file(name: &str, error: &Error) -> Error {
    let mut named = Error::new(error.state(), format!("cannot read {name}: {error}"));
    if let Some(detail) = error.detail() {
        named = named.with_detail(detail);
    }
    match error.hint() {
        Some(hint) => named.with_hint(hint),
        None => named,
    }
}

/// Runs `work` off the async threads.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let joined = tokio::task::spawn_blocking(work).await;
    joined.map_err(|error| Error::internal(format!("work on files failed: {error}")))?
}

/// CRC-32, which is stored in positions and so must never change.
fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}

//! One file, decoded a piece at a time from a bookmark on.

use freshet_types::{Error, Options, Result};
use serde::{Deserialize, Serialize};

use super::blob::Blob;
use super::parquet::{ParquetReader, guarded};
use super::text::TextReader;
use crate::format::spelling::Spelling;
use crate::format::{Decoder, FileOffset, Format};
use crate::pool::Pool;
use crate::source::{Batch, Column};

/// How files are to be decoded, and into what.
pub(super) struct Decoding {
    kind: Kind,
    columns: Vec<Column>,
}

enum Kind {
    Lines(Format),
    Parquet(Spelling),
}

impl Decoding {
    /// Takes `format` and its options.
    pub(super) fn take(options: &mut Options, columns: &[Column], for_table: bool) -> Result<Self> {
        let kind = if take_parquet(options)? {
            Kind::Parquet(Spelling::take(options)?)
        } else {
            let format = Format::take_for_files(options, for_table)?;
            // Refuses now a format that does not fit the columns.
            Decoder::new(&format, columns)?;
            Kind::Lines(format)
        };
        Ok(Self { kind, columns: columns.to_vec() })
    }
}

/// Takes `format` if it is `parquet`, and leaves it if it is one of the formats of lines.
pub(super) fn take_parquet(options: &mut Options) -> Result<bool> {
    let names = [("text", false), ("csv", false), ("json", false), ("parquet", true)];
    let is_parquet = options.clone().take_choice("format", &names)? == Some(true);
    Ok(is_parquet && options.take("format").is_some())
}

/// How far a file has been read, and what it held there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Bookmark {
    /// In Parquet, the size of the file and a count of rows.
    #[serde(flatten)]
    pub(super) offset: FileOffset,
    /// A checksum by which the file is known again.
    pub(super) check: u32,
    /// A checksum of its first lines, once enough of them have been read to tell it from others.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) start: Option<u32>,
}

/// Why reading ends before the file does.
pub(super) enum Stop {
    /// The file could not be got at, which says nothing about the file.
    Io(Error),
    /// The rest of it is of no use as it is.
    Unreadable(Error),
    /// The rest of it is still being written.
    Incomplete,
    /// It no longer holds what the bookmark was made from.
    Replaced,
}

pub(super) enum Reader {
    Text(Box<TextReader>),
    Parquet(Box<ParquetReader>),
}

impl Reader {
    /// Opens the file `name` at `bookmark`. If it is known to be `whole`, nothing in it is waited
    /// for.
    pub(super) fn open(
        decoding: &Decoding,
        name: &str,
        blob: Blob,
        bookmark: Bookmark,
        whole: bool,
    ) -> Result<Self, Stop> {
        let (columns, whole) = (&decoding.columns, whole || !blob.can_change());
        Ok(match &decoding.kind {
            Kind::Lines(format) => {
                Self::Text(TextReader::open(format, columns, name, blob, bookmark, whole)?.into())
            }
            Kind::Parquet(spelling) => {
                let open = || ParquetReader::open(*spelling, columns, name, blob, bookmark, whole);
                Self::Parquet(guarded(open)?.into())
            }
        })
    }

    /// Adds the next records to `out`, and returns whether there are more. Also a call that fails
    /// may have added some.
    pub(super) fn read(&mut self, pool: &Pool, out: &mut Batch) -> Result<bool, Stop> {
        match self {
            Self::Text(reader) => reader.read(pool, out),
            Self::Parquet(reader) => guarded(|| reader.read(pool, out)),
        }
    }

    /// The bookmark after all the records handed out so far.
    pub(super) fn bookmark(&self) -> Bookmark {
        match self {
            Self::Text(reader) => reader.bookmark(),
            Self::Parquet(reader) => reader.bookmark(),
        }
    }
}

/// The memory that the records of `batch` take, roughly.
pub(super) fn weight(batch: &Batch) -> usize {
    let rejected = batch.rejected.iter().map(|it| it.detail.len() + it.payload.len());
    batch.rows.iter().map(|rows| rows.get_array_memory_size()).chain(rejected).sum()
}

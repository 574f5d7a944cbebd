//! A file of lines, plain or compressed with gzip.
//!
//! A bookmark counts bytes as they are after decompression, and holds checksums of the first and
//! the last of them. So a file is known again after a restart, a copy or a compression, and one
//! that was truncated and has grown back is not.

use std::io::{self, ErrorKind, Read};

use flate2::read::MultiGzDecoder;
use freshet_types::Error;

use super::blob::Blob;
use super::checksum;
use super::reader::{Bookmark, Stop, weight};
use crate::format::fields::malformed;
use crate::format::{End, FileDecoder, FileOffset, Format, HEAD_BYTES, ParallelDecoder};
use crate::pool::Pool;
use crate::source::{Batch, Column};

/// How much is decoded at a time: at most by each worker, at most by all, and at first.
const WORKER_BYTES: usize = 2 << 20;
const MAX_CHUNK_BYTES: usize = 16 << 20;
const MIN_CHUNK_BYTES: usize = 256 << 10;

/// Rows may take many times the memory of their text, and rejections a hundred times. The next
/// chunk is made to yield no more than this, if it is like the last.
const MAX_CHUNK_WEIGHT: usize = 24 << 20;

/// How many of the bytes before a bookmark its checksum covers.
const CHECKED_BYTES: usize = 1024;

const GZIP_START: &[u8] = b"\x1F\x8B";

pub(super) struct TextReader {
    content: Content,
    decoder: ParallelDecoder,
    /// How much to read next.
    chunk_bytes: usize,
    offset: FileOffset,
    /// The checksum of the first bytes, as many as a bookmark's covers.
    start: Option<u32>,
    /// The checked bytes before `offset`, and then those after it that have been read.
    buffer: Vec<u8>,
}

struct Content {
    bytes: Stream,
    whole: bool,
    /// What was wrong with the compressed data. Whatever came before that still counts.
    damage: Option<io::Error>,
}

enum Stream {
    Plain(Blob),
    Gzip(Box<MultiGzDecoder<Blob>>),
}

impl TextReader {
    pub(super) fn open(
        format: &Format,
        columns: &[Column],
        name: &str,
        blob: Blob,
        bookmark: Bookmark,
        whole: bool,
    ) -> Result<Self, Stop> {
        let (mut content, mut buffer) = (Content::new(blob, whole)?, Vec::new());
        let end = content.fill(&mut buffer, HEAD_BYTES)?;
        let decoder = FileDecoder::new(format, columns, name, &buffer, end);
        let start = buffer.get(..CHECKED_BYTES).map(checksum);

        let checked = checked_bytes(bookmark.offset);
        let from = bookmark.offset.bytes - checked as u64;
        content.skip(from.saturating_sub(buffer.len() as u64))?;
        buffer.drain(..from.min(buffer.len() as u64) as usize);
        let missing = checked.saturating_sub(buffer.len());
        content.fill(&mut buffer, missing)?;
        if buffer.get(..checked).map(checksum) != Some(bookmark.check)
            || bookmark.start.is_some_and(|marked| start != Some(marked))
        {
            return Err(Stop::Replaced);
        }
        let decoder = decoder.map_err(Stop::Unreadable)?.ok_or_else(|| content.stop())?;
        let (decoder, chunk_bytes) = (ParallelDecoder::new(decoder), MIN_CHUNK_BYTES);
        Ok(Self { content, decoder, chunk_bytes, offset: bookmark.offset, start, buffer })
    }

    pub(super) fn read(&mut self, pool: &Pool, out: &mut Batch) -> Result<bool, Stop> {
        let (before, checked) = (self.offset, checked_bytes(self.offset));
        let end = self.content.fill(&mut self.buffer, self.chunk_bytes)?;
        if !self.content.still_has(before.bytes, &self.buffer[..checked])? {
            return Err(Stop::Replaced);
        }
        let (bytes, earlier) = (&self.buffer[checked..], weight(out));
        let decoded = self.decoder.decode(pool, bytes, end, &mut self.offset, out);
        let taken = (self.offset.bytes - before.bytes) as usize;
        let most_weight = MAX_CHUNK_WEIGHT.min(pool.batch_bytes());
        let affordable = bytes.len().saturating_mul(most_weight) / (weight(out) - earlier + 1);
        let most = MAX_CHUNK_BYTES.min(pool.size() * WORKER_BYTES);
        self.chunk_bytes = affordable.clamp(MIN_CHUNK_BYTES, most);
        self.buffer.drain(..checked + taken - checked_bytes(self.offset));
        decoded.map_err(Stop::Unreadable)?;
        let is_done = self.buffer.len() == checked_bytes(self.offset);
        match end {
            End::More => Ok(true),
            _ if is_done && self.content.damage.is_none() => Ok(false),
            _ => Err(self.content.stop()),
        }
    }

    pub(super) fn bookmark(&self) -> Bookmark {
        let checked = &self.buffer[..checked_bytes(self.offset)];
        let start = self.start.filter(|_| checked.len() == CHECKED_BYTES);
        Bookmark { offset: self.offset, check: checksum(checked), start }
    }
}

fn checked_bytes(offset: FileOffset) -> usize {
    offset.bytes.min(CHECKED_BYTES as u64) as usize
}

impl Content {
    fn new(mut blob: Blob, whole: bool) -> Result<Self, Stop> {
        let bytes = if blob.peek(GZIP_START.len() as u64).map_err(Stop::Io)? == GZIP_START {
            Stream::Gzip(Box::new(MultiGzDecoder::new(blob)))
        } else {
            Stream::Plain(blob)
        };
        Ok(Self { bytes, whole, damage: None })
    }

    /// Appends up to `length` bytes to `buffer`, and says what follows them.
    fn fill(&mut self, buffer: &mut Vec<u8>, length: usize) -> Result<End, Stop> {
        let limit = if self.damage.is_some() { 0 } else { length as u64 };
        let (read, whole) = match &mut self.bytes {
            Stream::Plain(blob) => (blob.append(limit, buffer), self.whole),
            // Compressed data shows its own end.
            Stream::Gzip(gzip) => (gzip.take(limit).read_to_end(buffer), true),
        };
        Ok(match self.unless_damaged(read)? {
            Some(read) if read == length => End::More,
            Some(_) if whole => End::Final,
            _ => End::Pause,
        })
    }

    fn skip(&mut self, length: u64) -> Result<(), Stop> {
        match &mut self.bytes {
            Stream::Plain(blob) => blob.skip(length),
            Stream::Gzip(gzip) => {
                let skipped = io::copy(&mut gzip.take(length), &mut io::sink());
                self.unless_damaged(skipped)?;
            }
        }
        Ok(())
    }

    /// Tells a failure to get the bytes from a fault in them, which it notes.
    fn unless_damaged<T>(&mut self, result: io::Result<T>) -> Result<Option<T>, Stop> {
        match result {
            Ok(value) => Ok(self.damage.is_none().then_some(value)),
            Err(error) if error.get_ref().is_some_and(|inner| inner.is::<Error>()) => {
                Err(Stop::Io(error.into()))
            }
            Err(error) => {
                self.damage.get_or_insert(error);
                Ok(None)
            }
        }
    }

    /// Whether `expected` is still what comes before `offset`. A log may be truncated at any time.
    fn still_has(&self, offset: u64, expected: &[u8]) -> Result<bool, Stop> {
        match &self.bytes {
            Stream::Plain(blob) if blob.can_change() => {
                let found = blob.range(offset - expected.len() as u64..offset);
                Ok(found.map_err(Stop::Io)? == expected)
            }
            _ => Ok(true),
        }
    }

    /// Why the bytes end where no record does.
    fn stop(&self) -> Stop {
        match &self.damage {
            Some(error) if error.kind() != ErrorKind::UnexpectedEof => {
                Stop::Unreadable(malformed(format!("the gzip data is damaged: {error}")))
            }
            Some(_) if self.whole => Stop::Unreadable(malformed("the gzip data is cut short")),
            None if self.whole => Stop::Unreadable(malformed("the last character is cut short")),
            _ => Stop::Incomplete,
        }
    }
}

//! The bytes of an open file or object, up to the size it had when it was opened.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use bytes::{Buf, Bytes};
use freshet_types::{Error, Result};

use super::s3::Object;

/// How much of an object one request fetches, when it is read from start to end.
const FETCH_BYTES: u64 = 8 << 20;

/// Reads in order through [`Read`], whose errors all hold a [`Error`].
pub(super) struct Blob {
    origin: Origin,
    size: u64,
    /// Where the next read begins.
    offset: u64,
    /// The bytes from there on that have been fetched.
    fetched: Bytes,
}

enum Origin {
    Local(File),
    Object(Object),
}

impl Blob {
    pub(super) fn local(file: File, size: u64) -> Self {
        Self { origin: Origin::Local(file), size, offset: 0, fetched: Bytes::new() }
    }

    pub(super) fn object(object: Object, size: u64) -> Self {
        Self { origin: Origin::Object(object), size, offset: 0, fetched: Bytes::new() }
    }

    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// Whether it can be appended to or overwritten while it is open. An object appears whole.
    pub(super) fn can_change(&self) -> bool {
        matches!(self.origin, Origin::Local(_))
    }

    /// Moves past the next `length` bytes.
    pub(super) fn skip(&mut self, length: u64) {
        self.fetched.advance(length.min(self.fetched.len() as u64) as usize);
        self.offset += length;
    }

    /// The bytes in `range`, or fewer if the file ends before it does.
    pub(super) fn range(&self, range: Range<u64>) -> Result<Bytes> {
        let range = range.start..range.end.min(self.size);
        match &self.origin {
            _ if range.is_empty() => Ok(Bytes::new()),
            Origin::Object(object) => object.read(range),
            Origin::Local(file) => {
                let (mut bytes, mut filled) = (vec![0; (range.end - range.start) as usize], 0);
                while let read @ 1.. =
                    file.read_at(&mut bytes[filled..], range.start + filled as u64)?
                {
                    filled += read;
                }
                bytes.truncate(filled);
                Ok(bytes.into())
            }
        }
    }

    /// The next `length` bytes, or fewer at the end, without moving past them.
    pub(super) fn peek(&mut self, length: u64) -> Result<&[u8]> {
        if self.fetched.is_empty() {
            let fetch = if self.can_change() { length } else { FETCH_BYTES };
            self.fetched = self.range(self.offset..self.offset + fetch)?;
        }
        Ok(&self.fetched[..self.fetched.len().min(length as usize)])
    }

    /// Appends the next `length` bytes to `out`, or fewer at the end. Fails as [`Read`] does.
    pub(super) fn append(&mut self, length: u64, out: &mut Vec<u8>) -> io::Result<usize> {
        let length = length.min(self.size.saturating_sub(self.offset));
        out.reserve(length as usize);
        let Origin::Local(file) = &mut self.origin else {
            return self.take(length).read_to_end(out);
        };
        // Only the standard library's readers fill memory without clearing it first.
        let before = out.len();
        let read = file.seek(SeekFrom::Start(self.offset));
        let read = read.and_then(|_| file.take(length).read_to_end(out));
        self.skip((out.len() - before) as u64);
        read.map_err(|error| io::Error::other(Error::from(error)))
    }

    fn read_into(&mut self, out: &mut [u8]) -> Result<usize> {
        let length = (out.len() as u64).min(self.size.saturating_sub(self.offset));
        let read = match &self.origin {
            Origin::Local(file) => file.read_at(&mut out[..length as usize], self.offset)?,
            Origin::Object(_) => self.peek(length)?.read(out)?,
        };
        self.skip(read as u64);
        Ok(read)
    }
}

impl Read for Blob {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.read_into(out).map_err(io::Error::other)
    }
}

//! The binary format of `COPY`.
//!
//! After a header, each row is a 16-bit count of fields, and each field a 32-bit length (-1 for
//! NULL) and that many bytes. A count of -1 ends the data. All numbers are big-endian.

use std::ops::Range;

use arrow::array::RecordBatch;
use freshet_types::{Error, Result, SqlState, binary};

use super::decoder::{MAX_COPY_ROW_BYTES, Target};
use crate::format::fields::malformed;

const SIGNATURE: &[u8] = b"PGCOPY\n\xFF\r\n\0";

/// The signature, no flags and no extension.
pub(super) fn header() -> Vec<u8> {
    [SIGNATURE, &[0; 8]].concat()
}

pub(super) const TRAILER: [u8; 2] = (-1i16).to_be_bytes();
pub(super) const NULL: [u8; 4] = (-1i32).to_be_bytes();

#[derive(PartialEq)]
enum Expect {
    Header,
    Row,
    Nothing,
}

pub(super) struct Decoder {
    target: Target<binary::Reader>,
    expect: Expect,
    /// The start of a row whose end has not arrived.
    partial: Vec<u8>,
    values: Vec<Option<Range<usize>>>,
}

impl Decoder {
    pub(super) fn new(target: Target<binary::Reader>) -> Self {
        Self { target, expect: Expect::Header, partial: Vec::new(), values: Vec::new() }
    }

    pub(super) fn push(&mut self, bytes: &[u8]) -> Result<Vec<RecordBatch>> {
        let mut data = std::mem::take(&mut self.partial);
        data.extend_from_slice(bytes);
        let mut used = 0;
        while let Some(length) = self.read(&data[used..])? {
            used += length;
        }
        data.drain(..used);
        self.partial = data;
        Ok(self.target.take_full())
    }

    /// Like PostgreSQL, does not insist on the trailer.
    pub(super) fn finish(self) -> Result<Vec<RecordBatch>> {
        if self.expect == Expect::Header {
            return Err(bad_signature());
        }
        if !self.partial.is_empty() {
            return Err(self.target.locate(malformed("unexpected EOF in COPY data"), None, None));
        }
        self.target.finish()
    }

    /// Reads the header, a row or the trailer and returns its length, if all of it is there.
    fn read(&mut self, data: &[u8]) -> Result<Option<usize>> {
        match self.expect {
            _ if data.is_empty() => Ok(None),
            Expect::Header => self.read_header(data),
            Expect::Row if data.starts_with(&TRAILER) => {
                self.expect = Expect::Nothing;
                Ok(Some(TRAILER.len()))
            }
            Expect::Row => self.read_row(data),
            Expect::Nothing => Err(malformed("received copy data after EOF marker")),
        }
    }

    fn read_header(&mut self, data: &[u8]) -> Result<Option<usize>> {
        if data.iter().zip(SIGNATURE).any(|(got, expected)| got != expected) {
            return Err(bad_signature());
        }
        let at = SIGNATURE.len();
        let (Some(flags), Some(extension)) = (integer(data, at), integer(data, at + 4)) else {
            return Ok(None);
        };
        // The upper half is for flags that a reader must understand.
        if flags >> 16 != 0 {
            return Err(malformed("unrecognized critical flags in COPY file header"));
        }
        let end = end_of(at + 8, extension)?;
        if data.len() < end {
            return Ok(None);
        }
        self.expect = Expect::Row;
        self.target.line = 1;
        Ok(Some(end))
    }

    fn read_row(&mut self, data: &[u8]) -> Result<Option<usize>> {
        let Some(count) = data.first_chunk().copied().map(i16::from_be_bytes) else {
            return Ok(None);
        };
        let columns = self.target.schema().fields().len();
        if usize::try_from(count) != Ok(columns) {
            let error = malformed(format!("row field count is {count}, expected {columns}"));
            return Err(self.target.locate(error, None, None));
        }
        self.values.clear();
        let mut end = size_of::<i16>();
        for column in 0..columns {
            let Some(length) = integer(data, end) else { return Ok(None) };
            let start = end + size_of::<i32>();
            end = match length {
                -1 => start,
                _ => {
                    end_of(start, length).map_err(|e| self.target.locate(e, Some(column), None))?
                }
            };
            self.values.push((length != -1).then_some(start..end));
        }
        if data.len() < end {
            return Ok(None);
        }
        let values = self.values.iter().map(|value| value.clone().map(|bytes| &data[bytes]));
        let pushed = self.target.push(values, end);
        pushed.map_err(|bad| self.target.locate(bad.error, Some(bad.column), None))?;
        self.target.line += 1;
        self.target.cut_if_full()?;
        Ok(Some(end))
    }
}

fn integer(data: &[u8], at: usize) -> Option<i32> {
    data.get(at..)?.first_chunk().copied().map(i32::from_be_bytes)
}

/// Where `length` bytes that begin at `start` end, if a row may be that long.
fn end_of(start: usize, length: i32) -> Result<usize> {
    let end = start + usize::try_from(length).map_err(|_| malformed("invalid field size"))?;
    if end > MAX_COPY_ROW_BYTES {
        let message = format!("row is longer than the limit of {MAX_COPY_ROW_BYTES} bytes");
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
    }
    Ok(end)
}

fn bad_signature() -> Error {
    malformed("COPY file signature not recognized")
}

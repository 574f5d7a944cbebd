//! What a row group takes once it is decoded, which may be thousands of times what it does in the file.

use std::io::{self, Read};
use std::sync::Arc;

use bytes::buf::Reader;
use bytes::{Buf, Bytes};
use parquet::basic::Type;
use parquet::column::page::{Page, PageReader};
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use super::fetched::Fetched;

/// The most bytes of one page, decompressed. Writers aim at about one megabyte.
const MAX_PAGE_BYTES: u64 = 256 << 20;

/// What a value takes besides its bytes, if only as a NULL in a list.
const VALUE_BYTES: u64 = 16;

/// About how many bytes `column` takes for each of the `rows` of its group.
pub(super) fn row_bytes(fetched: &Fetched, column: &ColumnChunkMetaData, rows: u64) -> Result<u64> {
    let size = |claimed: i64| claimed.unsigned_abs().div_ceil(rows.max(1));
    let value_bytes = match column.column_type() {
        Type::BYTE_ARRAY => longest_entry(fetched, column, rows)?,
        Type::FIXED_LEN_BYTE_ARRAY => column.column_descr().type_length().unsigned_abs().into(),
        _ => 0,
    };
    let values = size(column.num_values()).saturating_mul(VALUE_BYTES + value_bytes);
    Ok(values.max(size(column.uncompressed_size())))
}

/// The length of the longest string in the column's dictionary, which every row may repeat.
fn longest_entry(fetched: &Fetched, column: &ColumnChunkMetaData, rows: u64) -> Result<u64> {
    let mut pages =
        SerializedPageReader::new(Arc::new(fetched.clone()), column, rows as usize, None)?;
    if !pages.peek_next_page()?.is_some_and(|page| page.is_dict) {
        return Ok(0);
    }
    let Some(Page::DictionaryPage { buf, .. }) = pages.get_next_page()? else { return Ok(0) };
    let (mut rest, mut longest) = (&buf[..], 0);
    while let Some((length, after)) = rest.split_first_chunk()
        && let Some((entry, after)) = after.split_at_checked(u32::from_le_bytes(*length) as usize)
    {
        (rest, longest) = (after, longest.max(entry.len() as u64));
    }
    Ok(longest)
}

/// Reads the header of a page, unless the page is too large: the library would first make room.
/// It also asks for readers that it never uses, so the refusal waits for a read.
pub(super) struct Header(Result<Reader<Bytes>, String>);

impl Header {
    /// A header is a Thrift struct whose first two fields are the page's type and that size.
    pub fn new(bytes: Bytes) -> Self {
        const NEXT_INTEGER: u8 = 0x15;
        let [NEXT_INTEGER, ..0x80, NEXT_INTEGER, size @ ..] = &bytes[..] else {
            return Self(Err("a page does not start with its size".to_owned()));
        };
        let digits = 1 + size.iter().take(8).take_while(|byte| **byte >= 0x80).count();
        let digits = size.iter().take(digits).map(|byte| u64::from(byte & 0x7f));
        Self(match digits.rev().fold(0, |zigzag, digit| zigzag << 7 | digit) / 2 {
            ..=MAX_PAGE_BYTES => Ok(bytes.reader()),
            _ => Err(format!("a page is larger than the limit of {} MB", MAX_PAGE_BYTES >> 20)),
        })
    }
}

impl Read for Header {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.as_mut().map_err(|refusal| io::Error::other(refusal.clone()))?.read(buffer)
    }
}

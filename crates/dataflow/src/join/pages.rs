//! How the rows of one join key are stored: in a head, and in numbered pages if they outgrow it.
//!
//! The head is under the join key, and each page under that and its number, so all of them can be
//! fetched without a seek. A page is a list of [`Record`]s.

use freshet_store::varint;
use freshet_types::Result;

/// All copies of a row.
#[derive(Clone, Copy)]
pub(super) struct Record<'a> {
    pub copies: i64,
    /// How many rows of the other side it matches, or 0 if the join does not need to know.
    pub matches: i64,
    pub row: &'a [u8],
}

impl<'a> Record<'a> {
    /// Takes the first record of `page`, if it has any.
    #[inline]
    pub fn take(page: &mut &'a [u8]) -> Result<Option<Record<'a>>> {
        if page.is_empty() {
            return Ok(None);
        }
        let (copies, matches) = (varint::take(page)?, varint::take(page)?);
        Ok(Some(Record { copies, matches, row: varint::take_bytes(page)? }))
    }

    #[inline]
    pub fn put(&self, page: &mut Vec<u8>) {
        varint::put(page, self.copies);
        varint::put(page, self.matches);
        varint::put_bytes(page, self.row);
    }
}

/// The entry under a join key.
#[derive(Clone, Copy, Default)]
pub(super) struct Head<'a> {
    pub pages: u32,
    /// The [load](super::hashed) of the pages, if they are hashed.
    pub load: i64,
    /// Its own records.
    pub records: &'a [u8],
}

impl<'a> Head<'a> {
    #[inline]
    pub fn read(stored: Option<&'a [u8]>) -> Result<Head<'a>> {
        let Some(mut records) = stored else { return Ok(Head::default()) };
        let pages = varint::take(&mut records)? as u32;
        let load = if pages == 0 { 0 } else { varint::take(&mut records)? };
        Ok(Head { pages, load, records })
    }

    /// Its value, written to `out`, unless the key has no rows.
    #[inline]
    pub fn value<'b>(&self, out: &'b mut Vec<u8>) -> Option<&'b [u8]> {
        out.clear();
        varint::put(out, self.pages.into());
        if self.pages > 0 {
            varint::put(out, self.load);
        }
        out.extend_from_slice(self.records);
        (self.pages > 0 || !self.records.is_empty()).then_some(out)
    }
}

/// Appends the stored key of a page of `key`, or of its head.
#[inline]
pub(super) fn put_key(key: &[u8], page: Option<u32>, out: &mut Vec<u8>) {
    out.extend_from_slice(key);
    if let Some(page) = page {
        out.extend_from_slice(&page.to_be_bytes());
    }
}

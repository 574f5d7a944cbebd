//! The data of `COPY … TO STDOUT`.

use std::fmt;

use freshet_connectors::{CopyEncoder, CopyFormat};
use freshet_types::text::Zone;
use freshet_types::{Packed, Result};

use super::{Rows, Tag};

/// Rows in one of the formats of `COPY`. Dropping it stops the work behind it.
#[doc(hidden)]
pub struct CopyOut {
    rows: Rows,
    encoder: Box<CopyEncoder>,
    binary: bool,
    stage: Stage,
    sent: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Header,
    Rows,
    Finished,
}

impl CopyOut {
    pub(crate) fn new(rows: Rows, format: &CopyFormat, zone: Zone) -> Result<CopyOut> {
        let encoder = Box::new(CopyEncoder::new(format, rows.schema())?.in_zone(zone));
        Ok(CopyOut { rows, encoder, binary: format.is_binary(), stage: Stage::Header, sent: 0 })
    }

    /// The number of columns in each row.
    pub fn columns(&self) -> usize {
        self.rows.schema().fields().len()
    }

    /// Whether the data is in PostgreSQL's binary format.
    pub fn is_binary(&self) -> bool {
        self.binary
    }

    /// The next data, or `None` at the end. Each entry is one row, the header or the trailer. A
    /// binary header is part of the entry after it, as drivers that read a row per message expect.
    ///
    /// Cancel-safe: dropping the future loses no data.
    pub async fn next(&mut self) -> Result<Option<Packed>> {
        if self.stage == Stage::Header && !self.binary {
            self.stage = Stage::Rows;
            if let Some(header) = self.encoder.header() {
                return Ok(Some(single(&header)));
            }
        }
        if self.stage == Stage::Finished {
            return Ok(None);
        }
        let batch = self.rows.next().await?;
        let header = (self.stage == Stage::Header).then(|| self.encoder.header()).flatten();
        let entries = match batch {
            Some(batch) => {
                self.stage = Stage::Rows;
                self.sent += batch.num_rows() as u64;
                Some(self.encoder.encode(&batch)?)
            }
            None => {
                self.stage = Stage::Finished;
                self.encoder.trailer().as_deref().map(single)
            }
        };
        Ok(match (header, entries) {
            (Some(header), Some(entries)) => Some(prefixed(&header, &entries)),
            (_, entries) => entries,
        })
    }

    /// The statement's tag, which counts the rows given out so far.
    pub fn tag(&self) -> Tag {
        Tag::counted("COPY", self.sent)
    }

    /// Whether this follows a `SUBSCRIBE`, so that [`next`](Self::next) may wait for ever.
    pub fn is_endless(&self) -> bool {
        self.rows.is_endless()
    }
}

fn single(entry: &[u8]) -> Packed {
    let mut packed = Packed::new();
    packed.push(entry);
    packed
}

/// `entries`, with `prefix` at the start of the first.
fn prefixed(prefix: &[u8], entries: &Packed) -> Packed {
    let mut packed = single(&[prefix, entries.get(0)].concat());
    packed.extend(entries.iter().skip(1));
    packed
}

impl fmt::Debug for CopyOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CopyOut").field("rows", &self.rows).finish_non_exhaustive()
    }
}

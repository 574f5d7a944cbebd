//! Records that arrive whole, as the messages of a queue do.
//!
//! Each gives exactly one row or one rejection, so the caller can line up what else it knows of
//! the messages with the rows.

use std::fmt::Display;

use arrow::array::RecordBatch;
use encoding_rs::Encoding;
use freshet_types::{Packed, Result};

use super::records::{Records, read_text};
use super::rows::Rows;
use crate::connector::invalid;
use crate::format::encoding::Transcoder;
use crate::format::lines::{UTF8_MARK, too_long, without_return};
use crate::format::options::{Format, Header, Kind};
use crate::format::runs::Run;
use crate::source::{Batch, Column, Rejected};

/// Decodes messages of one record each.
pub struct MessageDecoder {
    encoding: Option<&'static Encoding>,
    converted: Vec<u8>,
    max_bytes: usize,
    records: Records,
    rows: Rows,
    decoded: Batch,
}

impl MessageDecoder {
    /// A decoder that fills `columns` as a [`Decoder`](super::Decoder) does.
    pub fn new(format: &Format, columns: &[Column]) -> Result<Self> {
        if matches!(format.kind, Kind::Csv(_, Header::Present | Header::Match)) {
            return Err(invalid("a message is one record, so it cannot have a header")
                .with_hint("Leave out option \"header\". Fields fill the columns in order."));
        }
        let (records, rows) = Records::new(format, columns)?;
        Ok(Self {
            encoding: format.encoding,
            converted: Vec::new(),
            max_bytes: format.max_line_bytes,
            records,
            rows,
            decoded: Batch::default(),
        })
    }

    /// Appends one row, or else returns the rejection of `message`, which says that it was `at`
    /// that place. Bad data is never an error.
    pub fn push(&mut self, message: &[u8], at: &dyn Display) -> Result<Option<Rejected>> {
        let message = match self.encoding {
            Some(encoding) => {
                Transcoder::new(encoding).push(message, true, &mut self.converted);
                &self.converted
            }
            None => message.strip_prefix(UTF8_MARK).unwrap_or(message),
        };
        let (rows, out) = (&mut self.rows, &mut self.decoded);
        match &mut self.records {
            _ if message.len() > self.max_bytes => {
                let hint = "Option \"max_line_bytes\" sets the limit.";
                rows.reject(message, &too_long(self.max_bytes).with_hint(hint), out);
            }
            Records::Text(text) if text.trim => read_text(message.trim_ascii(), rows, out),
            Records::Text(_) => read_text(message, rows, out),
            Records::Json(json) => json.read_object(message, rows, out)?,
            Records::Csv(csv) => {
                let record = message.strip_suffix(b"\n").map_or(message, without_return);
                csv.read_whole(record, rows, out);
            }
        }
        let placed = |it: Rejected| Rejected { detail: format!("{at}: {}", it.detail), ..it };
        Ok(out.rejected.pop().map(placed))
    }

    /// Appends a row for each of some `messages` from the `first` on, which begins at `offset` among
    /// their bytes. If that run is empty, the first is for [`push`](Self::push).
    pub(crate) fn push_run(
        &mut self,
        messages: &Packed,
        first: usize,
        offset: usize,
    ) -> Result<Run> {
        let Records::Json(json) = &mut self.records else { return Ok(Run::default()) };
        if self.encoding.is_some() || !self.rows.runs.is_due() {
            return Ok(Run::default());
        }
        let is_message = |index: usize, length: usize| {
            let index = first + index;
            index < messages.len()
                && messages.get(index).len() == length
                && length <= self.max_bytes
        };
        let (text, length) = (&messages.as_bytes()[offset..], messages.get(first).len());
        json.read_shaped(text, length, is_message, &mut self.rows, &mut self.decoded)
    }

    /// Takes the rows appended so far, in order. A new batch begins wherever other columns are left
    /// to their defaults.
    pub fn finish(&mut self) -> Result<Vec<RecordBatch>> {
        self.rows.flush(&mut self.decoded)?;
        Ok(std::mem::take(&mut self.decoded.rows))
    }
}

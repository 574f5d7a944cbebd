//! Decoding for sources, where a bad record costs only itself.
//!
//! Bad data is never an error here: it becomes a [`Rejected`](crate::Rejected) record beside the
//! good rows. The rows and rejections do not depend on how the input is cut into pieces.
//!
//! One reader of `records` serves three kinds of input: a connection ([`Decoder`]), messages that
//! arrive whole (`message`), and a file, which can be looked at first and resumed later (`file`),
//! and so can be decoded in `parallel`. Only for a request does it stop at a bad record (`strict`).

mod coding;
mod csv_layout;
mod csv_records;
mod file;
mod json_records;
mod message;
mod objects;
mod parallel;
mod records;
mod rows;
mod strict;

use freshet_types::Result;

pub use self::csv_records::MAX_RECORD_LINES;
pub(crate) use self::file::{End, FileDecoder, FileOffset, HEAD_BYTES};
pub use self::message::MessageDecoder;
pub(crate) use self::parallel::ParallelDecoder;
use self::records::Records;
pub use self::rows::MAX_PAYLOAD_BYTES;
use self::rows::Rows;
pub(crate) use self::rows::rejected;
pub use self::strict::StrictDecoder;
use super::encoding::Transcoder;
use super::fields::malformed;
use super::lines::{Line, LineReader, Lines};
use super::options::Format;
use crate::source::{Batch, Column};

/// Decodes one input, such as one connection, from its first byte.
pub struct Decoder {
    transcoder: Option<Transcoder>,
    converted: Vec<u8>,
    lines: Lines,
    records: Records,
    rows: Rows,
}

impl Decoder {
    /// A decoder that fills `columns`: CSV those that its header names, or else all in order, JSON
    /// those it names, and text the one that has no default.
    pub fn new(format: &Format, columns: &[Column]) -> Result<Self> {
        let (records, rows) = Records::new(format, columns)?;
        let transcoder = format.encoding.map(Transcoder::new);
        let lines = Lines::new(format.max_line_bytes);
        Ok(Self { transcoder, converted: Vec::new(), lines, records, rows })
    }

    /// Adds to `out` every record that `bytes` completes. Bad data is never an error.
    pub fn push(&mut self, bytes: &[u8], out: &mut Batch) -> Result<()> {
        self.read(bytes, false, out)?;
        self.rows.flush(out)
    }

    fn read(&mut self, bytes: &[u8], last: bool, out: &mut Batch) -> Result<()> {
        let text = match &mut self.transcoder {
            Some(transcoder) => {
                transcoder.push(bytes, last, &mut self.converted);
                &self.converted
            }
            None => bytes,
        };
        self.lines
            .push(text, &mut Reading { records: &mut self.records, rows: &mut self.rows, out })
    }

    /// Ends the input; its last line needs no line feed.
    pub fn finish(mut self, out: &mut Batch) -> Result<()> {
        self.read(&[], true, out)?;
        if let Some(line) = self.lines.last() {
            self.records.read(line, &mut self.rows, out)?;
        }
        self.records.drain(&mut self.rows, out);
        self.rows.flush(out)
    }

    /// Ends input that was cut off. A last line without a line feed may be only the start of what
    /// was sent, so it is rejected.
    pub fn abort(mut self, out: &mut Batch) -> Result<()> {
        self.read(&[], true, out)?;
        self.records.drain(&mut self.rows, out);
        if let Some(Line::Whole(line) | Line::Unreadable(line, _)) = self.lines.last() {
            let error = malformed("the input was cut off in the middle of a line");
            self.rows.reject(line, &error, out);
        }
        self.rows.flush(out)
    }

    /// If lines are held back behind an open quote, a number that identifies that record.
    pub fn open_record(&self) -> Option<u64> {
        match &self.records {
            Records::Csv(csv) => csv.open_record(),
            _ => None,
        }
    }

    /// Stops waiting for the quote of the [open record](Self::open_record) to be closed.
    pub fn abandon_record(&mut self, out: &mut Batch) -> Result<()> {
        if let Records::Csv(csv) = &mut self.records {
            csv.abandon(&mut self.rows, out);
        }
        self.rows.flush(out)
    }
}

/// A [`Decoder`] at work on some lines.
struct Reading<'a> {
    records: &'a mut Records,
    rows: &'a mut Rows,
    out: &'a mut Batch,
}

impl LineReader for Reading<'_> {
    fn read_run(&mut self, text: &[u8]) -> Result<usize> {
        Ok(self.records.read_run(text, self.rows, self.out)?.bytes)
    }

    fn read_line(&mut self, line: Line<'_>) -> Result<()> {
        self.records.read(line, self.rows, self.out)
    }
}

//! The records of a file, which can be looked at before it is read, and resumed at any record.
//!
//! Its head settles the encoding, the line ends and the layout. From then on the decoder keeps
//! nothing between calls: it takes whole records only, and says in a [`FileOffset`] how far that
//! got it. Lines are found before they are converted to UTF-8, so offsets count the file's own
//! bytes.

use freshet_types::{Error, Result};
use memchr::memchr;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::coding::Coding;
use super::csv_layout::{SAMPLE_LINES, Sample};
use super::records::Records;
use super::rows::Rows;
use crate::format::fields::malformed;
use crate::format::lines::{Line, too_long};
use crate::format::options::{Format, Kind};
use crate::format::runs::Run;
use crate::source::{Batch, Column};

/// How much of a file's start is looked at.
pub(crate) const HEAD_BYTES: usize = 256 << 10;

/// The first bytes of files that are not text, what they are, and what to do about it.
const FOREIGN: &[(&[u8], &str, &str)] = &[
    (b"PAR1\x15", "Parquet", "Use format = 'parquet'."),
    (b"PK\x03\x04", "a ZIP archive or a workbook", "Unpack it, or save the sheet as CSV."),
    (b"\xD0\xCF\x11\xE0", "an Office document", "Save the sheet as CSV."),
    (b"\x28\xB5\x2F\xFD", "compressed with zstd", "Unpack it, or use gzip."),
    (b"\xFD7zXZ", "compressed with xz", "Unpack it, or use gzip."),
    (b"BZh91AY", "compressed with bzip2", "Unpack it, or use gzip."),
    (b"\xFF\xFE\0\0", "in UTF-32", "Save it as UTF-8."),
    (b"\0\0\xFE\xFF", "in UTF-32", "Save it as UTF-8."),
];

/// How much of a file has been decoded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileOffset {
    pub(crate) bytes: u64,
    /// The line ends among those bytes.
    pub(crate) lines: u64,
    /// Set if the offset is inside a line, which was then dealt with as it stood.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    within: Option<Within>,
}

impl FileOffset {
    /// The start of the line after so many more `lines`, which take so many `bytes`.
    pub(super) fn after_lines(self, lines: usize, bytes: usize) -> Self {
        Self { bytes: self.bytes + bytes as u64, lines: self.lines + lines as u64, within: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Within {
    /// It was taken to be complete.
    Taken,
    /// It was rejected, and its rest is of no interest.
    Rejected,
}

/// What follows the bytes at hand.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum End {
    More,
    /// Nothing for now, but the file may grow.
    Pause,
    Final,
}

/// Decodes one file of text, CSV or JSON lines.
pub(crate) struct FileDecoder {
    coding: Coding,
    max_line_bytes: usize,
    preamble: u64,
    doubtful: Vec<u64>,
    records: Records,
    rows: Rows,
    converted: Vec<u8>,
}

impl FileDecoder {
    /// A decoder for the file `name`, which begins with `head`, after which comes `end`. `None` if
    /// more of the file is needed to tell how to read it; an error if it cannot be read at all.
    pub(crate) fn new(
        format: &Format,
        columns: &[Column],
        name: &str,
        head: &[u8],
        end: End,
    ) -> Result<Option<Self>> {
        if let Some((_, what, hint)) = FOREIGN.iter().find(|(start, ..)| head.starts_with(start)) {
            return Err(malformed(format!("the file is {what}")).with_hint(*hint));
        }
        let (coding, mut converted) = (Coding::of(head, format), Vec::new());
        let text = coding.text(&head[coding.mark..], &mut converted);
        let mut lines: Vec<_> =
            text.split(|byte| *byte == coding.line_end).take(SAMPLE_LINES + 1).collect();
        let (mut records, mut rows) = Records::new(format, columns)?;
        let (mut preamble, mut doubtful) = (0, Vec::new());
        match &format.kind {
            Kind::Text => {}
            Kind::Json => refuse_document(&lines)?,
            Kind::Csv(dialect, header) => {
                if end != End::Final || lines.len() > SAMPLE_LINES {
                    lines.pop();
                }
                let may_come = end == End::Pause && lines.len() < SAMPLE_LINES;
                match (Sample { lines, format, dialect, header: *header, columns }).layout()? {
                    Some(layout) => {
                        (records, rows) = (Records::Csv(Box::new(layout.records)), layout.rows);
                        (preamble, doubtful) = (layout.preamble, layout.doubtful);
                    }
                    None if may_come => return Ok(None),
                    None => return Err(no_header(text.trim_ascii().is_empty())),
                }
            }
        }
        rows.file = Some(name.to_owned());
        let max_line_bytes = format.max_line_bytes;
        Ok(Some(Self { coding, max_line_bytes, preamble, doubtful, records, rows, converted }))
    }

    /// Another decoder for the same file.
    pub(super) fn twin(&self) -> Result<Self> {
        let (doubtful, records) = (self.doubtful.clone(), self.records.clone());
        Ok(Self { doubtful, records, rows: self.rows.twin()?, converted: Vec::new(), ..*self })
    }

    pub(super) fn coding(&self) -> Coding {
        self.coding
    }

    /// Adds to `out` the whole records in `bytes`, which begin at `offset`, and moves `offset` past
    /// them. The bytes that remain must be brought again, with more.
    pub(super) fn decode(
        &mut self,
        bytes: &[u8],
        end: End,
        offset: &mut FileOffset,
        out: &mut Batch,
    ) -> Result<()> {
        let mut converted = std::mem::take(&mut self.converted);
        let start = self.enter(bytes, offset, &mut converted, out);
        offset.bytes += start as u64;
        if offset.within.is_none() {
            self.read_lines(&bytes[start..], end, offset, &mut converted, out)?;
        }
        self.converted = converted;
        self.rows.flush(out)
    }

    /// Counts the bytes before the next record: a byte-order mark, or the rest of a line.
    fn enter(
        &mut self,
        bytes: &[u8],
        offset: &mut FileOffset,
        converted: &mut Vec<u8>,
        out: &mut Batch,
    ) -> usize {
        let Some(within) = offset.within else {
            return if offset.bytes == 0 { self.coding.mark.min(bytes.len()) } else { 0 };
        };
        let end = self.coding.ends(bytes).next();
        let length = end.unwrap_or(self.coding.whole_units(bytes.len()));
        let rest = self.coding.text(&bytes[..length], converted).trim_ascii();
        if within == Within::Taken && !rest.is_empty() {
            let error = malformed("the line grew after it had been read as complete")
                .with_hint("Set a longer \"last_line_timeout\".");
            self.rows.line = offset.lines + 1;
            self.rows.reject(rest, &error, out);
            offset.within = Some(Within::Rejected);
        }
        if end.is_some() {
            (offset.lines, offset.within) = (offset.lines + 1, None);
        }
        length
    }

    fn read_lines(
        &mut self,
        bytes: &[u8],
        end: End,
        offset: &mut FileOffset,
        converted: &mut Vec<u8>,
        out: &mut Batch,
    ) -> Result<()> {
        let coding = self.coding;
        let cut = coding.ends(bytes).next_back().unwrap_or(0);
        let mut text = coding.text(&bytes[..cut], converted);
        while let Some(stop) = memchr(coding.line_end, text) {
            let may_run = coding.line_end == b'\n' && offset.lines >= self.preamble;
            if may_run
                && let run @ Run { lines: 1.., .. } =
                    self.records.read_run(text, &mut self.rows, out)?
            {
                offset.lines += run.lines as u64;
                text = &text[run.bytes..];
                continue;
            }
            offset.lines += 1;
            self.read_line(&text[..stop], offset.lines, out)?;
            text = &text[stop + 1..];
        }

        let last = coding.text(&bytes[cut..], converted);
        let is_long = last.len() > self.max_line_bytes;
        if end == End::Final || is_long || (end == End::Pause && self.proves_whole(last)) {
            if !last.is_empty() {
                self.read_line(last, offset.lines + 1, out)?;
                offset.within = Some(if is_long { Within::Rejected } else { Within::Taken });
            }
            self.records.drain(&mut self.rows, out);
            let taken =
                if end == End::Final { bytes.len() } else { coding.whole_units(bytes.len()) };
            offset.bytes += taken as u64;
            return Ok(());
        }
        let held = match &mut self.records {
            Records::Csv(csv) => csv.release(),
            _ => 0,
        };
        offset.lines -= held as u64;
        offset.bytes += coding.ends(bytes).nth_back(held).unwrap_or(0) as u64;
        Ok(())
    }

    #[inline]
    fn read_line(&mut self, line: &[u8], number: u64, out: &mut Batch) -> Result<()> {
        self.rows.line = number;
        if number <= self.preamble {
            if self.doubtful.contains(&number) {
                let message = format!("the line is above the header, on line {}", self.preamble);
                let error = malformed(message).with_hint("If there is none, set header = false.");
                self.rows.reject(line, &error, out);
            }
            return Ok(());
        }
        let line = if line.len() > self.max_line_bytes {
            Line::Unreadable(line, too_long(self.max_line_bytes))
        } else {
            Line::Whole(line)
        };
        self.records.read(line, &mut self.rows, out)
    }

    /// A JSON object shows its own end, so it need not wait for a line feed.
    fn proves_whole(&self, line: &[u8]) -> bool {
        matches!(self.records, Records::Json(_))
            && line.trim_ascii().ends_with(b"}")
            && serde_json::from_slice::<IgnoredAny>(line).is_ok()
    }
}

fn no_header(is_empty: bool) -> Error {
    if is_empty {
        return malformed("the file is empty, without even a header");
    }
    malformed(format!("none of the first {SAMPLE_LINES} lines is a header for these columns"))
        .with_hint(
            "A header names the columns, or has one field for each. Check \"delimiter\" too.",
        )
}

/// Refuses JSON whose records are not lines, once and not line by line.
fn refuse_document(lines: &[&[u8]]) -> Result<()> {
    let mut lines = lines.iter().map(|line| line.trim_ascii()).filter(|line| !line.is_empty());
    let (what, filter) = match (lines.next(), lines.next()) {
        (Some(b"["), Some([b'{', ..])) | (Some([b'[', b'{', ..]), None) => {
            ("one JSON array", ".[]")
        }
        (Some([b'[', b'{', .., b',']), _) => ("one JSON array", ".[]"),
        (Some(b"{"), Some([b'"', ..])) => ("indented JSON", "."),
        _ => return Ok(()),
    };
    Err(malformed(format!("the file is {what}, not one object on each line"))
        .with_hint(format!("Convert it, for example with: jq -c '{filter}'.")))
}

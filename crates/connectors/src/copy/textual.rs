//! Reading the text and CSV formats of `COPY`, which differ only in how a line is split.
//!
//! A line of just `\.` ends the data, and whatever follows it is ignored, as in PostgreSQL. In CSV
//! it takes a line break too: without one it is a value.

use arrow::array::RecordBatch;
use freshet_types::{Result, text};

use super::decoder::{MAX_COPY_ROW_BYTES, Target};
use super::options::CopyFormat;
use crate::format::csv::{self, Dialect, Quotes};
use crate::format::escaped;
use crate::format::fields::{Fields, Record, malformed};
use crate::format::lines::{Line, LineReader, Lines, too_long, without_return};
use crate::format::options::Header;
use crate::format::runs::{Delimited, Runs};

/// The line that ends the data.
const END: &[u8] = br"\.";

pub(super) enum Splitter {
    Text(escaped::Splitter),
    /// With the null string, for `force_null`.
    Csv(csv::Splitter, Vec<u8>),
}

impl Splitter {
    pub(super) fn text(delimiter: u8, null: &[u8]) -> Self {
        Self::Text(escaped::Splitter::new(delimiter, null.to_vec()))
    }

    pub(super) fn csv(dialect: &Dialect) -> Self {
        Self::Csv(csv::Splitter::new(dialect.clone(), Quotes::Anywhere), dialect.null.clone())
    }
}

pub(super) struct Decoder {
    lines: Lines,
    records: Records,
}

struct Records {
    splitter: Splitter,
    fields: Fields,
    runs: Runs,
    target: Target<text::Reader>,
    /// What is expected of the next record.
    header: Header,
    force_not_null: Vec<usize>,
    force_null: Vec<usize>,
    /// The record that the last line left incomplete.
    open: Option<OpenRecord>,
    ended: bool,
}

#[derive(Clone, Copy)]
struct OpenRecord {
    first_line: u64,
    bytes: usize,
}

impl Decoder {
    pub(super) fn new(
        splitter: Splitter,
        format: &CopyFormat,
        target: Target<text::Reader>,
    ) -> Result<Self> {
        let records = Records {
            splitter,
            fields: Fields::default(),
            runs: Runs::new(),
            header: format.header,
            force_not_null: format.force_not_null.resolve(target.schema())?,
            force_null: format.force_null.resolve(target.schema())?,
            target,
            open: None,
            ended: false,
        };
        Ok(Self { lines: Lines::new(MAX_COPY_ROW_BYTES), records })
    }

    pub(super) fn target(&mut self) -> &mut Target<text::Reader> {
        &mut self.records.target
    }

    pub(super) fn push(&mut self, bytes: &[u8]) -> Result<Vec<RecordBatch>> {
        self.lines.push(bytes, &mut self.records)?;
        Ok(self.records.target.take_full())
    }

    pub(super) fn finish(mut self) -> Result<Vec<RecordBatch>> {
        let is_csv = matches!(self.records.splitter, Splitter::Csv(..));
        if let Some(line) = self.lines.last() {
            self.records.read(line, !is_csv)?;
        } else if self.records.open.is_some() && !is_csv {
            // The data ends with an escaped line feed, which is the end of the last field.
            self.records.read_line(Line::Whole(&[]))?;
        }
        let Records { splitter, mut target, open, .. } = self.records;
        let Some(open) = open else { return target.finish() };
        target.line = open.first_line;
        let error = match splitter {
            Splitter::Text(_) => malformed("the data ends with a backslash"),
            Splitter::Csv(..) => csv::unterminated(),
        };
        Err(target.locate(error, None, None))
    }
}

impl LineReader for Records {
    fn read_run(&mut self, text: &[u8]) -> Result<usize> {
        let expects_row = !self.ended && self.open.is_none() && self.header == Header::Absent;
        let is_forced = !self.force_null.is_empty() || !self.force_not_null.is_empty();
        if !expects_row || is_forced || !self.runs.is_due() {
            return Ok(0);
        }
        let width = self.target.schema().fields().len();
        let cutter = match &self.splitter {
            Splitter::Text(splitter) => splitter.cutter(width),
            Splitter::Csv(splitter, _) => splitter.cutter(width),
        };
        // A run looks for the marker in a line's first value, and this would cut it in two.
        if END.contains(&cutter.delimiter) {
            return Ok(0);
        }
        let cutter = Delimited { marker: Some(END), max_line_bytes: MAX_COPY_ROW_BYTES, ..cutter };
        self.target.read_run(&mut self.runs, &cutter, text)
    }

    #[inline]
    fn read_line(&mut self, line: Line<'_>) -> Result<()> {
        self.read(line, true)
    }
}

impl Records {
    #[inline]
    fn read(&mut self, line: Line<'_>, may_be_marker: bool) -> Result<()> {
        if self.ended {
            return Ok(());
        }
        self.target.line += 1;
        let line = match line {
            Line::Whole(line) => line,
            Line::Unreadable(_, error) => return Err(self.target.locate(error, None, None)),
        };
        let open = self.open.take();
        if may_be_marker && open.is_none() && without_return(line) == END {
            self.ended = true;
            return Ok(());
        }
        let OpenRecord { first_line, bytes } =
            open.unwrap_or(OpenRecord { first_line: self.target.line, bytes: 0 });
        let bytes = bytes + line.len();
        if bytes > MAX_COPY_ROW_BYTES {
            self.target.line = first_line;
            let error = too_long(MAX_COPY_ROW_BYTES).with_hint("A closing quote may be missing.");
            return Err(self.target.locate(error, None, None));
        }
        let record = match &mut self.splitter {
            Splitter::Text(splitter) => splitter.split(line, &mut self.fields),
            Splitter::Csv(splitter, _) => splitter.split(line, &mut self.fields),
        };
        match record {
            Ok(Record::Complete) => self.complete(line, bytes),
            Ok(Record::Continues) => {
                self.open = Some(OpenRecord { first_line, bytes: bytes + 1 });
                Ok(())
            }
            Err(error) => Err(self.target.locate(error, None, Some(without_return(line)))),
        }
    }

    #[inline]
    fn complete(&mut self, line: &[u8], bytes: usize) -> Result<()> {
        let (fields, target) = (&mut self.fields, &mut self.target);
        let in_line = |error| target.locate(error, None, Some(without_return(line)));
        match std::mem::replace(&mut self.header, Header::Absent) {
            Header::Absent => fields.check_count(line, target.schema()).map_err(in_line)?,
            Header::Present => return Ok(()),
            Header::Match => return fields.check_header(line, target.schema()).map_err(in_line),
        }
        if let Splitter::Csv(_, null) = &self.splitter {
            for &column in &self.force_null {
                // With both options, the roles of quoted and unquoted are swapped.
                let swapped = self.force_not_null.contains(&column);
                fields.set_null(column, line, |value, was| value == null && !(swapped && was));
            }
            for column in self.force_not_null.iter().filter(|c| !self.force_null.contains(c)) {
                fields.set_null(*column, line, |_, _| false);
            }
        }
        target.push(fields.values(line), bytes).map_err(|bad| {
            target.locate(
                bad.error,
                Some(bad.column),
                fields.values(line).nth(bad.column).flatten(),
            )
        })?;
        target.cut_if_full()
    }
}

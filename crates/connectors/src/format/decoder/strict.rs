//! Decoding for a sender who waits for the answer, so that the first bad record ends it.
//!
//! The formats and their options are a source's. But a CSV header must name columns and nothing
//! else, as the list of an `INSERT` does, and JSON need not keep to one object a line.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use freshet_types::{Options, Result};
use serde::de::IgnoredAny;

use super::objects::Objects;
use super::records::Records;
use super::rows::Rows;
use crate::connector::invalid;
use crate::format::encoding::Transcoder;
use crate::format::lines::{Line, LineReader, Lines, UTF8_MARK, excerpt};
use crate::format::options::{Format, Kind};
use crate::source::{Batch, Column};

/// How many ignored keys are told of, and how much of each.
const MAX_IGNORED: usize = 10;
const NAME_BYTES: usize = 64;

/// Decodes one whole input, such as the body of a request. It is of no use after an error.
pub struct StrictDecoder {
    transcoder: Option<Transcoder>,
    converted: Vec<u8>,
    framing: Framing,
    reader: Strict,
}

/// What finds the records.
enum Framing {
    Lines(Lines),
    Objects(Objects),
}

/// What reads them.
pub(super) struct Strict {
    records: Records,
    rows: Rows,
    out: Batch,
    /// The line ends so far.
    pub(super) lines: u64,
    ignored: Vec<String>,
}

impl StrictDecoder {
    /// A decoder that fills `columns` from input that begins with `head`.
    ///
    /// Unless `options` say otherwise, that is JSON if it starts as JSON does, and else CSV with a
    /// header.
    pub fn new(
        mut options: Vec<(String, String)>,
        columns: &[Column],
        head: &[u8],
    ) -> Result<Self> {
        let is_json = matches!(
            head.strip_prefix(UTF8_MARK).unwrap_or(head).trim_ascii_start(),
            [b'{' | b'[', ..] | []
        );
        let format = given_or(&mut options, "format", if is_json { "json" } else { "csv" });
        if format.eq_ignore_ascii_case("csv") {
            given_or(&mut options, "header", "true");
        }
        let mut options = Options::from(options);
        if options.get("max_line_bytes").is_some() {
            return Err(invalid("option \"max_line_bytes\" is available only for a source"));
        }
        let format = Format::take(&mut options)?;
        options.finish()?;
        let (records, mut rows) = Records::new(&format, columns)?;
        rows.is_strict = true;
        Ok(Self {
            transcoder: format.encoding.map(Transcoder::new),
            converted: Vec::new(),
            framing: match format.kind {
                Kind::Json => Framing::Objects(Objects::new(format.max_line_bytes)),
                _ => Framing::Lines(Lines::new(format.max_line_bytes)),
            },
            reader: Strict { records, rows, out: Batch::default(), lines: 0, ignored: Vec::new() },
        })
    }

    /// Reads more input, which may be the `last`, and gives rows of it. A batch lacks the columns
    /// that its records leave to their defaults.
    pub fn push(&mut self, bytes: &[u8], last: bool) -> Result<Vec<RecordBatch>> {
        let text = match &mut self.transcoder {
            Some(transcoder) => {
                transcoder.push(bytes, last, &mut self.converted);
                &self.converted
            }
            None => bytes,
        };
        let reader = &mut self.reader;
        match &mut self.framing {
            Framing::Lines(lines) => lines.push(text, reader)?,
            Framing::Objects(objects) => objects.push(text, reader)?,
        }
        if last {
            match &mut self.framing {
                Framing::Lines(lines) => lines.last().map_or(Ok(()), |it| reader.read_line(it))?,
                Framing::Objects(objects) => objects.finish(reader)?,
            }
            reader.records.drain(&mut reader.rows, &mut reader.out);
            reader.rows.check()?;
            reader.rows.flush(&mut reader.out)?;
        }
        Ok(std::mem::take(&mut reader.out.rows))
    }

    /// Gives the rows that [`push`](Self::push) has held back to make a longer batch.
    pub fn flush(&mut self) -> Result<Vec<RecordBatch>> {
        self.reader.rows.flush(&mut self.reader.out)?;
        Ok(std::mem::take(&mut self.reader.out.rows))
    }

    /// Some keys of the first JSON object that fill no column, and so may be misspelt.
    pub fn ignored(&self) -> &[String] {
        &self.reader.ignored
    }
}

/// The value of the option `key`, which becomes `usual` if it has none.
fn given_or(options: &mut Vec<(String, String)>, key: &str, usual: &str) -> String {
    if let Some((_, value)) = options.iter().find(|(given, _)| given == key) {
        return value.clone();
    }
    options.push((key.to_owned(), usual.to_owned()));
    usual.to_owned()
}

impl Strict {
    /// Reads a `record` that begins on the line with this `number`.
    pub(super) fn read(&mut self, record: Line<'_>, number: u64) -> Result<()> {
        self.rows.line = number;
        self.records.read(record, &mut self.rows, &mut self.out)?;
        self.rows.check()
    }

    /// Notes the keys of `object` that name no column.
    pub(super) fn note_ignored(&mut self, object: &[u8]) {
        let members: BTreeMap<String, IgnoredAny> =
            serde_json::from_slice(object).unwrap_or_default();
        let fields = self.rows.columns.schema().fields();
        let names: Vec<_> = fields.iter().map(|field| field.name().to_lowercase()).collect();
        let ignored = members.keys().filter(|key| !names.contains(&key.to_lowercase()));
        self.ignored =
            ignored.take(MAX_IGNORED).map(|key| excerpt(key.as_bytes(), NAME_BYTES)).collect();
    }
}

impl LineReader for Strict {
    fn read_run(&mut self, text: &[u8]) -> Result<usize> {
        let run = self.records.read_run(text, &mut self.rows, &mut self.out)?;
        self.lines += run.lines as u64;
        Ok(run.bytes)
    }

    fn read_line(&mut self, line: Line<'_>) -> Result<()> {
        self.lines += 1;
        self.read(line, self.lines)
    }
}

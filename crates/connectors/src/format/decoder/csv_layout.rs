//! What the first lines of a CSV file say about it: its delimiter, and where its header is.
//!
//! The header is the record that names the most columns, under whichever delimiter; what is above
//! it is a title. Without a header, the delimiter is the one that yields the most rows.

use freshet_types::{Result, SqlType, text};

use super::csv_records::CsvRecords;
use super::rows::Rows;
use crate::format::csv::{Dialect, Quotes, Splitter};
use crate::format::fields::{Fields, Record, malformed};
use crate::format::header::count_named;
use crate::format::options::{Format, Header};
use crate::source::{Batch, Column};

/// How many lines are looked at. The header must be among them.
pub(super) const SAMPLE_LINES: usize = 32;

/// The delimiters that are tried, the likeliest first.
const DELIMITERS: [u8; 4] = *b",;\t|";

/// How to read one CSV file.
pub(super) struct Layout {
    pub(super) records: CsvRecords,
    pub(super) rows: Rows,
    /// How many lines come before the data.
    pub(super) preamble: u64,
    /// The lines above the header that look like data, and so must not vanish without a word.
    pub(super) doubtful: Vec<u64>,
}

/// A record among the first lines.
struct Sampled {
    delimiter: u8,
    /// The numbers of its first and last line.
    lines: (u64, u64),
    fields: Vec<String>,
}

impl Sampled {
    fn filled(&self) -> usize {
        self.fields.iter().filter(|field| !field.trim().is_empty()).count()
    }
}

/// The first lines of a file, and what they are to be read as.
pub(super) struct Sample<'a> {
    pub(super) lines: Vec<&'a [u8]>,
    pub(super) format: &'a Format,
    pub(super) dialect: &'a Dialect,
    pub(super) header: Header,
    pub(super) columns: &'a [Column],
}

impl Sample<'_> {
    /// `None` if a header is required and these lines have none.
    pub(super) fn layout(&self) -> Result<Option<Layout>> {
        // Excel's way of stating the delimiter.
        let stated = match self.lines.first().map(|line| line.strip_suffix(b"\r").unwrap_or(line)) {
            Some([b's', b'e', b'p', b'=', delimiter]) => Some(*delimiter),
            _ => None,
        };
        let skipped = u64::from(stated.is_some());
        let delimiters = match stated {
            _ if !self.format.detects_delimiter => vec![self.dialect.delimiter],
            Some(delimiter) => vec![delimiter],
            None => DELIMITERS.into_iter().filter(|it| *it != self.dialect.quote).collect(),
        };
        let records: Vec<_> = delimiters.iter().flat_map(|it| self.split(*it, skipped)).collect();
        match self.find_header(&records) {
            Some(header) => self.below(header, &records).map(Some),
            None if self.header == Header::Absent => self.bare(&delimiters, skipped).map(Some),
            None => Ok(None),
        }
    }

    /// The records after the first `skipped` lines that are not blank.
    fn split(&self, delimiter: u8, skipped: u64) -> Vec<Sampled> {
        let dialect = Dialect { delimiter, null: Vec::new(), ..self.dialect.clone() };
        let mut splitter = Splitter::new(dialect, Quotes::of_source(self.format.trim));
        let (mut fields, mut records, mut first) = (Fields::default(), Vec::new(), skipped + 1);
        for (line, number) in self.lines.iter().zip(1..).skip(skipped as usize) {
            match splitter.split(line, &mut fields) {
                Ok(Record::Continues) => continue,
                Ok(Record::Complete) if !fields.is_blank() => {
                    let fields = fields.names(line);
                    records.push(Sampled { delimiter, lines: (first, number), fields });
                }
                _ => {}
            }
            first = number + 1;
        }
        records
    }

    fn find_header<'r>(&self, records: &'r [Sampled]) -> Option<&'r Sampled> {
        if self.header == Header::Absent && !self.format.detects_header {
            return None;
        }
        let top = records.iter().map(|record| record.lines.0).min()?;
        let required = self.columns.iter().filter(|column| !column.has_default).count();
        let scored = records.iter().map(|it| (count_named(&it.fields, self.columns), it));
        // Further down, one value that equals a column's name is more likely to be data.
        let named = scored
            .filter(|(named, it)| *named > 0 && (it.lines.0 == top || named * 2 > required))
            .filter(|(_, it)| self.header != Header::Absent || !self.holds_data(it))
            .min_by_key(|(named, it)| (std::cmp::Reverse(*named), it.lines.0));
        let width = self.columns.len();
        let unnamed = records
            .iter()
            .filter(|it| it.fields.len() == width && it.filled() * 2 >= width)
            .min_by_key(|it| it.lines.0)
            .filter(|_| self.header != Header::Absent);
        named.map(|(_, record)| record).or(unnamed)
    }

    /// Whether `record` has a field for each column, and one is no name but a value that only fits
    /// its own column's type, as a number or a date does.
    fn holds_data(&self, record: &Sampled) -> bool {
        let is_value = |(field, column): (&String, &Column)| {
            count_named(std::slice::from_ref(field), self.columns) == 0
                && SqlType::of(&column.field).is_ok_and(|ty| {
                    !matches!(ty, SqlType::Text | SqlType::Varchar(_) | SqlType::Bytea)
                        && text::Reader::new(&ty, 1).push(field.as_bytes()).is_ok()
                })
        };
        record.fields.len() == self.columns.len()
            && record.fields.iter().zip(self.columns).any(is_value)
    }

    /// The layout of a file with this `header`.
    fn below(&self, header: &Sampled, records: &[Sampled]) -> Result<Layout> {
        let mut layout = self.start(header.delimiter, header.lines.1)?;
        let expected = self.columns.iter().map(|column| column.field.name());
        if self.header == Header::Match && !header.fields.iter().eq(expected) {
            let names = header.fields.join(", ");
            return Err(malformed(format!("the header ({names}) is not the columns, in order"))
                .with_hint("With header = true, fields are matched to columns by name."));
        }
        layout.records.follow_header(header.fields.clone(), &mut layout.rows)?;
        if self.format.trim && self.dialect.null.is_empty() && self.is_all_quoted(header) {
            layout.records.read_empty_as_null();
        }
        let width = header.fields.len();
        let others = records.iter().filter(|it| it.delimiter == header.delimiter);
        let above = others.clone().filter(|it| it.lines.0 < header.lines.0);
        let like_data = above.filter(|it| it.fields.len() == width && it.filled() * 2 > width);
        layout.doubtful = like_data.flat_map(|it| it.lines.0..=it.lines.1).collect();
        layout.records.trailing_delimiter =
            all_trail(others.filter(|it| it.lines.0 > header.lines.0), width);
        Ok(layout)
    }

    /// Whether every name is in quotes. A program that quotes all fields can only write NULL as `""`.
    fn is_all_quoted(&self, header: &Sampled) -> bool {
        let line = self.lines[header.lines.0 as usize - 1].trim_ascii();
        let (quote, delimiter) = (char::from(self.dialect.quote), char::from(header.delimiter));
        let names = header.fields.join(&format!("{quote}{delimiter}{quote}"));
        line == format!("{quote}{names}{quote}").as_bytes()
    }

    /// The layout of a file without a header.
    fn bare(&self, delimiters: &[u8], skipped: u64) -> Result<Layout> {
        let with = |delimiter: u8| {
            let mut layout = self.start(delimiter, skipped)?;
            let records = self.split(delimiter, skipped);
            layout.records.trailing_delimiter = all_trail(records.iter(), self.columns.len());
            Ok(layout)
        };
        if delimiters.len() == 1 || self.columns.len() == 1 {
            return with(delimiters[0]);
        }
        let mut scores = Vec::new();
        for &delimiter in delimiters {
            let (mut layout, mut out): (Layout, _) = (with(delimiter)?, Batch::default());
            for line in &self.lines[skipped as usize..] {
                layout.records.read(line, &mut layout.rows, &mut out);
            }
            // Where no row is good, the right number of fields still makes for the right messages.
            let records = self.split(delimiter, skipped);
            let fitting = records.iter().filter(|it| it.fields.len() == self.columns.len());
            let rows = layout.rows.columns.rows();
            scores.push((fitting.count().max(rows), rows, delimiter));
        }
        scores.sort_by_key(|(fitting, rows, _)| std::cmp::Reverse((*fitting, *rows)));
        match scores[..] {
            [(fitting, rows @ 1.., one), (as_many, as_good, other), ..]
                if (fitting, rows) == (as_many, as_good) =>
            {
                let (one, other) = (char::from(one), char::from(other));
                Err(malformed(format!("cannot tell whether {one:?} or {other:?} separates fields"))
                    .with_hint("Set option \"delimiter\"."))
            }
            _ => with(scores[0].2),
        }
    }

    fn start(&self, delimiter: u8, preamble: u64) -> Result<Layout> {
        let dialect = Dialect { delimiter, ..self.dialect.clone() };
        Ok(Layout {
            records: CsvRecords::new(self.format, &dialect, Header::Absent, self.columns)?,
            rows: Rows::new(self.columns, self.format.spelling.beside(delimiter))?,
            preamble,
            doubtful: Vec::new(),
        })
    }
}

/// Whether records end with a delimiter as a rule. Where only some do, one of them may instead have
/// a delimiter in a value that lacks its quotes.
fn all_trail<'a>(records: impl Iterator<Item = &'a Sampled>, width: usize) -> bool {
    let mut records = records.filter(|it| it.fields.len() >= width).peekable();
    records.peek().is_some()
        && records.all(|it| it.fields.len() == width + 1 && it.fields[width].is_empty())
}

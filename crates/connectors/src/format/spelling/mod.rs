//! Numbers and dates as people and spreadsheets write them.
//!
//! A value that is not in PostgreSQL's text form is spelled again in that form, and then goes to
//! the same parser as any other. Nothing is guessed: a spelling with two readings is an error that
//! names the option that settles it. Each value is judged alone, so no row depends on another.

mod moment;
mod number;

use arrow::array::ArrayRef;
use freshet_types::text::Span;
use freshet_types::{Options, Result, SqlType, text};

pub(crate) use self::moment::unknown_unit;
use self::moment::{DateOrder, EpochUnit};
pub(crate) use self::number::DecimalMark;
use super::columns::{Reader, RunReader};

/// What the user has said about the ambiguous spellings.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Spelling {
    pub(crate) decimal: DecimalMark,
    date_order: Option<DateOrder>,
    epoch_unit: Option<EpochUnit>,
}

impl Spelling {
    /// Takes `decimal`, `date_order` and `epoch_unit`.
    pub(crate) fn take(options: &mut Options) -> Result<Self> {
        let marks = [(".", DecimalMark::Point), (",", DecimalMark::Comma)];
        Ok(Self {
            decimal: options.take_choice("decimal", &marks)?.unwrap_or_default(),
            date_order: options.take_choice("date_order", DateOrder::NAMES)?,
            epoch_unit: options.take_choice("epoch_unit", EpochUnit::NAMES)?,
        })
    }

    /// Whether a bare number can be read as a date or a timestamp.
    pub(crate) fn has_epoch_unit(&self) -> bool {
        self.epoch_unit.is_some()
    }

    /// The spelling of numbers that a program has printed.
    pub(crate) fn with_point(self) -> Self {
        Self { decimal: DecimalMark::Point, ..self }
    }

    /// The spelling between fields that `delimiter` separates. Spreadsheets choose semicolons where
    /// the comma is the decimal mark, so there `1.234` may well be over a thousand.
    pub(crate) fn beside(mut self, delimiter: u8) -> Self {
        if delimiter == b';' && self.decimal == DecimalMark::Unstated {
            self.decimal = DecimalMark::Doubtful;
        }
        self
    }
}

/// Which spellings a type has besides PostgreSQL's.
#[derive(Clone, Copy)]
enum Family {
    Whole,
    Fractional,
    Moment,
    Other,
}

/// A column's parser that also takes the usual spellings.
pub(crate) struct SpelledReader {
    reader: text::Reader,
    family: Family,
    spelling: Spelling,
    respelled: Vec<u8>,
}

impl SpelledReader {
    pub(crate) fn with(ty: &SqlType, capacity: usize, spelling: Spelling) -> Self {
        let family = match ty {
            SqlType::SmallInt | SqlType::Integer | SqlType::BigInt => Family::Whole,
            SqlType::Real | SqlType::Double | SqlType::Numeric(_) => Family::Fractional,
            SqlType::Date | SqlType::Timestamp | SqlType::TimestampTz => Family::Moment,
            _ => Family::Other,
        };
        Self { reader: text::Reader::new(ty, capacity), family, spelling, respelled: Vec::new() }
    }

    fn push_number(&mut self, value: &[u8]) -> Result<()> {
        let whole = matches!(self.family, Family::Whole);
        let known = number::respell(value, self.spelling.decimal, whole, &mut self.respelled)?;
        self.reader.push(if known { &self.respelled } else { value })
    }

    fn push_moment(&mut self, value: &[u8]) -> Result<()> {
        let known = moment::respell(value, &self.spelling, &mut self.respelled)?;
        self.reader.push(if known { &self.respelled } else { value })
    }
}

impl Reader for SpelledReader {
    fn new(ty: &SqlType, capacity: usize) -> Self {
        Self::with(ty, capacity, Spelling::default())
    }

    #[inline]
    fn push(&mut self, value: &[u8]) -> Result<()> {
        match self.family {
            Family::Fractional if self.spelling.decimal.distrusts(value) => self.push_number(value),
            Family::Whole | Family::Fractional => {
                self.reader.push(value).or_else(|_| self.push_number(value))
            }
            Family::Moment if !moment::is_iso(value) => self.push_moment(value),
            Family::Moment | Family::Other => self.reader.push(value),
        }
    }

    fn push_null(&mut self) {
        self.reader.push_null();
    }

    fn truncate(&mut self, len: usize) {
        self.reader.truncate(len);
    }

    fn finish(&mut self) -> ArrayRef {
        self.reader.finish()
    }
}

impl RunReader for SpelledReader {
    /// The usual forms have no other reading, but for a point that may mark thousands.
    #[inline]
    fn push_usual(&mut self, text: &[u8], spans: impl Iterator<Item = Span> + Clone) -> usize {
        match self.family {
            Family::Fractional if self.spelling.decimal.may_be_comma() => 0,
            _ => self.reader.push_usual(text, spans),
        }
    }

    fn push_nulls(&mut self, count: usize) {
        self.reader.push_nulls(count);
    }
}

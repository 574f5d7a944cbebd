//! Lines that differ only in their values, as those that one program writes do.
//!
//! The [`Splitter`] reads one line, which settles what each key means. Any line with the same text
//! between its values means the same, so its keys need only be compared, and not looked up. A plain
//! value is a string without escapes, a number without an exponent, `true`, `false` or `null`.

use std::ops::Range;

use freshet_types::SqlType;
use freshet_types::text::Span;

use super::{Splitter, plain};
use crate::format::columns::Feed;
use crate::format::runs::{Cells, Cutter};
use crate::format::spelling::DecimalMark;

#[derive(Clone)]
pub(in crate::format) struct Shape {
    members: Vec<Member>,
    /// What follows the last value, with any line feed.
    end: Vec<u8>,
    /// For each column, the member that fills it.
    pub(in crate::format) feeds: Vec<Feed>,
}

#[derive(Clone)]
struct Member {
    /// The key, and the punctuation around it.
    lead: Vec<u8>,
    /// Whether the column takes the value as JSON, and so a string with its quotes.
    keeps_quotes: bool,
    /// Whether a number means to the column what its text does.
    takes_numbers: bool,
}

impl Shape {
    /// The shape of `line`, if it is one object with plain keys.
    pub(in crate::format) fn of(line: &[u8], splitter: &mut Splitter) -> Option<Self> {
        let text = splitter.scan(line).ok()?;
        let mut values = Vec::new();
        plain::members(text, |_, value| values.push(value))?;
        let fills = |column: usize, value: &Range<usize>| {
            splitter.found[column].as_ref().is_some_and(|found| found.value == *value)
        };
        let (columns, mut members, mut from) = (0..splitter.types.len(), Vec::new(), 0);
        for value in &values {
            let ty = columns.clone().find(|it| fills(*it, value)).map(|it| &splitter.types[it]);
            members.push(Member {
                lead: line[from..value.start].to_vec(),
                keeps_quotes: matches!(ty, Some(SqlType::Json | SqlType::Jsonb)),
                takes_numbers: match ty {
                    Some(SqlType::Date | SqlType::Timestamp | SqlType::TimestampTz) => {
                        splitter.spelling.has_epoch_unit()
                    }
                    Some(SqlType::Time | SqlType::Interval) => false,
                    _ => splitter.spelling.decimal != DecimalMark::Comma,
                },
            });
            from = value.end;
        }
        let feed = |column| Feed::from(values.iter().position(|value| fills(column, value)));
        let (end, feeds) = (line[from..].to_vec(), columns.map(feed).collect());
        Some(Self { members, end, feeds })
    }

    /// Whether `line` has this shape, and plain values.
    pub(in crate::format) fn fits(&self, line: &[u8]) -> bool {
        self.line(line, 0, |_, _| {}) == Some(line.len())
    }

    /// Shows `visit` each member of the line at `start`, and returns where the next line begins.
    #[inline(always)]
    fn line(&self, text: &[u8], start: usize, mut visit: impl FnMut(usize, Span)) -> Option<usize> {
        let past = |at: usize, expected: &[u8]| {
            text.get(at..)?.starts_with(expected).then_some(at + expected.len())
        };
        let mut at = start;
        for (index, member) in self.members.iter().enumerate() {
            let value;
            (value, at) = member.value(text, past(at, &member.lead)?)?;
            visit(index, value);
        }
        past(at, &self.end)
    }
}

impl Member {
    /// The plain value that begins at `start`, and its end.
    #[inline(always)]
    fn value(&self, text: &[u8], start: usize) -> Option<(Span, usize)> {
        let end = match text.get(start..)? {
            [b'"', ..] => {
                let end = plain::closing_quote(text, start + 1)? + 1;
                let quote = usize::from(!self.keeps_quotes);
                return Some((Span::new(start + quote, end - quote), end));
            }
            [b'n', b'u', b'l', b'l', ..] => return Some((Span::NULL, start + 4)),
            [b't', b'r', b'u', b'e', ..] => start + 4,
            [b'f', b'a', b'l', b's', b'e', ..] => start + 5,
            _ => plain::number_end(text, start).filter(|_| self.takes_numbers)?,
        };
        Some((Span::new(start, end), end))
    }
}

/// Lines of one shape.
pub(in crate::format) struct Shaped<'a, F> {
    pub(in crate::format) shape: &'a Shape,
    /// Whether the line of some index in the run may have some length.
    pub(in crate::format) allows: F,
}

impl<F: Fn(usize, usize) -> bool> Cutter for Shaped<'_, F> {
    fn width(&self) -> usize {
        self.shape.members.len()
    }

    fn cut(&self, text: &[u8], cells: &mut Cells) {
        let mut indexes = 0..;
        cells.fill(|start, fields| {
            let end = self.shape.line(text, start, |member, value| fields[member] = value)?;
            (self.allows)(indexes.next()?, end - start).then_some(end)
        });
        // Also a string that fills no column must be UTF-8.
        if let Err(error) = str::from_utf8(&text[..cells.bytes(cells.lines())]) {
            cells.keep_within(error.valid_up_to());
        }
    }
}

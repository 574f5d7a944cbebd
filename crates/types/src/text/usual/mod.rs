//! Many values of a column at once, as long as they are in the form that programs write.
//!
//! Each value is a [`Span`] of one text, so it can be loaded a word at a time, together with
//! whatever follows it. Nothing here explains or refuses: a value in any other form, valid or not,
//! ends the stretch, and is left to the type's own parser.

mod number;

use super::Zone;
use super::datetime::iso;
use super::numeric::Shape;
use crate::SqlType;
use crate::builder::{Builder, Strings, Values};

pub(super) use self::number::{leading_digits, word_at};

/// Where a value is in a text of less than 4 GB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    start: u32,
    end: u32,
}

impl Span {
    /// Stands for NULL. It lies in no text.
    pub const NULL: Span = Span { start: u32::MAX, end: u32::MAX };

    /// The bytes from `start` up to `end`.
    #[inline]
    pub fn new(start: usize, end: usize) -> Span {
        debug_assert!(start <= end && end < u32::MAX as usize);
        Span { start: start as u32, end: end as u32 }
    }

    /// Its bytes in `text`, unless it is NULL.
    #[inline]
    pub fn of(self, text: &[u8]) -> Option<&[u8]> {
        text.get(self.start as usize..self.end as usize)
    }

    #[inline]
    fn bounds(self) -> (usize, usize) {
        (self.start as usize, self.end as usize)
    }
}

/// Appends the leading `spans` that are neither NULL nor unusual, and counts them.
pub(super) fn read(
    builder: &mut Builder,
    ty: &SqlType,
    zone: Zone,
    text: &[u8],
    spans: impl Iterator<Item = Span> + Clone,
) -> usize {
    let count = match (&mut builder.values, ty) {
        (_, SqlType::System(_)) => 0,
        (Values::SmallInt(out), _) => fill(out, spans, |it| number::integer(text, it)),
        (Values::Integer(out), _) => fill(out, spans, |it| number::integer(text, it)),
        (Values::BigInt(out), _) => fill(out, spans, |it| number::integer(text, it)),
        (Values::Real(out), _) => fill(out, spans, |it| number::decimal(text, it)?.real()),
        (Values::Double(out), _) => fill(out, spans, |it| number::decimal(text, it)?.double()),
        (Values::Numeric(out), _) => {
            let scaling = number::Scaling::of(Shape::of(ty));
            fill(out, spans, |it| scaling.units(number::decimal(text, it)?))
        }
        (Values::Date(out), _) => fill(out, spans, |it| Some(iso::date(it.of(text)?)? as i32)),
        (Values::Timestamp(out), _) => {
            let (mut times, has_zone) = (iso::Timestamps::new(), *ty == SqlType::TimestampTz);
            fill(out, spans, |it| {
                let (start, end) = it.bounds();
                let (local, offset) = times.read(text.get(start..)?, end - start)?;
                let offset = has_zone.then(|| offset.unwrap_or_else(|| zone.offset_at(local)));
                Some(local - offset.unwrap_or(0))
            })
        }
        (Values::Text(out), SqlType::Text | SqlType::Varchar(None)) => {
            strings(out, text, spans, usize::MAX)
        }
        (Values::Text(out), SqlType::Varchar(Some(length))) => {
            strings(out, text, spans, *length as usize)
        }
        _ => 0,
    };
    builder.nulls.append_n_non_nulls(count);
    count
}

/// Not inlined, so that each type's loop has the registers to itself.
#[inline(never)]
fn fill<T>(
    out: &mut Vec<T>,
    spans: impl Iterator<Item = Span>,
    parse: impl FnMut(Span) -> Option<T>,
) -> usize {
    let before = out.len();
    out.extend(spans.map_while(parse));
    out.len() - before
}

/// Copies first, and then checks all of the copies together.
#[inline(never)]
fn strings(
    out: &mut Strings,
    text: &[u8],
    spans: impl Iterator<Item = Span> + Clone,
    max_bytes: usize,
) -> usize {
    let first = out.len();
    out.extend(spans.clone().map_while(|span| {
        let (start, end) = span.bounds();
        let rest = text.get(start..)?;
        (end - start <= max_bytes.min(rest.len())).then_some((rest, end - start))
    }));
    let copied = out.bytes_from(first);
    let mut count = out.len() - first;
    if !super::string::is_ascii_text(copied) {
        let values = spans.take(count).filter_map(|span| span.of(text));
        count = values.take_while(|value| super::string::check(value).is_ok()).count();
        out.resize(first + count);
    }
    count
}

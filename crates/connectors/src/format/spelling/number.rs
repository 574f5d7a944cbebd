//! `1,234.50`, `1 234,5`, `(17.10)`, `17-`, `−4`, `１２` and `12.0`, spelled as plain numbers.

use std::iter::repeat_n;

use freshet_types::{Error, Result, SqlState};

use crate::format::lines::excerpt;

/// The most digits that a whole number written with an exponent may be filled up to. From twelve
/// on, spreadsheets round to that form, so the zeros would stand for digits that were lost.
const MAX_FILLED_DIGITS: usize = 11;

/// What separates a number's fraction from its whole part.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum DecimalMark {
    /// A point, except where the value itself suggests otherwise.
    #[default]
    Unstated,
    /// Like `Unstated`, in a file that suggests a comma.
    Doubtful,
    Point,
    Comma,
}

impl DecimalMark {
    /// Whether PostgreSQL's reading of `value`, if it has one, may be the wrong one.
    #[inline]
    pub(super) fn distrusts(self, value: &[u8]) -> bool {
        self.may_be_comma() && value.iter().any(|byte| matches!(byte, b'.' | b','))
    }

    #[inline]
    pub(super) fn may_be_comma(self) -> bool {
        matches!(self, Self::Doubtful | Self::Comma)
    }
}

/// Puts the plain spelling of `value` into `out`, or returns false if it is no number that we know.
/// For a `whole` number, a fraction of zeros is dropped and an exponent is multiplied out.
pub(super) fn respell(
    value: &[u8],
    mark: DecimalMark,
    whole: bool,
    out: &mut Vec<u8>,
) -> Result<bool> {
    if !to_ascii(value, out) {
        return Ok(false);
    }
    let written = out.len();
    let Some(parts) = Parts::read(value, out, mark, whole)? else { return Ok(false) };
    // The result is built behind the text that it is made from, which is then cut off.
    if parts.negative {
        out.push(b'-');
    }
    let first = out.len();
    for at in parts.digits.clone() {
        if out[at].is_ascii_digit() {
            out.push(out[at]);
        }
    }
    if whole {
        let exponent = str::from_utf8(&out[parts.exponent.clone()]).unwrap_or_default();
        let Ok(shift) = exponent.get(1..).map_or(Ok(0), str::parse::<u8>) else { return Ok(false) };
        let moved = parts.fraction.len().min(shift.into());
        let zeros = usize::from(shift) - moved;
        let rest = parts.fraction.start + moved..parts.fraction.end;
        out.extend_from_within(parts.fraction.start..rest.start);
        out.extend(repeat_n(b'0', zeros));
        let rounded = zeros > 0 && out.len() - first > MAX_FILLED_DIGITS;
        if rounded || out[rest].iter().any(|digit| *digit != b'0') {
            return Ok(false);
        }
    } else {
        out.push(b'.');
        out.extend_from_within(parts.fraction);
        out.extend_from_within(parts.exponent);
    }
    out.drain(..written);
    Ok(true)
}

/// Writes `value` with ASCII for typographic signs, and a space for any mark of thousands other
/// than a point or a comma. Returns false if it holds a character that no number does.
fn to_ascii(value: &[u8], out: &mut Vec<u8>) -> bool {
    out.clear();
    let Ok(text) = str::from_utf8(value) else { return false };
    for character in text.trim().chars() {
        out.push(match character {
            '0'..='9' | '.' | ',' | '+' | '-' | '(' | ')' | 'e' | 'E' => character as u8,
            '＋'..='．' | '０'..='９' => (u32::from(character) - 0xFEE0) as u8,
            '−' => b'-',
            ' ' | '\u{A0}' | '\u{2009}' | '\u{202F}' | '\'' | '’' => b' ',
            _ => return false,
        });
    }
    true
}

/// Where the pieces of a number are in its ASCII text.
struct Parts {
    negative: bool,
    /// The whole part, with its marks of thousands.
    digits: std::ops::Range<usize>,
    fraction: std::ops::Range<usize>,
    /// From the `e` on.
    exponent: std::ops::Range<usize>,
}

impl Parts {
    fn read(value: &[u8], text: &[u8], mark: DecimalMark, whole: bool) -> Result<Option<Self>> {
        let (negative, start, end) = match text {
            [b'(', .., b')'] => (true, 1, text.len() - 1),
            [sign @ (b'-' | b'+'), ..] => (*sign == b'-', 1, text.len()),
            [.., b'-'] => (true, 0, text.len() - 1),
            _ => (false, 0, text.len()),
        };
        let length = text[start..end].iter().take_while(|byte| !b"eE".contains(byte)).count();
        let body = &text[start..start + length];
        let (with_point, with_comma) = (point_in(body, b'.'), point_in(body, b','));
        let point = match (mark, with_point, with_comma) {
            (DecimalMark::Point, point, _) | (DecimalMark::Comma, _, point) => point,
            (_, None, None) => None,
            (_, Some(point), None) => Some(point),
            (_, Some(point), Some(other)) if point == other => Some(point),
            (DecimalMark::Unstated, Some(point), _) if !whole && point < length => Some(point),
            _ => return Err(ambiguous(value)),
        };
        let Some(point) = point else {
            let fits_other_mark = with_point.or(with_comma).is_some();
            return if fits_other_mark { Err(contradicts(value)) } else { Ok(None) };
        };
        Ok(Some(Self {
            negative,
            digits: start..start + point,
            fraction: start + length.min(point + 1)..start + length,
            exponent: start + length..end,
        }))
    }
}

/// Where the whole part of `body` ends, if it is a number with `mark` as its decimal mark.
fn point_in(body: &[u8], mark: u8) -> Option<usize> {
    let point = body.iter().position(|byte| *byte == mark).unwrap_or(body.len());
    let (digits, fraction) = (&body[..point], body.get(point + 1..).unwrap_or_default());
    let is_digits = |text: &[u8]| text.iter().all(u8::is_ascii_digit);
    let is_grouped = match digits.iter().find(|byte| !byte.is_ascii_digit()) {
        None => !digits.is_empty() || !fraction.is_empty(),
        Some(separator) => {
            let mut groups = digits.split(|byte| byte == separator);
            let (first, last) = (groups.next()?, groups.next_back()?);
            // In India, the groups between the first and the last have two digits.
            b"., ".contains(separator)
                && matches!(first, [b'1'..=b'9', rest @ ..] if rest.len() < 3 && is_digits(rest))
                && (last.len() == 3 && is_digits(last))
                && groups.all(|group| matches!(group.len(), 2 | 3) && is_digits(group))
        }
    };
    (is_grouped && is_digits(fraction)).then_some(point)
}

fn ambiguous(value: &[u8]) -> Error {
    let message = format!("cannot tell the decimal mark in \"{}\"", excerpt(value, 100));
    Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message).with_hint(
        "Set decimal = ',' if numbers are written as 1.234,5, or decimal = '.' if as 1,234.5.",
    )
}

fn contradicts(value: &[u8]) -> Error {
    let value = excerpt(value, 100);
    let message = format!("\"{value}\" has another decimal mark than option \"decimal\" states");
    Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message)
}

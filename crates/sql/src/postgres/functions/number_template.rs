//! The templates by which `to_char` lays out the digits of a number. Signs and separators are those
//! of the locale `C`.

use freshet_types::{Error, Result, SqlState};

#[derive(Clone, Copy, PartialEq)]
enum Item {
    Digit,
    Point,
    Group,
    /// `MI`, `PL` or `SG`, with what each writes for a negative number and for any other.
    Sign(Option<u8>, Option<u8>),
    /// `TH`, or `th`.
    Ordinal(bool),
    Text(char),
}

/// Where the sign goes that stays next to the digits.
#[derive(Clone, Copy, Default, PartialEq)]
enum Sign {
    #[default]
    Minus,
    /// `S` before the digits.
    Before,
    /// `S` after them.
    After,
    /// `PR`.
    Brackets,
    /// An [`Item::Sign`] shows the minus.
    Elsewhere,
}

/// A parsed template.
#[derive(Default)]
pub struct Template {
    items: Vec<Item>,
    whole: usize,
    /// The digits after the point, if there is one.
    pub places: Option<usize>,
    /// The first and the last digit that is a `0`, and so is always shown.
    zeros: Option<(usize, usize)>,
    sign: Sign,
    is_unpadded: bool,
}

impl Template {
    pub fn parse(text: &str) -> Result<Self> {
        const KEYWORDS: [&str; 20] = [
            "9", "0", ".", ",", "D", "G", "L", "B", "C", "FM", "MI", "PL", "PR", "SG", "SP", "S",
            "TH", "RN", "EEEE", "V",
        ];
        let wrong = |message: &str| Err(Error::new(SqlState::SYNTAX_ERROR, message));
        let (mut template, mut rest) = (Self::default(), text.chars());
        let mut signed_at = None;
        loop {
            let written = rest.as_str();
            let keyword = KEYWORDS.into_iter().find(|keyword| {
                written.starts_with(keyword) || written.starts_with(&keyword.to_ascii_lowercase())
            });
            let Some(keyword) = keyword else {
                match rest.next() {
                    None => break,
                    Some('"') => {
                        while let Some(next) = rest.next().filter(|it| *it != '"') {
                            let escaped = if next == '\\' { rest.next() } else { None };
                            template.items.push(Item::Text(escaped.unwrap_or(next)));
                        }
                    }
                    Some('\\') if rest.as_str().starts_with('"') => {
                        template.items.extend(rest.next().map(Item::Text));
                    }
                    Some(other) => template.items.push(Item::Text(other)),
                }
                continue;
            };
            rest = written[keyword.len()..].chars();
            let digits = template.whole + template.places.unwrap_or(0);
            let is_signed = template.sign != Sign::Minus
                || template.items.iter().any(|item| matches!(item, Item::Sign(..)));
            match keyword {
                "9" | "0" if template.sign == Sign::Brackets => {
                    return wrong("digits must be ahead of \"PR\"");
                }
                "9" | "0" => {
                    if keyword == "0" {
                        template.zeros = Some((template.zeros.map_or(digits, |it| it.0), digits));
                    }
                    *template.places.as_mut().unwrap_or(&mut template.whole) += 1;
                    template.items.push(Item::Digit);
                }
                "." | "D" if template.places.is_some() => return wrong("multiple decimal points"),
                "." | "D" => {
                    template.places = Some(0);
                    template.items.push(Item::Point);
                }
                "," | "G" => template.items.push(Item::Group),
                "L" => template.items.push(Item::Text(' ')),
                "FM" => template.is_unpadded = true,
                "TH" => template.items.push(Item::Ordinal(written.starts_with('T'))),
                "S" | "PR" if is_signed => return wrong("a template can have only one sign"),
                "MI" | "PL" | "SG" if signed_at.is_some() => {
                    return wrong("a template can have only one sign");
                }
                "MI" | "SG" if template.sign == Sign::Brackets => {
                    return wrong("a template can have only one sign");
                }
                "S" => (template.sign, signed_at) = (Sign::Before, Some(digits)),
                "PR" => template.sign = Sign::Brackets,
                "PL" => template.items.push(Item::Sign(None, Some(b'+'))),
                "MI" | "SG" => {
                    template.items.push(Item::Sign(Some(b'-'), (keyword == "SG").then_some(b'+')));
                    template.sign = Sign::Elsewhere;
                }
                "B" | "C" | "SP" => {}
                _ => {
                    let message = format!("the number pattern \"{keyword}\" is not supported");
                    return Err(Error::unsupported(message));
                }
            }
        }
        if template.places == Some(0) || template.whole + template.places.unwrap_or(0) == 0 {
            let message = "a number template must have digits, also after its point";
            return Err(Error::unsupported(message));
        }
        let mut fraction = template.items.iter().skip_while(|item| **item != Item::Point);
        let group_at = fraction.position(|item| *item == Item::Group);
        if group_at.is_some_and(|at| at == 1 || template.is_unpadded) {
            let message = "a group separator after the point is not supported in this template";
            return Err(Error::unsupported(message).with_hint("Put a comma in double quotes."));
        }
        if signed_at.is_some_and(|digits| digits >= template.whole) {
            template.sign = Sign::After;
        }
        Ok(template)
    }

    /// Writes a number of which `whole` and `fraction` are the digits, the latter rounded to fit.
    pub fn write(&self, is_negative: bool, whole: &[u8], fraction: &[u8], out: &mut Vec<u8>) {
        let first_zero = self.zeros.map(|it| it.0).filter(|at| *at < self.whole);
        let overflows = whole.len() > self.whole;
        let blanks = self.whole.saturating_sub(whole.len());
        let mut shown = fraction.len();
        if self.is_unpadded && !overflows {
            let required = self.zeros.map_or(0, |it| (it.1 + 1).saturating_sub(self.whole));
            let significant = fraction.iter().rposition(|it| *it != b'0').map_or(0, |at| at + 1);
            shown = significant.max(required).min(shown);
        }
        // A lone zero before the point is left out, unless nothing else would be shown.
        let hides_zero = whole == b"0" && first_zero.is_none() && shown > 0 && !overflows;
        let first = first_zero.map_or(blanks + usize::from(hides_zero), |at| at.min(blanks));
        let first = first.min(self.whole);
        let pad = |out: &mut Vec<u8>| out.extend((!self.is_unpadded).then_some(b' '));
        let sign = |place: Sign, out: &mut Vec<u8>| match (self.sign, place) {
            (Sign::Minus, Sign::Before) if is_negative => out.push(b'-'),
            (Sign::Brackets, Sign::Before) if is_negative => out.push(b'<'),
            (Sign::Brackets, _) if is_negative => out.push(b'>'),
            (Sign::Minus, Sign::Before) | (Sign::Brackets, _) => pad(out),
            _ if self.sign == place => out.push(if is_negative { b'-' } else { b'+' }),
            _ => {}
        };
        // Digits and the point each take one cell.
        let mut cell = 0;
        let last = self.whole + self.places.map_or(0, |_| 1 + shown);
        for item in &self.items {
            match *item {
                Item::Digit | Item::Point => {
                    if cell == first {
                        sign(Sign::Before, out);
                    }
                    match cell {
                        _ if *item == Item::Point => out.push(b'.'),
                        _ if overflows => out.extend((cell < last).then_some(b'#')),
                        _ if cell < first => pad(out),
                        _ if cell < blanks => out.push(b'0'),
                        _ if cell < self.whole => out.push(whole[cell - blanks]),
                        _ => out.extend(fraction[..shown].get(cell - self.whole - 1)),
                    }
                    cell += 1;
                    if cell == last {
                        sign(Sign::After, out);
                    }
                }
                Item::Group if cell > first => out.push(b','),
                Item::Group => pad(out),
                Item::Sign(negative, other) => match if is_negative { negative } else { other } {
                    Some(symbol) => out.push(symbol),
                    None => pad(out),
                },
                Item::Ordinal(_) if is_negative || overflows || self.places.is_some() => {}
                Item::Ordinal(is_upper) => out.extend(ordinal_suffix(whole, is_upper)),
                Item::Text(it) => out.extend_from_slice(it.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
    }
}

/// The `st`, `nd`, `rd` or `th` that goes with a number.
pub fn ordinal_suffix(digits: &[u8], is_upper: bool) -> [u8; 2] {
    let suffix = match digits {
        [.., b'1', _] => b"th",
        [.., b'1'] => b"st",
        [.., b'2'] => b"nd",
        [.., b'3'] => b"rd",
        _ => b"th",
    };
    suffix.map(|letter| if is_upper { letter.to_ascii_uppercase() } else { letter })
}

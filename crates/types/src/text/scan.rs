//! Reading a value's text from left to right.

/// White space as C has it, which unlike Rust counts the vertical tab.
#[inline]
pub(super) fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

/// `input` without the white space around it.
#[inline]
pub(super) fn trim(input: &[u8]) -> &[u8] {
    let start = input.iter().position(|&byte| !is_space(byte)).unwrap_or(input.len());
    let end = input.iter().rposition(|&byte| !is_space(byte)).map_or(start, |last| last + 1);
    &input[start..end]
}

/// The value of a run of digits, or `i64::MAX` if it is greater.
#[inline]
pub(super) fn number(digits: &[u8]) -> i64 {
    digits
        .iter()
        .fold(0, |sum: i64, digit| sum.saturating_mul(10).saturating_add((digit - b'0').into()))
}

/// The value of a hexadecimal digit.
pub(super) fn hex_digit(byte: u8) -> Option<u8> {
    char::from(byte).to_digit(16).map(|digit| digit as u8)
}

/// The two hexadecimal digits of a byte.
pub(super) fn hex_pair(byte: u8) -> [u8; 2] {
    [byte >> 4, byte & 0xf].map(|digit| b"0123456789abcdef"[usize::from(digit)])
}

/// What `word` means in a table of lower-case words, whatever its own case.
pub(super) fn look_up<T: Copy>(word: &[u8], table: &[(&[&str], T)]) -> Option<T> {
    let is_word = |spelling: &&str| word.eq_ignore_ascii_case(spelling.as_bytes());
    table.iter().find(|(spellings, _)| spellings.iter().any(is_word)).map(|(_, meaning)| *meaning)
}

/// The input that is still to be read. Copy it to look ahead.
#[derive(Clone, Copy)]
pub(super) struct Scanner<'a>(pub &'a [u8]);

impl<'a> Scanner<'a> {
    #[inline]
    pub fn is_done(self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn peek(self) -> Option<u8> {
        self.0.first().copied()
    }

    #[inline]
    pub fn take(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    /// Takes the next byte if it is `byte`.
    #[inline]
    pub fn eat(&mut self, byte: u8) -> bool {
        self.peek() == Some(byte) && self.take().is_some()
    }

    #[inline]
    pub fn take_while(&mut self, wanted: impl Fn(u8) -> bool) -> &'a [u8] {
        let length = self.0.iter().position(|&byte| !wanted(byte)).unwrap_or(self.0.len());
        let (taken, rest) = self.0.split_at(length);
        self.0 = rest;
        taken
    }

    #[inline]
    pub fn digits(&mut self) -> &'a [u8] {
        self.take_while(|byte| byte.is_ascii_digit())
    }

    /// Takes one digit or more, as [`number`] reads them.
    pub fn number(&mut self) -> Option<i64> {
        Some(self.digits()).filter(|digits| !digits.is_empty()).map(number)
    }

    pub fn letters(&mut self) -> &'a [u8] {
        self.take_while(|byte| byte.is_ascii_alphabetic())
    }

    pub fn skip_spaces(&mut self) {
        self.take_while(is_space);
    }

    /// Takes a sign if there is one, and tells whether it is a minus.
    #[inline]
    pub fn minus(&mut self) -> bool {
        !self.eat(b'+') && self.eat(b'-')
    }

    /// Takes a point and the digits after it, if there is a point, as a number below one.
    pub fn fraction(&mut self) -> Option<f64> {
        let start = self.0;
        self.eat(b'.').then(|| {
            let text = &start[..1 + self.digits().len()];
            str::from_utf8(text).ok().and_then(|text| text.parse().ok()).unwrap_or(0.0)
        })
    }
}

//! Taking the number or word that one keyword of a template stands for off the front of a text.

use freshet_types::{Error, Result, SqlState};

/// The text of one keyword.
pub struct Field<'f, 'a> {
    pub name: &'static str,
    pub text: &'f mut &'a str,
    /// Whether digits follow it directly, so that a number must have its usual width.
    pub is_crowded: bool,
}

impl Field<'_, '_> {
    /// Takes a number, and tells how many characters it had.
    pub fn number(&mut self, width: usize) -> Result<(i64, usize)> {
        *self.text = self.text.trim_ascii_start();
        let before = self.text.len();
        if !self.is_crowded {
            return Ok((self.delimited()?, before - self.text.len()));
        }
        let (digits, rest) = self.text.split_at_checked(width).ok_or_else(|| {
            bad_format(format!("source string too short for \"{}\" formatting field", self.name))
        })?;
        let number = digits.parse().map_err(|_| self.invalid())?;
        *self.text = rest;
        Ok((number, width))
    }

    /// Takes a number of any width.
    pub fn delimited(&mut self) -> Result<i64> {
        let sign = usize::from(self.text.starts_with(['+', '-']));
        let digits = self.text.bytes().skip(sign).take_while(u8::is_ascii_digit).count();
        if digits == 0 {
            return Err(self.invalid());
        }
        let (number, rest) = self.text.split_at(sign + digits);
        *self.text = rest;
        number.parse::<i32>().map(i64::from).map_err(|_| {
            let message = format!("value for \"{}\" in source string is out of range", self.name);
            Error::new(SqlState::DATETIME_FIELD_OVERFLOW, message)
        })
    }

    /// Takes the longest of `words` that fits, each cut to `length`, and gives its place from 1.
    pub fn word(&mut self, words: &[&str], length: usize) -> Result<i64> {
        let fitting = (1..).zip(words).filter_map(|(place, word)| {
            let word = &word[..word.len().min(length)];
            self.text.get(..word.len())?.eq_ignore_ascii_case(word).then_some((word.len(), place))
        });
        let (taken, place) = fitting.max().ok_or_else(|| self.invalid())?;
        *self.text = &self.text[taken..];
        Ok(place)
    }

    pub fn invalid(&self) -> Error {
        let value: String = self.text.chars().take(self.name.len()).collect();
        bad_format(format!("invalid value \"{value}\" for \"{}\"", self.name))
    }
}

pub fn bad_format(message: impl Into<String>) -> Error {
    Error::new(SqlState::INVALID_DATETIME_FORMAT, message)
}

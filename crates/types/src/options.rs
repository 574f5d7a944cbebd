//! `WITH (…)` lists.
//!
//! Whoever understands a list takes the options it knows, each parsed to its type, and then calls
//! [`Options::finish`]. What is left over is a mistake, and since the list remembers what it was
//! asked for, it can suggest the name that was meant without a separate table of valid names.

use std::fmt;
use std::time::Duration;

use crate::calendar::NANOS_PER_DAY;
use crate::{Error, Result, SqlState, text};

/// The options of one statement that have not been taken yet.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Options {
    given: Vec<(String, String)>,
    asked: Vec<String>,
}

impl From<Vec<(String, String)>> for Options {
    fn from(given: Vec<(String, String)>) -> Self {
        Self { given, asked: Vec::new() }
    }
}

impl<K: Into<String>, V: Into<String>> FromIterator<(K, V)> for Options {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        Vec::from_iter(pairs.into_iter().map(|(key, value)| (key.into(), value.into()))).into()
    }
}

// Values may be passwords.
impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.given.iter().map(|(key, _)| key)).finish()
    }
}

impl Options {
    /// Whether no option is left.
    pub fn is_empty(&self) -> bool {
        self.given.is_empty()
    }

    /// An option's value, without taking it.
    pub fn get(&self, key: &str) -> Option<&str> {
        self.given.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }

    /// Takes an option as it was written.
    pub fn take(&mut self, key: &str) -> Option<String> {
        self.asked.push(key.to_owned());
        let index = self.given.iter().position(|(name, _)| name == key)?;
        Some(self.given.remove(index).1)
    }

    /// Takes an option that has no default.
    pub fn require(&mut self, key: &str) -> Result<String> {
        self.take(key).ok_or_else(|| {
            let error = invalid(format!("option \"{key}\" is required"));
            match nearest(key, self.given.iter().map(|(name, _)| name.as_str())) {
                Some(name) => {
                    error.with_hint(format!("Perhaps \"{name}\" is a misspelling of it."))
                }
                None => error,
            }
        })
    }

    /// Takes a boolean, in any of the spellings that SQL allows.
    pub fn take_bool(&mut self, key: &str) -> Result<Option<bool>> {
        self.take_with(key, "true or false", |value| text::parse_boolean(value).ok())
    }

    /// Takes a whole number that is not negative.
    pub fn take_u64(&mut self, key: &str) -> Result<Option<u64>> {
        self.take_with(key, "a whole number, zero or more", |value| value.trim().parse().ok())
    }

    /// Takes an interval such as `'5 seconds'`. A day is 24 hours; months have no fixed length and
    /// are refused.
    pub fn take_duration(&mut self, key: &str) -> Result<Option<Duration>> {
        let expected =
            "a length of time in days or smaller units, such as '5 seconds' or '30 days'";
        self.take_with(key, expected, |value| {
            let interval = text::parse_interval(value).ok().filter(|it| it.months == 0)?;
            let nanos = i128::from(interval.days) * i128::from(NANOS_PER_DAY)
                + i128::from(interval.nanoseconds);
            u64::try_from(nanos / 1000).ok().map(Duration::from_micros)
        })
    }

    /// Takes one of a few words, in either case, and gives the value that goes with it.
    pub fn take_choice<T: Clone>(&mut self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        let words: Vec<_> = choices.iter().map(|(word, _)| format!("'{word}'")).collect();
        self.take_with(key, &format!("one of {}", words.join(", ")), |value| {
            let choice = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(value));
            choice.map(|(_, meaning)| meaning.clone())
        })
    }

    /// Takes an option that `parse` understands. `expected` completes the hint "Use …".
    pub fn take_with<T>(
        &mut self,
        key: &str,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>> {
        let Some(value) = self.take(key) else { return Ok(None) };
        parse(&value).map(Some).ok_or_else(|| {
            invalid(format!("invalid value for option \"{key}\": \"{value}\""))
                .with_hint(format!("Use {expected}."))
        })
    }

    /// The options that were not taken, for another layer to understand.
    #[doc(hidden)]
    pub fn into_remaining(self) -> Vec<(String, String)> {
        self.given
    }

    /// Fails if an option is left: it is unknown, or was given twice.
    #[doc(hidden)]
    pub fn finish(mut self) -> Result<()> {
        let Some((key, _)) = self.given.first() else { return Ok(()) };
        if self.asked.contains(key) {
            let message = format!("option \"{key}\" specified more than once");
            return Err(Error::new(SqlState::SYNTAX_ERROR, message));
        }
        self.asked.sort();
        self.asked.dedup();
        let hint = match nearest(key, self.asked.iter().map(String::as_str)) {
            Some(name) => format!("Perhaps you meant \"{name}\"."),
            None if self.asked.is_empty() => "No options apply here.".to_owned(),
            None => format!("The options here are: {}.", self.asked.join(", ")),
        };
        Err(invalid(format!("unrecognized option \"{key}\"")).with_hint(hint))
    }
}

/// The candidate that `word` is most likely a misspelling of, if any is close: at most one edit
/// for every three characters.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let edits = word.len().div_ceil(3);
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(word.len()) <= edits)
        .map(|candidate| (strsim::osa_distance(&word, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= edits)
        .min()
        .map(|(_, candidate)| candidate)
}

fn invalid(message: String) -> Error {
    Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
}

//! `WITH (…)` lists.
//!
//! Whoever understands a list takes the options it knows, each parsed to its type, and then calls
//! [`Options::finish`]. What is left over is a mistake, and since the list remembers what it was
//! asked for, it can suggest the name that was meant without a separate table of valid names.

use std::fmt;
use std::ops::Range;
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
    /// What is shown in place of a secret.
    #[doc(hidden)]
    pub const MASK: &str = "********";

    /// Whether the value of the option `key` must never be shown. `password_env` and
    /// `password_file` only say where a secret is.
    pub fn is_secret(key: &str) -> bool {
        const SIGNS: &[&str] = &[
            "password",
            "passwd",
            "passphrase",
            "secret",
            "token",
            "credential",
            "api_key",
            "private_key",
            "key.pem",
            "user.info",
            "jaas",
            "oauthbearer.config",
        ];
        let key = key.to_ascii_lowercase();
        !key.ends_with("_env") && !key.ends_with("_file") && SIGNS.iter().any(|s| key.contains(s))
    }

    /// Where `value`, a URL or a connection string, has passwords, in order.
    ///
    /// People paste passwords without escaping them, so this errs towards taking too much.
    #[doc(hidden)]
    pub fn passwords_in(value: &str) -> Vec<Range<usize>> {
        let user_info = value.find("://").and_then(|scheme| {
            let user = scheme + "://".len();
            let end = user + value[user..].rfind('@')?;
            Some(user + value[user..end].find(':')? + 1..end)
        });
        let mut found = Vec::from_iter(user_info);
        // `pass` is Redis's word, in the URL of a Unix socket.
        let (lower, words) = (value.to_ascii_lowercase(), ["password", "?pass", "&pass"]);
        for (at, word) in words.into_iter().flat_map(|word| lower.match_indices(word)) {
            let Some(rest) = value[at + word.len()..].trim_start().strip_prefix('=') else {
                continue;
            };
            let rest = rest.trim_start();
            let length = match rest.strip_prefix('\'') {
                Some(quoted) => quoted.rfind('\'').map(|end| end + 2),
                None if value.contains("://") => rest.find('&'),
                None => rest.find(char::is_whitespace),
            };
            let start = value.len() - rest.len();
            found.push(start..start + length.unwrap_or(rest.len()));
        }
        found.retain(|range| !range.is_empty());
        found.sort_by_key(|range| range.start);
        found.dedup_by(|later, earlier| {
            let overlaps = later.start <= earlier.end;
            if overlaps {
                earlier.end = earlier.end.max(later.end);
            }
            overlaps
        });
        found
    }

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
    pub fn into_remaining(self) -> Vec<(String, String)> {
        self.given
    }

    /// Fails if an option is left: it is unknown, or was given twice.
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

/// `value` with the passwords of a URL or connection string masked. Other text stays as it is.
pub fn mask_url(value: &str) -> String {
    let mut masked = value.to_owned();
    for password in Options::passwords_in(value).into_iter().rev() {
        masked.replace_range(password, Options::MASK);
    }
    masked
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

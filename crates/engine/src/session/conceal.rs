//! Keeps passwords out of what is said about a statement.
//!
//! A syntax error quotes the text at fault, which in a statement that did not parse may be any part
//! of a password. Its position is enough for the client, who has the text.

use freshet_types::{Error, Options};

const QUOTE: &str = " at or near \"";

/// What comes before a secret: the word for one, or the start of a URL.
const SIGNS: [&str; 3] = ["password", "secret", "://"];

/// Whether `text` looks as though a secret is written in it.
#[doc(hidden)]
pub fn may_hold_secret(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    // A literal after CREATE USER is a password, even if its keyword is misspelt.
    let defines_role = |(at, _): (usize, &str)| {
        let mut words = text[at..].split_whitespace().skip(1);
        matches!(words.next(), Some("role" | "user"))
    };
    let has_options = text.contains("connector") || text.contains("alter");
    SIGNS.iter().any(|sign| text.contains(sign))
        || (has_options && text.split(['=', ',', '(', '\'']).any(Options::is_secret))
        || (text.contains('\'')
            && text.match_indices("create").chain(text.match_indices("alter")).any(defines_role))
}

/// The `error` from parsing `script`, without its quotation if that may be part of a secret.
pub(super) fn conceal(script: &str, error: Error) -> Error {
    let Some((problem, quoted)) = error.message().split_once(QUOTE) else { return error };
    let before: String = script.chars().take(error.position().unwrap_or(usize::MAX)).collect();
    if !may_hold_secret(&format!("{before} {quoted}")) {
        return error;
    }
    let mut concealed = Error::new(error.state(), problem);
    if let Some(hint) = error.hint() {
        concealed = concealed.with_hint(hint);
    }
    error.position().into_iter().fold(concealed, Error::at)
}

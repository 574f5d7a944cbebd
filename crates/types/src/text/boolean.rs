//! `boolean`.

use super::invalid_text;
use super::scan::trim;
use crate::Result;

/// Each word, how much of its start is enough to tell it from the others, and its meaning.
const WORDS: [(&str, usize, bool); 8] = [
    ("true", 1, true),
    ("false", 1, false),
    ("1", 1, true),
    ("0", 1, false),
    ("yes", 1, true),
    ("no", 1, false),
    ("on", 2, true),
    ("off", 2, false),
];

/// Reads `true`, `yes`, `on`, `1`, their opposites, or an unambiguous start of one, in any case.
pub fn parse_boolean(input: &str) -> Result<bool> {
    parse(input.as_bytes())
}

pub(super) fn parse(input: &[u8]) -> Result<bool> {
    let text = trim(input);
    let meaning = WORDS.iter().find_map(|&(word, enough, meaning)| {
        let start = word.as_bytes().get(..text.len())?;
        (text.len() >= enough && start.eq_ignore_ascii_case(text)).then_some(meaning)
    });
    meaning.ok_or_else(|| invalid_text("boolean", input))
}

//! PostgreSQL's regular expressions and their flags, in the syntax of Rust's `regex`.
//!
//! Only what the two read differently is rewritten. Letters are those of Unicode, as in a
//! PostgreSQL database with a UTF-8 locale.

use std::iter::Peekable;
use std::str::Chars;

use freshet_types::{Error, Result, SqlState};
use regex_automata::util::syntax;
use regex_automata::{MatchKind, meta};

use super::search::Pattern;

/// The most memory that one compiled expression may take.
const MAX_COMPILED_BYTES: usize = 10 << 20;

/// The flags of a call, or those at the start of a pattern. Of two that clash, the last one holds.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Flags {
    pub is_global: bool,
    ignores_case: bool,
    /// `.` and `[^…]` do not match a line break.
    stops_at_lines: bool,
    /// `^` and `$` match at one.
    anchors_at_lines: bool,
    /// White space and comments mean nothing.
    is_expanded: bool,
    is_literal: bool,
}

impl Flags {
    /// These, and then those that `letters` name.
    pub fn and(mut self, letters: &str) -> Result<Self> {
        for letter in letters.chars() {
            match letter {
                'g' => self.is_global = true,
                'c' | 'i' => self.ignores_case = letter == 'i',
                't' | 'x' => self.is_expanded = letter == 'x',
                'q' => self.is_literal = true,
                'm' | 'n' | 'p' | 's' | 'w' => {
                    self.stops_at_lines = matches!(letter, 'm' | 'n' | 'p');
                    self.anchors_at_lines = matches!(letter, 'm' | 'n' | 'w');
                }
                'b' | 'e' => return Err(unsupported(&format!("the option \"{letter}\" is"))),
                _ => {
                    let message = format!("invalid regular expression option: \"{letter}\"");
                    return Err(Error::new(SqlState::INVALID_PARAMETER_VALUE, message));
                }
            }
        }
        Ok(self)
    }
}

/// Compiles a pattern in PostgreSQL's syntax. With `only_tests`, nobody asks where a match ends.
pub fn compile(written: &str, mut flags: Flags, only_tests: bool) -> Result<Pattern> {
    let invalid = |reason: &str| {
        let message = format!("invalid regular expression: {written}");
        Error::new(SqlState::INVALID_REGULAR_EXPRESSION, message).with_detail(reason)
    };
    let mut pattern = written;
    if !flags.is_literal {
        if let Some(literal) = pattern.strip_prefix("***=") {
            (pattern, flags.is_literal) = (literal, true);
        } else if let Some((letters, rest)) =
            pattern.strip_prefix("(?").and_then(|rest| rest.split_once(')'))
            && letters.bytes().all(|letter| letter.is_ascii_alphabetic())
        {
            (pattern, flags) = (rest, flags.and(letters).map_err(|it| invalid(it.message()))?);
        }
    }
    let (translated, may_stop_short) = translate(pattern, flags)?;
    let options = syntax::Config::new()
        .case_insensitive(flags.ignores_case)
        .dot_matches_new_line(!flags.stops_at_lines)
        .multi_line(flags.anchors_at_lines);
    let build = |kind: MatchKind| {
        let config = meta::Config::new().match_kind(kind).nfa_size_limit(Some(MAX_COMPILED_BYTES));
        meta::Builder::new().configure(config).syntax(options).build(&translated).map_err(|error| {
            let too_large =
                || format!("It is over the size limit of {} MB.", MAX_COMPILED_BYTES >> 20);
            let reason = error.syntax_error().map_or_else(too_large, ToString::to_string);
            invalid(reason.lines().last().unwrap_or_default())
        })
    };
    let first = build(MatchKind::LeftmostFirst)?;
    let longest = (may_stop_short && !only_tests).then(|| build(MatchKind::All)).transpose()?;
    Ok(Pattern { first, longest })
}

/// Also tells whether the longest match is wanted and may not be the first that is met. That takes
/// a choice, between alternatives or of how often a group comes, and no quantifier that is lazy.
fn translate(pattern: &str, flags: Flags) -> Result<(String, bool)> {
    let (mut out, mut rest) = (String::new(), pattern.chars().peekable());
    let (mut has_choice, mut is_lazy) = (false, false);
    while let Some(character) = rest.next() {
        match (character, rest.peek()) {
            ('|', _) | (')', Some('?' | '*' | '+' | '{')) => has_choice = true,
            ('?' | '*' | '+' | '}', Some('?')) => is_lazy = true,
            _ => {}
        }
        match character {
            _ if flags.is_literal => push_literal(character, &mut out),
            '\\' => escape(&mut rest, &mut out)?,
            '[' => bracket(&mut rest, flags, &mut out)?,
            '(' if rest.next_if_eq(&'?').is_some() => match rest.next() {
                Some('=' | '!' | '<') => return Err(unsupported("look-ahead and look-behind are")),
                Some('#') => drop(rest.find(|it| *it == ')')),
                other => out.extend(['(', '?'].into_iter().chain(other)),
            },
            '{' if !rest.peek().is_some_and(char::is_ascii_digit) => out.push_str(r"\{"),
            '#' if flags.is_expanded => drop(rest.find(|it| *it == '\n')),
            _ if flags.is_expanded && character.is_ascii_whitespace() => {}
            _ => out.push(character),
        }
    }
    Ok((out, has_choice && !is_lazy))
}

/// Appends what matches only `character`, in brackets too.
fn push_literal(character: char, out: &mut String) {
    if character.is_ascii_punctuation() {
        out.push_str(&format!(r"\x{:02x}", u32::from(character)));
    } else {
        out.push(character);
    }
}

/// Translates what follows a backslash.
fn escape(rest: &mut Peekable<Chars>, out: &mut String) -> Result<()> {
    let known = match rest.next() {
        Some('d') => "[0-9]",
        Some('D') => "[^0-9]",
        Some('y') => r"\b",
        Some('Y') => r"\B",
        Some('m') => r"\b{start}",
        Some('M') => r"\b{end}",
        Some('Z') => r"\z",
        Some('b') => r"\x08",
        Some('B') => r"\\",
        Some('e') => r"\x1b",
        // All the digits that follow count, where Rust would take two.
        Some('x') => {
            out.push_str(r"\x{");
            out.extend(std::iter::from_fn(|| rest.next_if(char::is_ascii_hexdigit)));
            "}"
        }
        Some('0'..='9') => return Err(unsupported("back-references and octal escapes are")),
        Some(plain) if !plain.is_ascii_alphanumeric() => {
            push_literal(plain, out);
            return Ok(());
        }
        other => {
            out.extend(['\\'].into_iter().chain(other));
            return Ok(());
        }
    };
    out.push_str(known);
    Ok(())
}

/// Translates what follows a `[`. In Rust, brackets nest and `&&` and `~~` are operators there.
fn bracket(rest: &mut Peekable<Chars>, flags: Flags, out: &mut String) -> Result<()> {
    let is_negated = rest.next_if_eq(&'^').is_some();
    let skips_lines = is_negated && flags.stops_at_lines;
    out.push_str(if skips_lines { r"[[^\n]&&" } else { "" });
    out.push_str(if is_negated { "[^" } else { "[" });
    let start = out.len();
    while let Some(character) = rest.next() {
        match character {
            ']' if out.len() > start => {
                out.push_str(if skips_lines { "]]" } else { "]" });
                break;
            }
            '[' if rest.next_if_eq(&':').is_some() => {
                let class: String = rest.by_ref().take_while(|it| *it != ']').collect();
                match class.as_str() {
                    "<:" | ">:" => {
                        let error = unsupported("[[:<:]] and [[:>:]] are");
                        return Err(error.with_hint(r"Use \m and \M."));
                    }
                    "alpha:" => out.push_str(r"\p{Alphabetic}"),
                    "alnum:" => out.push_str(r"[\p{Alphabetic}0-9]"),
                    "lower:" => out.push_str(r"\p{Lowercase}"),
                    "upper:" => out.push_str(r"\p{Uppercase}"),
                    "word:" => out.push_str(r"\w"),
                    "ascii:" | "blank:" | "cntrl:" | "digit:" | "graph:" | "print:" | "punct:"
                    | "space:" | "xdigit:" => out.extend(["[:", &class, "]"]),
                    // Rust would take an unknown name for its letters; this it refuses.
                    _ => out.push_str(r"\p{unknown class}"),
                }
            }
            '[' if matches!(rest.peek(), Some('.' | '=')) => {
                return Err(unsupported("collating elements are"));
            }
            '\\' => escape(rest, out)?,
            '[' | ']' | '&' | '~' => out.extend(['\\', character]),
            '-' if out.len() == start || out.ends_with('-') => out.push_str(r"\x2d"),
            _ => out.push(character),
        }
    }
    Ok(())
}

fn unsupported(what_is: &str) -> Error {
    Error::unsupported(format!("{what_is} not supported in regular expressions"))
}

//! `LIKE`, `SIMILAR TO`, and the operators and functions of regular expressions.
//!
//! DataFusion does the matching for `LIKE`, and knows only the backslash as an escape. The others
//! run on Rust's `regex-automata`, in time linear in the text. So patterns are translated on the way.

mod call;
mod functions;
mod quantified;
mod search;
mod syntax;

use datafusion::logical_expr::{Expr, Like, Operator};
use freshet_types::{Error, Result, SqlState, SqlType};

pub(super) use self::functions::{FUNCTIONS, all_matches};
pub(crate) use self::quantified::{is_matching, quantified};
use super::builtin::apply;
use super::kernel::{strict_text, strings};
use super::operators::{no_operator, not};
use super::{Coercion, Operand};

/// `subject [I]LIKE pattern [ESCAPE escape]`.
pub(crate) fn like(
    subject: Operand,
    pattern: Operand,
    escape: Option<&str>,
    ignores_case: bool,
) -> Result<Operand> {
    let [subject, pattern] = texts(subject, if ignores_case { "~~*" } else { "~~" }, pattern)?;
    let escape = Operand::text(escape.unwrap_or("\\"));
    let pattern = translate("like_escape", pattern, escape, like_pattern)?;
    let (subject, pattern) = (subject.into_expr()?.into(), pattern.into_expr()?.into());
    Ok(Operand::boolean(Expr::Like(Like::new(false, subject, pattern, None, ignores_case))))
}

/// `subject SIMILAR TO pattern [ESCAPE escape]`.
pub(crate) fn similar(subject: Operand, pattern: Operand, escape: Option<&str>) -> Result<Operand> {
    let [subject, pattern] = texts(subject, "~", pattern)?;
    let escape = Operand::text(escape.unwrap_or("\\"));
    regex(subject, Operator::RegexMatch, similar_to_regex(pattern, escape)?)
}

/// `~`, `~*`, `!~` or `!~*`.
pub(super) fn regex(subject: Operand, operator: Operator, pattern: Operand) -> Result<Operand> {
    let sides = texts(subject, &operator.to_string(), pattern)?;
    let ignores_case = matches!(operator, Operator::RegexIMatch | Operator::RegexNotIMatch);
    let test = functions::is_match(sides, ignores_case)?;
    if matches!(operator, Operator::RegexMatch | Operator::RegexIMatch) {
        Ok(test)
    } else {
        not(test)
    }
}

fn texts(subject: Operand, symbol: &str, pattern: Operand) -> Result<[Operand; 2]> {
    if ![&subject, &pattern].iter().all(|side| side.converts_to(&SqlType::Text, Coercion::Implicit))
    {
        return Err(no_operator(&subject, symbol, &pattern));
    }
    Ok([subject.coerce(&SqlType::Text)?, pattern.coerce(&SqlType::Text)?])
}

fn translate(
    name: &'static str,
    pattern: Operand,
    escape: Operand,
    rewrite: fn(&str, Option<char>, &mut String) -> Result<()>,
) -> Result<Operand> {
    apply(name, [pattern, escape], SqlType::Text, move |columns| {
        let mut rewritten = String::new();
        strict_text(columns[0].len(), columns, |row, out| {
            let mut escapes = strings(&columns[1]).value(row).chars();
            let (escape, None) = (escapes.next(), escapes.next()) else {
                return Err(Error::new(SqlState::INVALID_ESCAPE_SEQUENCE, "invalid escape string")
                    .with_hint("Give one character, or none."));
            };
            rewritten.clear();
            rewrite(strings(&columns[0]).value(row), escape, &mut rewritten)?;
            out.extend_from_slice(rewritten.as_bytes());
            Ok(true)
        })
    })
}

fn like_pattern(pattern: &str, escape: Option<char>, out: &mut String) -> Result<()> {
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => {
                out.extend(['\\'].into_iter().chain(characters.next()))
            }
            '\\' => out.push_str("\\\\"),
            _ => out.push(character),
        }
    }
    check_like_pattern(out)
}

/// Arrow would take a backslash at the end for itself.
fn check_like_pattern(pattern: &str) -> Result<()> {
    if (pattern.len() - pattern.trim_end_matches('\\').len()) % 2 == 1 {
        let message = "LIKE pattern must not end with escape character";
        return Err(Error::new(SqlState::INVALID_ESCAPE_SEQUENCE, message));
    }
    Ok(())
}

fn similar_to_regex(pattern: Operand, escape: Operand) -> Result<Operand> {
    translate("similar_to_escape", pattern, escape, similar_pattern)
}

/// Escaped double quotes part the pattern in three, and `substring` gives what the middle matches.
/// The first part matches as little as it can.
fn similar_pattern(pattern: &str, escape: Option<char>, out: &mut String) -> Result<()> {
    out.push_str("^(?:");
    let marker = escape.map(|escape| format!("{escape}\""));
    let is_parted = marker.is_some_and(|marker| pattern.contains(&marker));
    let mut characters = pattern.chars().peekable();
    let (mut open_brackets, mut markers) = (0_usize, 0);
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => match characters.next() {
                Some('"') if open_brackets == 0 => {
                    out.push_str(if markers == 0 { ")(" } else { ")(?:" });
                    markers += 1;
                }
                escaped => out.extend(escaped.into_iter().flat_map(|it| ['\\', it])),
            },
            '\\' => out.push_str("\\\\"),
            '%' if open_brackets == 0 => {
                out.push_str(if is_parted && markers == 0 { ".*?" } else { ".*" });
            }
            '_' if open_brackets == 0 => out.push('.'),
            // A `]` that comes first in a class is a member of it.
            '[' if open_brackets == 0 => {
                open_brackets = 1;
                out.push('[');
                for first in ['^', ']'] {
                    out.extend(characters.next_if(|next| *next == first && Some(first) != escape));
                }
            }
            '(' if open_brackets == 0 => out.push_str("(?:"),
            '.' | '^' | '$' if open_brackets == 0 => out.extend(['\\', character]),
            _ => {
                open_brackets += usize::from(character == '[');
                open_brackets = open_brackets.saturating_sub(usize::from(character == ']'));
                out.push(character);
            }
        }
    }
    out.push_str(")$");
    Ok(())
}

//! `LIKE`, `SIMILAR TO` and the regular expression operators.
//!
//! DataFusion does the matching. It knows only the backslash as an escape, takes the pattern of
//! `SIMILAR TO` for a regular expression, and reads those in Rust's syntax,
//! so patterns are translated on the way.

use datafusion::logical_expr::{Expr, Like, Operator, binary_expr};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::builtin::{apply, strict_text, strings};
use super::operators::no_operator;
use super::{Coercion, Operand, library};

/// `subject [I]LIKE pattern [ESCAPE escape]`.
pub(crate) fn like(
    subject: Operand,
    pattern: Operand,
    escape: Option<&str>,
    ignores_case: bool,
) -> Result<Operand> {
    let (subject, mut pattern) = texts(subject, if ignores_case { "~~*" } else { "~~" }, pattern)?;
    if let Some(escape) = escape {
        pattern = translate("like_escape", pattern, escape, like_pattern)?;
    }
    let like = Like::new(false, subject.into(), pattern.into_expr()?.into(), None, ignores_case);
    Ok(Operand::boolean(Expr::Like(like)))
}

/// `subject SIMILAR TO pattern [ESCAPE escape]`.
pub(crate) fn similar(subject: Operand, pattern: Operand, escape: Option<&str>) -> Result<Operand> {
    let (subject, pattern) = texts(subject, "~", pattern)?;
    let regex = translate("similar_to_escape", pattern, escape.unwrap_or("\\"), similar_pattern)?;
    Ok(Operand::boolean(binary_expr(subject, Operator::RegexMatch, regex.into_expr()?)))
}

/// `~`, `~*`, `!~` or `!~*`.
pub(super) fn regex(subject: Operand, operator: Operator, pattern: Operand) -> Result<Operand> {
    let (subject, pattern) = texts(subject, &operator.to_string(), pattern)?;
    Ok(Operand::boolean(binary_expr(subject, operator, rust_regex(pattern)?.into_expr()?)))
}

/// Calls one of DataFusion's `regexp_` functions, which all take their pattern second.
pub(super) fn regex_function(name: &str, mut arguments: Vec<Operand>) -> Result<Operand> {
    if let Some(pattern) = arguments.get_mut(1) {
        *pattern = rust_regex(pattern.clone())?;
    }
    if let Some(replacement) = arguments.get_mut(2).filter(|_| name == "regexp_replace") {
        *replacement =
            translate("regexp_replacement", replacement.clone(), "", replacement_pattern)?;
    }
    library::call(name, arguments)
}

/// A regular expression in the syntax of Rust's `regex`.
pub(super) fn rust_regex(pattern: Operand) -> Result<Operand> {
    translate("regexp", pattern, "", regex_pattern)
}

fn texts(subject: Operand, symbol: &str, pattern: Operand) -> Result<(Expr, Operand)> {
    if ![&subject, &pattern].iter().all(|side| side.converts_to(&SqlType::Text, Coercion::Implicit))
    {
        return Err(no_operator(&subject, symbol, &pattern));
    }
    Ok((subject.coerce(&SqlType::Text)?.into_expr()?, pattern.coerce(&SqlType::Text)?))
}

fn translate(
    name: &'static str,
    pattern: Operand,
    escape: &str,
    rewrite: fn(&str, Option<char>, &mut String),
) -> Result<Operand> {
    if escape.chars().count() > 1 {
        return Err(Error::new(SqlState::INVALID_ESCAPE_SEQUENCE, "invalid escape string")
            .with_hint("Give one character, or none."));
    }
    apply(name, [pattern, Operand::text(escape)], SqlType::Text, move |columns| {
        let mut rewritten = String::new();
        strict_text(columns[0].len(), columns, |row, out| {
            rewritten.clear();
            let escape = strings(&columns[1]).value(row).chars().next();
            rewrite(strings(&columns[0]).value(row), escape, &mut rewritten);
            out.extend_from_slice(rewritten.as_bytes());
            Ok(true)
        })
    })
}

fn like_pattern(pattern: &str, escape: Option<char>, out: &mut String) {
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
}

fn similar_pattern(pattern: &str, escape: Option<char>, out: &mut String) {
    out.push_str("(?s)^(?:");
    let mut characters = pattern.chars();
    let mut open_brackets = 0_usize;
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => {
                out.extend(['\\'].into_iter().chain(characters.next()))
            }
            '\\' => out.push_str("\\\\"),
            '%' if open_brackets == 0 => out.push_str(".*"),
            '_' if open_brackets == 0 => out.push('.'),
            '.' | '^' | '$' if open_brackets == 0 => out.extend(['\\', character]),
            _ => {
                open_brackets += usize::from(character == '[');
                open_brackets = open_brackets.saturating_sub(usize::from(character == ']'));
                out.push(character);
            }
        }
    }
    out.push_str(")$");
}

/// Rewrites what both syntaxes have but read differently. In PostgreSQL, `.` matches a newline.
fn regex_pattern(pattern: &str, _: Option<char>, out: &mut String) {
    if pattern.contains('.') {
        out.push_str("(?s)");
    }
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match (character == '\\').then(|| characters.next()).flatten() {
            None => out.push(character),
            Some('y') => out.push_str(r"\b"),
            Some('Y') => out.push_str(r"\B"),
            Some('m') => out.push_str(r"\b{start}"),
            Some('M') => out.push_str(r"\b{end}"),
            Some('Z') => out.push_str(r"\z"),
            Some('b') => out.push_str(r"\x08"),
            Some('B') => out.push_str(r"\\"),
            Some(plain @ ('<' | '>')) => out.push(plain),
            Some(other) => out.extend(['\\', other]),
        }
    }
}

fn replacement_pattern(replacement: &str, _: Option<char>, out: &mut String) {
    let mut characters = replacement.chars().peekable();
    while let Some(character) = characters.next() {
        let escaped =
            characters.next_if(|next| character == '\\' && matches!(next, '1'..='9' | '&' | '\\'));
        match (character, escaped) {
            ('$', _) => out.push_str("$$"),
            (_, Some('&')) => out.push_str("${0}"),
            (_, Some(group @ '1'..='9')) => out.extend(['$', '{', group, '}']),
            // A group that is always empty keeps DataFusion from joining it with a digit after it.
            ('\\', _) => out.push_str(r"\${none}"),
            _ => out.push(character),
        }
    }
}

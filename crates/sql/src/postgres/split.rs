//! Splitting a value into an array of its parts: text at the matches of a regular expression, and a
//! JSON array into its elements. The functions that return such parts as a set unnest these arrays.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ListBuilder, StringBuilder};
use datafusion::functions::regex::compile_regex;
use freshet_types::{Error, Result, SqlState, SqlType};
use serde_json::value::RawValue;

use super::builtin::{LastParsed, apply, strings};
use super::functions::no_function;
use super::types::array_of;
use super::{Coercion, Operand, json, pattern};

/// The functions that return a set, and the type that each takes apart and that of its parts.
static SETS: [(&str, SqlType, SqlType); 5] = [
    ("regexp_split_to_table", SqlType::Text, SqlType::Text),
    ("json_array_elements", SqlType::Json, SqlType::Json),
    ("json_array_elements_text", SqlType::Json, SqlType::Text),
    ("jsonb_array_elements", SqlType::Jsonb, SqlType::Jsonb),
    ("jsonb_array_elements_text", SqlType::Jsonb, SqlType::Text),
];

/// Whether `name` is one of the functions here that return a set.
pub(super) fn returns_set(name: &str) -> bool {
    SETS.iter().any(|(known, ..)| *known == name)
}

/// What the function `name` calls its column in `FROM`, if it has a name of its own for it.
pub(crate) fn column_name(name: &str) -> Option<&'static str> {
    SETS.iter()
        .any(|(known, whole, _)| *known == name && *whole != SqlType::Text)
        .then_some("value")
}

/// The array of the rows of `name(arguments)`, and the type of its elements.
pub(super) fn rows(name: &str, arguments: Vec<Operand>) -> Result<(Operand, SqlType)> {
    let fitting = SETS.iter().find(|(known, whole, _)| {
        let counts = if *whole == SqlType::Text { 2..=3 } else { 1..=1 };
        *known == name
            && counts.contains(&arguments.len())
            && arguments.iter().all(|argument| argument.converts_to(whole, Coercion::Implicit))
    });
    let Some((name, whole, part)) = fitting else { return Err(no_function(name, &arguments)) };
    let arguments = arguments.into_iter().map(|it| it.coerce(whole)).collect::<Result<_>>()?;
    let array = match whole {
        SqlType::Text => at_matches(name, arguments)?,
        _ => apply(name, arguments, array_of(part.clone())?, move |columns| {
            elements(columns, *part == SqlType::Text)
        })?,
    };
    Ok((array, part.clone()))
}

/// `name(text, pattern [, flags])`: the parts of the text between the matches of the pattern.
pub(super) fn at_matches(name: &'static str, mut arguments: Vec<Operand>) -> Result<Operand> {
    if let Some(pattern) = arguments.get_mut(1) {
        *pattern = pattern::rust_regex(pattern.clone())?;
    }
    apply(name, arguments, array_of(SqlType::Text)?, move |columns| {
        let (texts, patterns) = (strings(&columns[0]), strings(&columns[1]));
        let mut last_by_case = [LastParsed::new(), LastParsed::new()];
        lists(columns, |row, parts| {
            let flags = columns.get(2).map_or("", |flags| strings(flags).value(row));
            let ignores_case = ignores_case(name, flags)?;
            let last = &mut last_by_case[usize::from(ignores_case)];
            let regex = last.get(patterns.value(row), |pattern| {
                compile_regex(pattern, ignores_case.then_some("i")).map_err(|_| invalid(pattern))
            })?;
            let (text, mut start) = (texts.value(row), 0);
            for found in regex.find_iter(text) {
                // An empty match does not split at either end, nor right after another match.
                if found.start() < text.len() && found.end() > start {
                    parts.append_value(&text[start..found.start()]);
                    start = found.end();
                }
            }
            parts.append_value(&text[start..]);
            Ok(())
        })
    })
}

/// Reads the flags of a regular expression. Of `c` and `i`, the last one holds.
fn ignores_case(function: &str, flags: &str) -> Result<bool> {
    let bad = |message| Err(Error::new(SqlState::INVALID_PARAMETER_VALUE, message));
    flags.chars().try_fold(false, |so_far, flag| match flag {
        'c' | 'i' => Ok(flag == 'i'),
        's' | 't' => Ok(so_far),
        'g' => bad(format!("{function}() does not support the \"global\" option")),
        'b' | 'e' | 'm' | 'n' | 'p' | 'q' | 'w' | 'x' => Err(Error::unsupported(format!(
            "the regular expression option \"{flag}\" is not supported in {function}()"
        ))),
        _ => bad(format!("invalid regular expression option: \"{flag}\"")),
    })
}

fn invalid(pattern: &str) -> Error {
    let message = format!("invalid regular expression: {}", pattern.trim_start_matches("(?s)"));
    Error::new(SqlState::INVALID_REGULAR_EXPRESSION, message)
        .with_hint("Back-references and look-around are not supported.")
}

/// The elements of JSON arrays as they are written, or `as_text` as `->>` gives them.
fn elements(columns: &[ArrayRef], as_text: bool) -> Result<ArrayRef> {
    lists(columns, |row, parts| {
        let document = strings(&columns[0]).value(row);
        let elements: Vec<&RawValue> = serde_json::from_str(document).map_err(|_| {
            let found = if json::kind(document) == "object" { "an object" } else { "a scalar" };
            let message = format!("cannot extract elements from {found}");
            Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
        })?;
        for element in elements.into_iter().map(RawValue::get) {
            match json::kind(element) {
                "null" if as_text => parts.append_null(),
                "string" if as_text && element.contains('\\') => {
                    parts.append_value(unescape(element)?);
                }
                "string" if as_text => parts.append_value(element.trim_matches('"')),
                _ => parts.append_value(element),
            }
        }
        Ok(())
    })
}

/// The text of a JSON string. The type `json` admits escapes that stand for no character of text.
fn unescape(string: &str) -> Result<String> {
    match serde_json::from_str::<String>(string) {
        Ok(text) if !text.contains('\0') => Ok(text),
        _ => Err(Error::new(
            SqlState::UNTRANSLATABLE_CHARACTER,
            "unsupported Unicode escape sequence",
        )),
    }
}

/// A column of arrays of text, with what `fill(row, parts)` appends where no argument is NULL.
fn lists(
    arguments: &[ArrayRef],
    mut fill: impl FnMut(usize, &mut StringBuilder) -> Result<()>,
) -> Result<ArrayRef> {
    let mut column = ListBuilder::new(StringBuilder::new());
    for row in 0..arguments[0].len() {
        let is_valid = arguments.iter().all(|argument| argument.is_valid(row));
        if is_valid {
            fill(row, column.values())?;
        }
        column.append(is_valid);
    }
    Ok(Arc::new(column.finish()))
}

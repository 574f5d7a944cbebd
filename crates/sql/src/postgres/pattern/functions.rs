//! The `regexp_` functions, `substring` with a pattern, and the kernel of `~`.

use std::sync::Arc;

use arrow::array::{Array, ArrayBuilder, ArrayRef, ListBuilder, StringBuilder};
use arrow::datatypes::Int32Type;
use freshet_types::Result;
use freshet_types::SqlType::{self, Boolean, Integer, Text};
use regex_automata::Span;

use super::call::{Call, invalid, matching};
use super::search::{Groups, Pattern};
use super::similar_to_regex;
use crate::postgres::functions::{Overload, no_function, rewrite};
use crate::postgres::kernel::{strict, strict_bool, strict_text, strings, text_arrays};
use crate::postgres::room::{check_column, check_elements, check_value};
use crate::postgres::types::array_of;
use crate::postgres::{Coercion, Operand};

pub const FUNCTIONS: &[Overload] = &[
    rewrite("regexp_like", &[Text, Text, Text], |it| like("regexp_like", it, "")).optional(1),
    rewrite("regexp_match", &[Text, Text, Text], first_match).optional(1),
    rewrite("regexp_count", &[Text, Text, Integer, Text], count).optional(2),
    rewrite("regexp_instr", &[Text, Text, Integer, Integer, Integer, Text, Integer], position)
        .optional(5),
    rewrite("regexp_substr", &[Text, Text, Integer, Integer, Text, Integer], part).optional(4),
    rewrite("regexp_replace", &[Text, Text, Text, Text], replace).optional(1),
    rewrite("regexp_replace", &[Text, Text, Text, Integer, Integer, Text], replace).optional(2),
    rewrite("regexp_split_to_array", &[Text, Text, Text], split).optional(1),
    rewrite("substring", &[Text, Text], substring),
    rewrite("substring", &[Text, Text, Text], |mut arguments| {
        let (escape, pattern) = (arguments.remove(2), arguments.remove(1));
        substring(vec![arguments.remove(0), similar_to_regex(pattern, escape)?])
    }),
];

/// The matches from the character `start` on, counted from 1. Unlike in Rust, an empty match may
/// come right after another match.
fn matches(regex: &Pattern, text: &str, start: usize) -> impl Iterator<Item = Span> {
    let mut from = text.char_indices().map(|(at, _)| at).chain([text.len()]).nth(start - 1);
    std::iter::from_fn(move || {
        let found = regex.find(text, from?)?;
        from = match found.is_empty() {
            true => text[found.end..].chars().next().map(|next| found.end + next.len_utf8()),
            false => Some(found.end),
        };
        Some(found)
    })
}

/// Group `number` of a match, where 0 is all of it, and so is 1 in a pattern without groups.
fn group(
    regex: &Pattern,
    text: &str,
    found: Span,
    number: usize,
    groups: &mut Groups,
) -> Option<Span> {
    if number == 0 || (number == 1 && regex.group_count() == 0) {
        return Some(found);
    }
    regex.capture(text, found.start, groups).then(|| groups.get(number))?
}

/// Appends the groups of the first match from the byte `start` on, or all of it if the pattern has
/// none. Returns whether there is a match.
fn append_groups(
    regex: &Pattern,
    text: &str,
    start: usize,
    groups: &mut Groups,
    out: &mut StringBuilder,
) -> Result<bool> {
    let (is_match, count) = (regex.capture(text, start, groups), regex.group_count());
    for number in (count.min(1)..=count).filter(|_| is_match) {
        out.append_option(groups.get(number).map(|group| &text[group]));
        check_column(out.values_slice().len())?;
    }
    Ok(is_match)
}

/// `text ~ pattern`, or `~*`.
pub fn is_match(sides: [Operand; 2], ignores_case: bool) -> Result<Operand> {
    if ignores_case { like("~*", sides.into(), "i") } else { like("~", sides.into(), "") }
}

fn like(name: &'static str, arguments: Vec<Operand>, implied: &'static str) -> Result<Operand> {
    matching(name, arguments, 2, Boolean, move |call| test(call, implied))
}

/// Whether each text matches the pattern beside it, with these flags.
pub fn are_matches(columns: &[ArrayRef], flags: &str) -> Result<ArrayRef> {
    test(&mut Call::new("~", columns, 2), flags)
}

fn test<'a>(call: &mut Call<'a>, implied: &'a str) -> Result<ArrayRef> {
    strict_bool(call.columns, |row| {
        let text = call.text(row);
        Ok(call.pattern(row, implied)?.0.is_match(text))
    })
}

fn first_match(arguments: Vec<Operand>) -> Result<Operand> {
    matching("regexp_match", arguments, 2, array_of(Text)?, |call| {
        let mut groups = Groups::default();
        text_arrays(call.columns, |row, out| {
            let text = call.text(row);
            append_groups(call.pattern(row, "")?.0, text, 0, &mut groups, out)
        })
    })
}

/// The array of the rows of `regexp_matches`, which are arrays themselves, and their type.
pub fn all_matches(arguments: Vec<Operand>) -> Result<(Operand, SqlType)> {
    const NAME: &str = "regexp_matches";
    let are_texts = arguments.iter().all(|it| it.converts_to(&Text, Coercion::Implicit));
    if !are_texts || !(2..=3).contains(&arguments.len()) {
        return Err(no_function(NAME, &arguments));
    }
    let arguments = arguments.into_iter().map(|it| it.coerce(&Text)).collect::<Result<_>>()?;
    let rows = matching(NAME, arguments, 2, SqlType::Array(array_of(Text)?.into()), |call| {
        let mut finder = Groups::default();
        let mut sets = ListBuilder::new(ListBuilder::new(StringBuilder::new()));
        for row in 0..call.columns[0].len() {
            if call.columns.iter().all(|column| column.is_valid(row)) {
                let (text, (regex, is_global)) = (call.text(row), call.pattern(row, "")?);
                for found in matches(regex, text, 1).take(if is_global { usize::MAX } else { 1 }) {
                    let groups = sets.values().values();
                    append_groups(regex, text, found.start, &mut finder, groups)?;
                    check_elements(0, groups.len())?;
                    sets.values().append(true);
                }
            }
            sets.append(true);
        }
        Ok(Arc::new(sets.finish()))
    })?;
    Ok((rows, array_of(Text)?))
}

fn count(arguments: Vec<Operand>) -> Result<Operand> {
    matching("regexp_count", arguments, 3, Integer, |call| {
        let start = call.number(2, "start", 1);
        strict::<Int32Type>(call.columns, &Integer, |row| {
            let text = call.text(row);
            Ok(matches(call.pattern(row, "")?.0, text, start(row)?).count() as i32)
        })
    })
}

/// Reads the arguments `start` and `n`, and after the flags `subexpr`, and finds what they select.
fn selector<'a>(
    call: &Call<'a>,
) -> impl FnMut(&mut Call<'a>, usize) -> Result<Option<Span>> + use<'a> {
    let (start, nth) = (call.number(2, "start", 1), call.number(3, "n", 1));
    let number = call.number(call.flags_at + 1, "subexpr", 0);
    let mut groups = Groups::default();
    move |call, row| {
        let (text, number, (regex, _)) = (call.text(row), number(row)?, call.pattern(row, "")?);
        let found = matches(regex, text, start(row)?).nth(nth(row)? - 1);
        Ok(found.and_then(|found| group(regex, text, found, number, &mut groups)))
    }
}

fn position(arguments: Vec<Operand>) -> Result<Operand> {
    matching("regexp_instr", arguments, 5, Integer, |call| {
        let (mut select, end) = (selector(call), call.number(4, "endoption", 0));
        strict::<Int32Type>(call.columns, &Integer, |row| {
            let at = match (select(call, row)?, end(row)?) {
                (_, end @ 2..) => {
                    return Err(invalid(format!(
                        "invalid value for parameter \"endoption\": {end}"
                    )));
                }
                (None, _) => return Ok(0),
                (Some(found), 0) => found.start,
                (Some(found), _) => found.end,
            };
            Ok(call.text(row)[..at].chars().count() as i32 + 1)
        })
    })
}

fn part(arguments: Vec<Operand>) -> Result<Operand> {
    matching("regexp_substr", arguments, 4, Text, |call| {
        let mut select = selector(call);
        strict_text(call.columns[0].len(), call.columns, |row, out| {
            Ok(put(call.text(row), select(call, row)?, out))
        })
    })
}

/// `substring(text FROM pattern)`: the first group of the first match, or else all of it.
fn substring(arguments: Vec<Operand>) -> Result<Operand> {
    matching("substring", arguments, 2, Text, |call| {
        let mut groups = Groups::default();
        strict_text(call.columns[0].len(), call.columns, |row, out| {
            let (text, (regex, _)) = (call.text(row), call.pattern(row, "")?);
            let found = regex.find(text, 0);
            Ok(put(text, found.and_then(|found| group(regex, text, found, 1, &mut groups)), out))
        })
    })
}

fn put(text: &str, found: Option<Span>, out: &mut Vec<u8>) -> bool {
    found.map(|found| out.extend_from_slice(text[found].as_bytes())).is_some()
}

fn replace(arguments: Vec<Operand>) -> Result<Operand> {
    let flags_at = if arguments.get(3).and_then(Operand::ty) == Some(&Integer) { 5 } else { 3 };
    matching("regexp_replace", arguments, flags_at, Text, |call| {
        let (start, nth) = (call.number(3, "start", 1), call.number(4, "n", 0));
        let (columns, replacements) = (call.columns, strings(&call.columns[2]));
        let mut groups = Groups::default();
        strict_text(columns[0].len(), columns, |row, out| {
            let (text, (regex, is_global)) = (call.text(row), call.pattern(row, "")?);
            let nth = if columns.len() > 4 { nth(row)? } else { usize::from(!is_global) };
            let chosen = matches(regex, text, start(row)?).skip(nth.saturating_sub(1));
            let mut copied = 0;
            for found in chosen.take(if nth == 0 { usize::MAX } else { 1 }) {
                out.extend_from_slice(&text.as_bytes()[copied..found.start]);
                let mut replacement = replacements.value(row).bytes().peekable();
                let mut has_groups = false;
                while let Some(byte) = replacement.next() {
                    let is_escape =
                        |it: &u8| byte == b'\\' && matches!(it, b'1'..=b'9' | b'&' | b'\\');
                    match replacement.next_if(is_escape) {
                        Some(b'&') => out.extend_from_slice(text[found].as_bytes()),
                        Some(digit @ b'1'..=b'9') => {
                            has_groups =
                                has_groups || regex.capture(text, found.start, &mut groups);
                            put(text, groups.get((digit - b'0').into()), out);
                        }
                        _ => out.push(byte),
                    }
                    check_value(out.len())?;
                }
                copied = found.end;
            }
            out.extend_from_slice(&text.as_bytes()[copied..]);
            Ok(true)
        })
    })
}

fn split(arguments: Vec<Operand>) -> Result<Operand> {
    matching("regexp_split_to_array", arguments, 2, array_of(Text)?, |call| {
        text_arrays(call.columns, |row, parts| {
            let (text, mut start) = (call.text(row), 0);
            for found in matches(call.pattern(row, "")?.0, text, 1) {
                // An empty match does not split at either end, nor right after another match.
                if found.start < text.len() && found.end > start {
                    parts.append_value(&text[start..found.start]);
                    start = found.end;
                }
            }
            parts.append_value(&text[start..]);
            Ok(true)
        })
    })
}

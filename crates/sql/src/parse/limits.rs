//! Limits that keep any text from overflowing a stack or taking exponential time.
//!
//! Syntax trees are walked, cloned and dropped by recursion, and a flat-looking chain such as
//! `a + b + c + …` makes a tree as deep as it is long. The exact limits on a tree are checked by
//! [`depth`](super::depth) once it exists. The coarse ones here are checked on the tokens, so
//! that a tree too deep even to drop is never built.

use freshet_types::{Error, Result, SqlState};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::locate;
use super::tokens::is_one_of;

/// The longest script, in bytes.
pub const MAX_SCRIPT_BYTES: usize = 16 << 20;

/// The most tokens in a script. Each takes some hundreds of bytes, as a token and in a tree.
pub const MAX_TOKENS: usize = 3_000_000;

/// The deepest nesting of parentheses and brackets.
pub const MAX_NESTING: usize = 128;

/// How deep calls, casts, `CASE`s, comparisons and the like may nest. DataFusion takes time cubic
/// in this to work out the names and types of the parts.
pub const MAX_DEPTH: usize = 128;

/// The longest chain of arithmetic operators and `||`. Its tree is as deep as it is long.
pub const MAX_CHAIN: usize = 2_000;

/// The longest chain of `AND`, or of `OR`.
pub const MAX_CONNECTIVES: usize = 10_000;

/// The most `FROM` items in one statement, and also the most set operations.
pub const MAX_RELATIONS: usize = 1_000;

/// How deep sqlparser may recurse. A level of nesting takes up to three calls.
pub(super) const MAX_RECURSION: usize = 4 * MAX_NESTING;

/// The most tokens in one item of a list, counting only the longest item of any list within it.
/// No tree is deeper than this, set operations aside.
const MAX_ITEM_TOKENS: usize = 100_000;

/// How many steps parsing may take for a statement of `tokens`, backtracking included.
pub(super) fn step_budget(tokens: usize) -> usize {
    tokens.saturating_mul(16).saturating_add(100_000)
}

pub(super) fn check_size(script: &str) -> Result<()> {
    match script.len() {
        ..=MAX_SCRIPT_BYTES => Ok(()),
        _ => Err(too_long(format_args!("{} MiB", MAX_SCRIPT_BYTES >> 20))),
    }
}

/// The error for a script that is longer than `most`.
pub(super) fn too_long(most: impl std::fmt::Display) -> Error {
    Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, format!("query text is longer than {most}"))
        .with_hint("Send the statements one at a time, and use COPY for many rows.")
}

/// The error for a statement that `has` too much of something.
pub(crate) fn too_complex(has: impl std::fmt::Display) -> Error {
    Error::new(SqlState::STATEMENT_TOO_COMPLEX, format!("statement is too complex: it has {has}"))
}

/// The error for an expression that is too deep.
pub(crate) fn too_deep() -> Error {
    too_complex("too deep an expression").with_hint(format!(
        "Calls and operators may nest {MAX_DEPTH} deep, and arithmetic and || may chain \
         {MAX_CHAIN} times. Group the terms in parentheses, or compute some in a subquery."
    ))
}

/// The error for nesting beyond the limit, or too intricate to parse within the budget.
pub(super) fn too_nested() -> Error {
    too_complex("too many levels of nesting")
        .with_hint(format!("At most {MAX_NESTING} are allowed. Name subqueries in a WITH clause."))
}

/// What lies between one pair of parentheses or brackets.
#[derive(Default)]
struct Group {
    /// Tokens in the item being read.
    item: usize,
    /// Tokens in the longest item so far.
    longest: usize,
    /// How many times sqlparser may read each of its tokens.
    readings: usize,
}

/// Checks the tokens of one statement.
pub(super) fn check_tokens(script: &str, tokens: &[TokenWithSpan]) -> Result<()> {
    let mut outer: Vec<Group> = Vec::new();
    let mut group = Group { readings: 1, ..Group::default() };
    let (mut steps, mut set_operations, mut opened, mut subscripts) = (0usize, 0, 0, 0);
    let mut previous = &Token::EOF;
    for TokenWithSpan { token, span } in tokens {
        match token {
            Token::LParen | Token::LBracket | Token::LBrace => {
                subscripts = if *previous == Token::RBracket { subscripts + 1 } else { 0 };
                let inner = Group { readings: group.readings, ..Group::default() };
                outer.push(std::mem::replace(&mut group, inner));
            }
            Token::RParen | Token::RBracket | Token::RBrace => {
                if let Some(enclosing) = outer.pop() {
                    let inner = std::mem::replace(&mut group, enclosing);
                    group.item += 1 + inner.longest;
                }
            }
            Token::Comma => group.item = 0,
            _ => group.item += 1,
        }
        if is_one_of(token, &["UNION", "INTERSECT", "EXCEPT"]) {
            (set_operations, group.item) = (set_operations + 1, 0);
        } else if opened > 1 && is_one_of(token, &["SELECT", "WITH", "VALUES"]) {
            // In `(((SELECT`, each parenthesis may open a subquery or a join; sqlparser tries both.
            group.readings = group.readings.saturating_mul(opened);
        }
        opened = if *token == Token::LParen { opened + 1 } else { 0 };
        group.longest = group.longest.max(group.item);
        steps = steps.saturating_add(group.readings);
        previous = token;

        let error = if outer.len().max(subscripts) > MAX_NESTING
            || steps > step_budget(tokens.len())
        {
            too_nested()
        } else if group.item > MAX_ITEM_TOKENS {
            too_complex(format_args!("an expression or clause of over {MAX_ITEM_TOKENS} tokens"))
        } else if set_operations > MAX_RELATIONS {
            too_complex(format_args!("more than {MAX_RELATIONS} set operations"))
        } else {
            continue;
        };
        return Err(locate(script, error, *span));
    }
    Ok(())
}

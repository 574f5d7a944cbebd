//! Joins that nest without parentheses, as in `a LEFT JOIN b CROSS JOIN c ON …`.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::Edit;
use super::place::Place;
use crate::parse::tokens::{is_one_of, is_word};

/// A `JOIN` whose `ON` or `USING` is yet to come.
struct Open {
    at: usize,
    /// How many parentheses are around it.
    depth: usize,
    has_inner_join: bool,
}

/// The edits that put parentheses around each right side which is a join itself.
pub(super) fn enclose(tokens: &[TokenWithSpan]) -> Vec<Edit> {
    let (mut edits, mut open, mut depth) = (Vec::new(), Vec::<Open>::new(), 0_usize);
    for at in 0..tokens.len() {
        let place = Place { tokens, at };
        let is_label = || *place.last() == Token::Period || is_word(place.last(), "AS");
        match place.token() {
            Token::LParen => depth += 1,
            Token::RParen => {
                while open.pop_if(|join| join.depth == depth).is_some() {}
                depth = depth.saturating_sub(1);
            }
            Token::Word(word) if word.keyword == Keyword::JOIN && !is_label() => {
                if let Some(outer) = open.last_mut().filter(|join| join.depth == depth) {
                    outer.has_inner_join = true;
                }
                if needs_condition(&tokens[..at]) {
                    open.push(Open { at, depth, has_inner_join: false });
                }
            }
            Token::Word(word) if matches!(word.keyword, Keyword::ON | Keyword::USING) => {
                let closed = open.pop_if(|join| join.depth == depth && !is_label());
                if let Some(join) = closed.filter(|join| join.has_inner_join) {
                    edits.push(Place { tokens, at: join.at + 1 }.edit(0, [Token::LParen]));
                    edits.push(place.edit(0, [Token::RParen]));
                }
            }
            _ => {}
        }
    }
    edits
}

/// Whether the `JOIN` that follows `before` takes an `ON` or a `USING`.
fn needs_condition(before: &[TokenWithSpan]) -> bool {
    const KINDS: &[&str] = &["INNER", "LEFT", "RIGHT", "FULL", "OUTER"];
    let first = before.iter().rev().find(|it| !is_one_of(&it.token, KINDS));
    !first.is_some_and(|it| is_one_of(&it.token, &["CROSS", "NATURAL"]))
}

//! The memory that a script will take, judged from its tokens before any tree is built.
//!
//! The figures are the peaks of parsing and planning together, as measured on long lists of values
//! and on scripts of many short statements.

use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::tokens::is_one_of;

const TOKEN_BYTES: usize = 700;
/// sqlparser's nodes for a statement and for a query have room for every clause of every dialect.
const STATEMENT_BYTES: usize = 6 << 10;
const QUERY_BYTES: usize = 10 << 10;
/// A semicolon that ends no statement is never more than a token.
const BARE_BYTES: usize = 2 * size_of::<TokenWithSpan>();

/// The bytes that `tokens`, which are without white space, will come to.
pub(super) fn weight(tokens: &[TokenWithSpan]) -> usize {
    let mut previous = &Token::EOF;
    let bytes = |next: &'_ Token, previous: &Token| match next {
        Token::SemiColon if *previous == Token::SemiColon => BARE_BYTES,
        Token::SemiColon => STATEMENT_BYTES,
        _ if is_one_of(next, &["SELECT", "VALUES", "TABLE"]) => QUERY_BYTES,
        _ => TOKEN_BYTES,
    };
    tokens.iter().map(|it| bytes(&it.token, std::mem::replace(&mut previous, &it.token))).sum()
}

//! Parentheses in an expression, where sqlparser takes a query for values or values for a query.

use sqlparser::ast::{BinaryOperator, Expr};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::depth::is_too_deep;
use super::tokens::{is_one_of, is_word};

type Parsed = Option<Result<Expr, ParserError>>;

/// Words that can follow a query in parentheses, but no value in them.
const CONTINUES_QUERY: &[&str] =
    &["UNION", "INTERSECT", "EXCEPT", "ORDER", "LIMIT", "OFFSET", "FETCH"];

/// `(VALUES …)` or `((SELECT …) UNION …)` as a value.
pub(super) fn subquery(parser: &mut Parser) -> Parsed {
    let is_query = match token(parser, 1) {
        Token::LParen => is_one_of(after_query(parser, 1)?, CONTINUES_QUERY),
        first => is_word(first, "VALUES") && *token(parser, 2) == Token::LParen,
    };
    is_query.then(|| enclosed_query(parser))
}

/// `left = ANY (VALUES …)` or `left = ANY ((SELECT …) UNION …)`.
pub(super) fn quantified(parser: &mut Parser, left: &Expr) -> Parsed {
    let [operator, quantifier, first, second] = [0, 1, 2, 3].map(|ahead| token(parser, ahead));
    let compare_op = match operator {
        _ if *first != Token::LParen => return None,
        _ if *second != Token::LParen && !is_word(second, "VALUES") => return None,
        Token::Eq => BinaryOperator::Eq,
        Token::Neq => BinaryOperator::NotEq,
        Token::Lt => BinaryOperator::Lt,
        Token::LtEq => BinaryOperator::LtEq,
        Token::Gt => BinaryOperator::Gt,
        Token::GtEq => BinaryOperator::GtEq,
        _ => return None,
    };
    let quantifier = ["ALL", "ANY", "SOME"].into_iter().find(|word| is_word(quantifier, word))?;
    if is_too_deep(left) {
        return Some(Err(ParserError::RecursionLimitExceeded));
    }
    let query = parser.maybe_parse(|parser| {
        (0..2).for_each(|_| parser.advance_token());
        enclosed_query(parser)
    });
    Some(query.transpose()?.map(|query| {
        let (left, right) = (Box::new(left.clone()), Box::new(query));
        match quantifier {
            "ALL" => Expr::AllOp { left, compare_op, right },
            _ => Expr::AnyOp { left, compare_op, right, is_some: quantifier == "SOME" },
        }
    }))
}

/// `left [NOT] IN ((SELECT …), …)`: a list whose first value starts with a subquery.
pub(super) fn in_list(parser: &mut Parser, left: &Expr) -> Parsed {
    let negated = is_word(token(parser, 0), "NOT");
    let at = usize::from(negated);
    if !is_word(token(parser, at), "IN") || *token(parser, at + 1) != Token::LParen {
        return None;
    }
    let next = after_query(parser, at + 2)?;
    if *next == Token::RParen || is_one_of(next, CONTINUES_QUERY) {
        return None;
    }
    if is_too_deep(left) {
        return Some(Err(ParserError::RecursionLimitExceeded));
    }
    (0..at + 2).for_each(|_| parser.advance_token());
    Some(parser.parse_comma_separated(Parser::parse_expr).and_then(|list| {
        parser.expect_token(&Token::RParen)?;
        Ok(Expr::InList { expr: Box::new(left.clone()), list, negated })
    }))
}

fn enclosed_query(parser: &mut Parser) -> Result<Expr, ParserError> {
    parser.expect_token(&Token::LParen)?;
    let query = parser.parse_query()?;
    parser.expect_token(&Token::RParen).map(|_| Expr::Subquery(query))
}

/// The token after the parentheses that open `ahead` places on, if a query comes first in them.
fn after_query<'p>(parser: &'p Parser, ahead: usize) -> Option<&'p Token> {
    let tokens = || (ahead..).map(|ahead| token(parser, ahead));
    let first = tokens().find(|token| **token != Token::LParen)?;
    if *token(parser, ahead) != Token::LParen || !starts_query(first) {
        return None;
    }
    Some(token(parser, ahead + group_length(tokens())?))
}

fn token<'p>(parser: &'p Parser, ahead: usize) -> &'p Token {
    &parser.token_at(parser.index() + ahead).token
}

/// Whether `token` is the first word of a query.
pub(super) fn starts_query(token: &Token) -> bool {
    is_one_of(token, &["SELECT", "WITH", "VALUES"])
}

/// How many of `tokens`, which start with a parenthesis, it takes to close that.
pub(super) fn group_length<'t>(tokens: impl Iterator<Item = &'t Token>) -> Option<usize> {
    let mut open = 0_usize;
    let last = tokens.take_while(|token| **token != Token::EOF).position(|token| {
        open += usize::from(*token == Token::LParen);
        open = open.saturating_sub(usize::from(*token == Token::RParen));
        open == 0
    });
    Some(last? + 1)
}

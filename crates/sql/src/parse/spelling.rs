//! Spellings that sqlparser cannot read, or misreads, settled on the tokens before it sees them.

use freshet_types::{Error, Result, SqlState};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::dialect::is_reserved;
use super::tokens::{is_one_of, is_word, syntax_error};
use super::{locate, unsupported};
use crate::window::is_window_function;

/// Rewrites the tokens of one statement into forms that mean the same and that sqlparser knows.
pub(super) fn normalize(script: &str, tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
    let mut out: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len() + 1);
    let mut tokens = tokens.into_iter().peekable();
    while let Some(mut token) = tokens.next() {
        let next = tokens.peek().map_or(&Token::EOF, |next| &next.token);
        if continues_string(&mut out, &token) {
            continue;
        }
        if is_word(&token.token, "PARTITION") && is_word(next, "BY") && ends_window_input(&out) {
            // Flink's way to give the keys of a session becomes a named argument.
            let named = [Token::Comma, Token::make_word("partition", Some('"')), Token::RArrow];
            out.extend(named.map(|it| TokenWithSpan::new(it, token.span)));
            tokens.next();
            continue;
        }
        if *next == Token::LParen && is_one_of(&token.token, &["ANY", "SOME", "ALL"]) {
            like_as_operator(&mut out);
        }
        check(script, out.last(), &token, next)?;
        if let Some(respelled) = respell(&out, &token.token, next) {
            out.extend(respelled.into_iter().map(|it| TokenWithSpan::new(it, token.span)));
            continue;
        }
        if let Token::Word(word) = &mut token.token
            && is_foreign(word.keyword)
            && !out.is_empty()
        {
            word.keyword = Keyword::NoKeyword;
        }
        out.push(token);
    }
    Ok(out)
}

/// Whether `keyword` starts a clause in some other database, and is a plain name in PostgreSQL.
fn is_foreign(keyword: Keyword) -> bool {
    use Keyword::*;
    matches!(
        keyword,
        CLUSTER
            | CONNECT
            | DISTRIBUTE
            | DIV
            | FORMAT
            | GLOBAL
            | MINUS
            | OPEN
            | OUTPUT
            | PREWHERE
            | SAMPLE
            | SETTINGS
            | SORT
            | START
            | TOP
            | VIEW
            | XOR
    )
}

/// Joins a string to the one before it, if a line break parts them.
fn continues_string(before: &mut [TokenWithSpan], token: &TokenWithSpan) -> bool {
    if let Token::SingleQuotedString(more) = &token.token
        && let [.., TokenWithSpan { token: Token::SingleQuotedString(text), span }] = before
        && span.end.line < token.span.start.line
    {
        text.push_str(more);
        span.end = token.span.end;
        return true;
    }
    false
}

/// Replaces a last `[NOT] [I]LIKE` by its operator, the only form that sqlparser can quantify.
fn like_as_operator(before: &mut Vec<TokenWithSpan>) {
    let Some(like) = before.pop_if(|last| is_one_of(&last.token, &["LIKE", "ILIKE"])) else {
        return;
    };
    let is_negated = before.pop_if(|last| is_word(&last.token, "NOT")).is_some();
    let operator = match (is_negated, is_word(&like.token, "ILIKE")) {
        (false, false) => Token::DoubleTilde,
        (false, true) => Token::DoubleTildeAsterisk,
        (true, false) => Token::ExclamationMarkDoubleTilde,
        (true, true) => Token::ExclamationMarkDoubleTildeAsterisk,
    };
    before.push(TokenWithSpan::new(operator, like.span));
}

/// Refuses `token` if sqlparser would give it a meaning that PostgreSQL does not.
fn check(
    script: &str,
    last: Option<&TokenWithSpan>,
    token: &TokenWithSpan,
    next: &Token,
) -> Result<()> {
    let touches = last.is_some_and(|last| last.span.end == token.span.start);
    let error = match (last.map_or(&Token::EOF, |last| &last.token), &token.token) {
        // In each of these, the second token would become an alias of the first.
        (Token::SingleQuotedString(_), Token::SingleQuotedString(_)) => syntax_error(script, token),
        (Token::Number(..), Token::Word(word)) if touches && word.quote_style.is_none() => {
            Error::new(SqlState::SYNTAX_ERROR, "trailing junk after numeric literal")
        }
        (_, Token::Word(word)) if word.value.is_empty() => {
            Error::new(SqlState::SYNTAX_ERROR, "zero-length delimited identifier")
        }
        (_, Token::DoubleEq | Token::Number(_, true)) => syntax_error(script, token),
        // `ARRAY<…>` is another dialect's type, and sqlparser sets no limit on its depth.
        (last, Token::Lt) if is_word(last, "ARRAY") => syntax_error(script, token),
        (_, word) if is_word(word, "BETWEEN") && is_word(next, "SYMMETRIC") => {
            unsupported("BETWEEN SYMMETRIC").with_hint("Use least() and greatest() for the bounds.")
        }
        _ => return Ok(()),
    };
    Err(locate(script, error, token.span))
}

/// What to put in place of `token`, if anything.
fn respell(before: &[TokenWithSpan], token: &Token, next: &Token) -> Option<Vec<Token>> {
    let back = |steps| before.iter().rev().nth(steps).map_or(&Token::EOF, |it| &it.token);
    let keywords = |words: &[&str]| words.iter().copied().map(Token::make_keyword).collect();
    let word = match token {
        Token::CustomBinaryOperator(symbols) => return split_signs(symbols),
        Token::Word(word) if word.quote_style.is_none() && *back(0) != Token::Period => word,
        _ => return None,
    };
    let precedes_name = matches!(next, Token::Word(_));
    match word.keyword {
        // Flink's `TUMBLE(TABLE clicks, …)`.
        Keyword::TABLE if precedes_name && starts_window_input(back(1), back(0)) => Some(vec![]),
        Keyword::TABLE if precedes_name && starts_query(before, next) => {
            Some(vec![Token::make_keyword("SELECT"), Token::Mul, Token::make_keyword("FROM")])
        }
        // No table inherits from another.
        Keyword::ONLY if precedes_name && is_one_of(back(0), &["FROM", "JOIN", "UPDATE"]) => {
            Some(vec![])
        }
        // `trim(FROM s)` and `trim(LEADING FROM s)` take off spaces.
        Keyword::FROM
            if (is_word(back(1), "TRIM") && *back(0) == Token::LParen)
                || (is_word(back(2), "TRIM")
                    && is_one_of(back(0), &["BOTH", "LEADING", "TRAILING"])) =>
        {
            Some(vec![Token::SingleQuotedString(" ".to_owned()), token.clone()])
        }
        Keyword::ABORT if before.is_empty() => Some(keywords(&["ROLLBACK"])),
        _ if is_word(token, "ISNULL") && !is_word(back(0), "AS") && *next != Token::LParen => {
            Some(keywords(&["IS", "NULL"]))
        }
        _ => None,
    }
}

/// `a>=-1` holds two operators: one made only of standard symbols cannot end in a sign.
fn split_signs(symbols: &str) -> Option<Vec<Token>> {
    let operator = symbols.trim_end_matches(['+', '-']);
    let first = match operator {
        "=" => Token::Eq,
        "<" => Token::Lt,
        ">" => Token::Gt,
        "<=" => Token::LtEq,
        ">=" => Token::GtEq,
        "<>" => Token::Neq,
        "<<" => Token::ShiftLeft,
        ">>" => Token::ShiftRight,
        "->" => Token::Arrow,
        "->>" => Token::LongArrow,
        _ => return None,
    };
    let signs = symbols.chars().skip(operator.len());
    let signs = signs.map(|sign| if sign == '+' { Token::Plus } else { Token::Minus });
    Some([first].into_iter().chain(signs).collect())
}

fn starts_window_input(second_last: &Token, last: &Token) -> bool {
    match (second_last, last) {
        (Token::Word(function), Token::LParen) => is_window_function(&function.value),
        (parameter, Token::RArrow) => is_word(parameter, "data"),
        _ => false,
    }
}

/// Whether a `TABLE` between `before` and `next` is short for `SELECT * FROM`.
fn starts_query(before: &[TokenWithSpan], next: &Token) -> bool {
    /// `INTO`, and a name of up to three parts.
    const TARGET_TOKENS: usize = 6;
    let last = before.last().map_or(&Token::EOF, |last| &last.token);
    // In `SELECT 1 AS table FROM t` it is a name itself.
    let names_relation = is_word(next, "ONLY")
        || matches!(next, Token::Word(it) if it.quote_style.is_some() || !is_reserved(&it.value));
    let follows_target =
        before.iter().rev().take(TARGET_TOKENS).any(|it| is_word(&it.token, "INTO"));
    matches!(last, Token::EOF | Token::LParen | Token::RParen)
        || is_one_of(last, &["UNION", "INTERSECT", "EXCEPT", "ALL", "DISTINCT", "EXPLAIN"])
        || (names_relation
            && (follows_target || is_one_of(last, &["AS", "FOR", "ANALYZE", "VERBOSE"])))
}

/// Whether `before` ends in the name of a window function's relation.
fn ends_window_input(before: &[TokenWithSpan]) -> bool {
    let is_of_name = |token: &&TokenWithSpan| matches!(token.token, Token::Word(_) | Token::Period);
    let name = before.iter().rev().take_while(is_of_name).count();
    matches!(&before[..before.len() - name], [.., second_last, last]
        if name > 0 && starts_window_input(&second_last.token, &last.token))
}

//! Spellings that sqlparser cannot read, or misreads, settled on the tokens before it sees them.

use freshet_types::{Error, Result, SqlState};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::locate;
use super::tokens::{is_one_of, is_word, syntax_error};
use crate::window::is_window_function;

/// Rewrites the tokens of one statement into forms that mean the same and that sqlparser knows.
pub(super) fn normalize(script: &str, tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
    let mut out: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len() + 1);
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        let next = tokens.peek().map_or(&Token::EOF, |next| &next.token);
        let spelled = |word| TokenWithSpan::new(word, token.span);
        match &token.token {
            // Left alone, the second of two strings would become an alias of the first.
            Token::SingleQuotedString(more) => {
                if let Some(TokenWithSpan { token: Token::SingleQuotedString(text), span }) =
                    out.last_mut()
                    && span.end.line < token.span.start.line
                {
                    text.push_str(more);
                    span.end = token.span.end;
                    continue;
                }
                if out.last().is_some_and(|last| is_value(&last.token)) {
                    return Err(syntax_error(script, &token));
                }
            }
            Token::Word(word) if word.value.is_empty() => {
                let message = "zero-length delimited identifier at or near \"\"\"\"";
                return Err(locate(
                    script,
                    Error::new(SqlState::SYNTAX_ERROR, message),
                    token.span,
                ));
            }
            word if is_word(word, "TABLE") && matches!(next, Token::Word(_)) => {
                if starts_window_argument(&out) {
                    continue;
                }
                if starts_query(&out) {
                    let select = [Token::make_keyword("SELECT"), Token::Mul];
                    out.extend(
                        select.into_iter().chain([Token::make_keyword("FROM")]).map(spelled),
                    );
                    continue;
                }
            }
            // Flink's way to give the keys of a session becomes a named argument.
            word if is_word(word, "PARTITION") && is_word(next, "BY") && ends_window_argument(&out) => {
                tokens.next();
                let name = Token::make_word("partition", Some('"'));
                out.extend([Token::Comma, name, Token::RArrow].map(spelled));
                continue;
            }
            word if out.is_empty() && is_word(word, "ABORT") => {
                out.push(spelled(Token::make_keyword("ROLLBACK")));
                continue;
            }
            // `ARRAY<…>` is another dialect's type, and sqlparser sets no limit on its depth.
            Token::Lt if out.last().is_some_and(|last| is_word(&last.token, "ARRAY")) => {
                return Err(syntax_error(script, &token));
            }
            _ => {}
        }
        out.push(token);
    }
    Ok(out)
}

fn is_value(token: &Token) -> bool {
    matches!(token, Token::SingleQuotedString(_) | Token::EscapedStringLiteral(_))
}

/// Whether the next token is where Flink puts `TABLE` before a window's input.
fn starts_window_argument(before: &[TokenWithSpan]) -> bool {
    let mut backwards = before.iter().rev().map(|token| &token.token);
    match (backwards.next(), backwards.next()) {
        (Some(Token::LParen), Some(Token::Word(function))) => is_window_function(&function.value),
        (Some(Token::RArrow), Some(parameter)) => is_word(parameter, "data"),
        _ => false,
    }
}

/// Whether `TABLE name` at the next token is short for `SELECT * FROM name`.
fn starts_query(before: &[TokenWithSpan]) -> bool {
    const BEFORE_QUERY: &[&str] = &["UNION", "INTERSECT", "EXCEPT", "ALL", "DISTINCT", "EXPLAIN"];
    before.last().is_none_or(|last| {
        matches!(last.token, Token::LParen | Token::RParen) || is_one_of(&last.token, BEFORE_QUERY)
    })
}

/// Whether `before` ends in the name of a window function's relation.
fn ends_window_argument(before: &[TokenWithSpan]) -> bool {
    let is_of_name = |token: &&TokenWithSpan| matches!(token.token, Token::Word(_) | Token::Period);
    let name = before.iter().rev().take_while(is_of_name).count();
    name > 0 && starts_window_argument(&before[..before.len() - name])
}

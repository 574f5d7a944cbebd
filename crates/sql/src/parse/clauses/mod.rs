//! Clauses that sqlparser cannot read. Each is rewritten as one that it can, or refused by name.

mod joins;
mod place;
mod refused;

use freshet_types::Result;
use sqlparser::ast::{SetExpr, TableFactor};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Span, Token, TokenWithSpan};

use self::place::Place;
use super::limits::check_tokens;
use super::parentheses::starts_query;
use super::tokens::{is_one_of, is_word};
use super::{locate, unsupported};
use crate::window::is_window_function;

/// The tokens of one statement, whose nesting is within the limit, with such clauses rewritten.
pub(super) fn settle(script: &str, tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
    let mut edits = joins::enclose(&tokens);
    for (at, token) in tokens.iter().enumerate() {
        // Most words of a long statement are values, which start no clause.
        if !matches!(&token.token, Token::Word(word)
            if !matches!(word.keyword, Keyword::NULL | Keyword::TRUE | Keyword::FALSE))
        {
            continue;
        }
        let place = Place { tokens: &tokens, at };
        if let Some(clause) = place.refused() {
            return Err(locate(script, unsupported(clause), token.span));
        }
        edits.extend(place.rewritten().into_iter().flatten());
    }
    if edits.is_empty() {
        return Ok(tokens);
    }
    edits.sort_by_key(|edit| edit.at);
    let (mut edits, mut out, mut resumed) = (edits.into_iter().peekable(), Vec::new(), 0);
    for (at, token) in tokens.into_iter().map(Some).chain([None]).enumerate() {
        while let Some(edit) = edits.next_if(|edit| edit.at == at) {
            out.extend(edit.added.into_iter().map(TokenWithSpan::wrap));
            resumed = resumed.max(at + edit.removed);
        }
        out.extend(token.filter(|_| at >= resumed));
    }
    // Parentheses may have been added.
    check_tokens(script, &out).map(|()| out)
}

/// The subquery with its alias, if the `input` of a window function was written with one.
pub(crate) fn aliased_input(input: &TableFactor) -> Option<&TableFactor> {
    let TableFactor::Derived { subquery, .. } = input else { return None };
    let SetExpr::Select(select) = &*subquery.body else { return None };
    // Only the `SELECT` that was put around it stands nowhere in the text.
    let item = select.from.first().filter(|_| select.select_token.0.span == Span::empty())?;
    Some(&item.relation)
}

/// Tokens to put in place of others.
struct Edit {
    at: usize,
    removed: usize,
    added: Vec<Token>,
}

impl Place<'_> {
    /// The edits for the clause that starts here, if it needs any.
    fn rewritten(self) -> Option<Vec<Edit>> {
        let word = Token::make_keyword;
        let edit = if self.sees("OVERRIDING SYSTEM VALUE") || self.sees("OVERRIDING USER VALUE") {
            // There are no identity columns to override.
            self.edit(3, [])
        } else if self.sees("BETWEEN ASYMMETRIC") {
            self.ahead(1).edit(1, [])
        } else if self.sees("USING") && matches!(self.ahead(1).token(), Token::Lt | Token::Gt) {
            self.edit(2, [word(if *self.ahead(1).token() == Token::Lt { "ASC" } else { "DESC" })])
        } else if self.is_bare_select() {
            let (open, close) = (Token::LParen, Token::RParen);
            self.ahead(1).edit(0, [word("FROM"), open, word("SELECT"), word("TRUE"), close])
        } else if self.sees("FETCH FIRST") || self.sees("FETCH NEXT") {
            return self.fetch_as_limit();
        } else if self.sees("DEFERRABLE") {
            self.deferrable()?
        } else if self.sees("INSERT INTO") {
            return self.ahead(2).enclosed_values();
        } else {
            return self.window_input();
        };
        Some(vec![edit])
    }

    /// Whether a `SELECT` with neither columns nor `FROM` starts here.
    fn is_bare_select(self) -> bool {
        const SET_OPERATORS: &[&str] = &["UNION", "INTERSECT", "EXCEPT"];
        let (last, next) = (self.last(), self.ahead(1).token());
        self.sees("SELECT")
            && (matches!(next, Token::EOF | Token::RParen)
                || is_one_of(next, SET_OPERATORS)
                || is_word(next, "WHERE"))
            && (matches!(last, Token::EOF | Token::LParen | Token::RParen)
                || is_one_of(last, SET_OPERATORS)
                || is_word(last, "ALL"))
    }

    /// `FETCH FIRST n ROWS ONLY` as `LIMIT n`, if `n` is an expression or `OFFSET` follows.
    fn fetch_as_limit(self) -> Option<Vec<Edit>> {
        let count = self.ahead(2);
        let ends = |place: Self| place.sees("ROW ONLY") || place.sees("ROWS ONLY");
        let mut limit = vec![Token::make_keyword("LIMIT")];
        let end = if ends(count) {
            limit.push(Token::Number("1".into(), false));
            count
        } else {
            count.after_group()?
        };
        (ends(end) && (count.sees("(") || end.ahead(2).sees("OFFSET")))
            .then(|| vec![self.edit(2, limit), end.edit(2, [])])
    }

    /// Drops a transaction's `[NOT] DEFERRABLE`, which matters only to a serializable one.
    fn deferrable(self) -> Option<Edit> {
        if !is_one_of(Self { at: 0, ..self }.token(), &["BEGIN", "START"]) {
            return None;
        }
        let first = Self { at: self.at - usize::from(is_word(self.last(), "NOT")), ..self };
        let (start, end) = match (first.last(), self.ahead(1).token()) {
            (Token::Comma, _) => (first.at - 1, self.at + 1),
            (_, Token::Comma) => (first.at, self.at + 2),
            _ => (first.at, self.at + 1),
        };
        Some(Edit { at: start, removed: end - start, added: Vec::new() })
    }

    /// Drops the parentheses of `target (VALUES …)`, which sqlparser takes for a list of columns.
    fn enclosed_values(self) -> Option<Vec<Edit>> {
        let mut source = self.ahead(1);
        while *source.token() == Token::Period || source.sees("AS") {
            source = source.ahead(2);
        }
        let end = source.sees("( VALUES (").then(|| source.after_group())??;
        Some(vec![source.edit(1, []), Self { at: end.at - 1, ..self }.edit(1, [])])
    }

    /// `TUMBLE((SELECT …) x, …)` as `TUMBLE((SELECT * FROM (SELECT …) x), …)`.
    fn window_input(self) -> Option<Vec<Edit>> {
        let input = match (self.token(), self.ahead(1).token()) {
            (Token::Word(name), Token::LParen) if is_window_function(&name.value) => self.ahead(2),
            (name, Token::RArrow) if is_word(name, "DATA") => self.ahead(2),
            _ => return None,
        };
        let first = input.ahead(1);
        if !(input.sees("(") && (starts_query(first.token()) || first.sees("("))) {
            return None;
        }
        let alias = input.after_group()?;
        let alias = alias.ahead(usize::from(alias.sees("AS")));
        let end = alias.ahead(1);
        let end = if end.sees("(") { end.after_group()? } else { end };
        let select =
            [Token::LParen, Token::make_keyword("SELECT"), Token::Mul, Token::make_keyword("FROM")];
        (alias.is_name() && *end.token() == Token::Comma)
            .then(|| vec![input.edit(0, select), end.edit(0, [Token::RParen])])
    }

    fn edit(self, removed: usize, added: impl IntoIterator<Item = Token>) -> Edit {
        Edit { at: self.at, removed, added: added.into_iter().collect() }
    }
}

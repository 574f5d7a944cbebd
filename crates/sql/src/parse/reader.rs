//! The steps that every statement's grammar is written in.

use std::collections::HashSet;
use std::ops::ControlFlow;

use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::{self, Ident, ObjectName};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan};

use super::dialect::{FreshetDialect, is_reserved};
use super::limits::{MAX_RECURSION, too_nested};
use super::screen::screen;
use super::tokens::{is_one_of, is_word, syntax_error};
use super::{CreateHead, locate, unsupported};
use crate::postgres::identifier;

/// A cursor over the tokens of one statement.
pub(super) struct Reader<'a> {
    script: &'a str,
    dialect: &'a FreshetDialect,
    parser: Parser<'a>,
}

impl<'a> Reader<'a> {
    pub fn new(script: &'a str, dialect: &'a FreshetDialect, tokens: Vec<TokenWithSpan>) -> Self {
        let parser = Parser::new(dialect).with_recursion_limit(MAX_RECURSION);
        Self { script, dialect, parser: parser.with_tokens_with_locations(tokens) }
    }

    /// The token `ahead` places after the next.
    pub fn peek_at(&self, ahead: usize) -> &Token {
        &self.parser.token_at(self.parser.index() + ahead).token
    }

    pub fn peek(&self) -> &Token {
        self.peek_at(0)
    }

    /// Where the next token is.
    pub fn span(&self) -> Span {
        self.parser.peek_token_ref().span
    }

    /// From the start of `first` to the end of the last token taken.
    pub fn span_since(&self, first: Span) -> Span {
        Span::new(first.start, self.parser.get_current_token().span.end)
    }

    pub fn advance(&mut self) {
        self.parser.advance_token();
    }

    pub fn at_end(&self) -> bool {
        matches!(self.peek(), Token::EOF | Token::SemiColon)
    }

    /// Whether the words of `phrase` come next.
    pub fn sees(&self, phrase: &str) -> bool {
        phrase.split(' ').enumerate().all(|(ahead, word)| is_word(self.peek_at(ahead), word))
    }

    pub fn sees_one_of(&self, words: &[&str]) -> bool {
        is_one_of(self.peek(), words)
    }

    /// Takes the words of `phrase` if all of them come next.
    pub fn eat(&mut self, phrase: &str) -> bool {
        let seen = self.sees(phrase);
        if seen {
            phrase.split(' ').for_each(|_| self.advance());
        }
        seen
    }

    pub fn eat_token(&mut self, token: &Token) -> bool {
        self.parser.consume_token(token)
    }

    pub fn expect(&mut self, phrase: &str) -> Result<()> {
        phrase.split(' ').try_for_each(|word| match self.eat(word) {
            true => Ok(()),
            false => Err(self.expected(word)),
        })
    }

    pub fn expect_token(&mut self, token: &Token) -> Result<()> {
        if self.eat_token(token) { Ok(()) } else { Err(self.expected(&format!("\"{token}\""))) }
    }

    /// A syntax error at the next token.
    pub fn unexpected(&self) -> Error {
        syntax_error(self.script, self.parser.peek_token_ref())
    }

    /// A syntax error at the next token, which is not `wanted`.
    pub fn expected(&self, wanted: &str) -> Error {
        self.unexpected().with_hint(format!("Expected {wanted}."))
    }

    pub fn locate(&self, error: Error, span: Span) -> Error {
        locate(self.script, error, span)
    }

    /// The refusal of `what`, which starts at the next token.
    pub fn refuse(&self, what: impl std::fmt::Display) -> Error {
        self.locate(unsupported(what), self.span())
    }

    /// Refuses by name the first of `phrases` that comes next. `context` goes before it.
    pub fn refuse_any(&self, context: &str, phrases: &[&str]) -> Result<()> {
        match phrases.iter().find(|phrase| self.sees(phrase)) {
            Some(phrase) => Err(self.refuse(format_args!("{context}{phrase}"))),
            None => Ok(()),
        }
    }

    /// A name that is not a reserved word.
    pub fn name(&mut self) -> Result<Ident> {
        match self.peek() {
            Token::Word(word) if word.quote_style.is_none() && is_reserved(&word.value) => {
                let hint = "This word is reserved. To use it as a name, put it in double quotes.";
                Err(self.unexpected().with_hint(hint))
            }
            _ => self.label(),
        }
    }

    /// A name in a place where any word will do.
    pub fn label(&mut self) -> Result<Ident> {
        let Token::Word(word) = self.peek() else { return Err(self.expected("a name")) };
        let name = word.to_ident(self.span());
        self.advance();
        Ok(name)
    }

    /// A name with or without its schema.
    pub fn relation_name(&mut self) -> Result<ObjectName> {
        let mut parts = vec![self.name()?];
        while self.eat_token(&Token::Period) {
            parts.push(self.label()?);
        }
        Ok(parts.into())
    }

    /// One or more items with commas between them.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat_token(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn parenthesized<T>(&mut self, inside: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect_token(&Token::LParen)?;
        let value = inside(self)?;
        self.expect_token(&Token::RParen)?;
        Ok(value)
    }

    /// `(name, …)`, or nothing.
    pub fn column_list(&mut self) -> Result<Vec<Ident>> {
        if *self.peek() != Token::LParen {
            return Ok(Vec::new());
        }
        self.parenthesized(|reader| reader.list(Self::name))
    }

    /// `WITH (name [= value], …)`, or nothing. A name alone means `true`.
    pub fn with_options(&mut self) -> Result<Vec<(String, String)>> {
        if self.eat("WITH") { self.option_list() } else { Ok(Vec::new()) }
    }

    /// Like [`with_options`](Self::with_options), and notes in `head` where they stand.
    pub fn located_options(&mut self, head: &mut CreateHead) -> Result<Vec<(String, String)>> {
        let first = self.span();
        let options = self.with_options()?;
        head.options_span = (!options.is_empty()).then(|| self.span_since(first));
        Ok(options)
    }

    /// `(name [= value], …)`.
    pub fn option_list(&mut self) -> Result<Vec<(String, String)>> {
        let mut seen = HashSet::new();
        let option = |reader: &mut Self| {
            let span = reader.span();
            let name = reader.option_name()?;
            if !seen.insert(name.clone()) {
                let message = format!("option \"{name}\" specified more than once");
                return Err(reader.locate(Error::new(SqlState::SYNTAX_ERROR, message), span));
            }
            let given = reader.eat_token(&Token::Eq);
            Ok((name, if given { reader.option_value()? } else { "true".to_owned() }))
        };
        self.parenthesized(|reader| reader.list(option))
    }

    pub fn option_name(&mut self) -> Result<String> {
        let mut name = match self.peek() {
            Token::SingleQuotedString(_) => self.option_value()?,
            _ => identifier(&self.label()?),
        };
        while self.eat_token(&Token::Period) {
            name.extend([".", &identifier(&self.label()?)]);
        }
        Ok(name)
    }

    /// A string, number or word, as text.
    pub fn option_value(&mut self) -> Result<String> {
        if self.sees("INTERVAL") && matches!(self.peek_at(1), Token::SingleQuotedString(_)) {
            self.advance();
        }
        let sign = if self.eat_token(&Token::Minus) { "-" } else { "" };
        let value = match self.peek() {
            Token::Number(digits, _) => format!("{sign}{digits}"),
            _ if !sign.is_empty() => return Err(self.expected("a number")),
            Token::SingleQuotedString(text)
            | Token::EscapedStringLiteral(text)
            | Token::UnicodeStringLiteral(text) => text.clone(),
            Token::DollarQuotedString(text) => text.value.clone(),
            Token::Word(word) => identifier(&word.to_ident(self.span())),
            _ => return Err(self.expected("a value")),
        };
        self.advance();
        Ok(value)
    }

    pub fn expression(&mut self) -> Result<ast::Expr> {
        self.delegate(Parser::parse_expr)
    }

    pub fn query(&mut self) -> Result<Box<ast::Query>> {
        self.delegate(Parser::parse_query)
    }

    /// `SELECT * FROM relation`.
    pub fn all_of(&self, relation: &ObjectName) -> Result<Box<ast::Query>> {
        let parser = Parser::new(self.dialect).try_with_sql("SELECT * FROM relation");
        let query = parser.and_then(|mut parser| parser.parse_query());
        let mut query = query.map_err(|error| Error::internal(error.to_string()))?;
        let _ = ast::visit_relations_mut(&mut query, |name| {
            name.clone_from(relation);
            ControlFlow::<()>::Continue(())
        });
        Ok(query)
    }

    /// Has sqlparser read something, and screens it.
    pub fn delegate<T: ast::Visit + ast::VisitMut>(
        &mut self,
        rule: impl FnOnce(&mut Parser<'a>) -> Result<T, ParserError>,
    ) -> Result<T> {
        let mut tree = rule(&mut self.parser).map_err(|error| self.translate(&error))?;
        screen(self.script, &mut tree)?;
        Ok(tree)
    }

    /// A syntax error at the next token, or further on if an abandoned attempt got further.
    pub fn furthest_error(&self) -> Error {
        self.error_at(self.parser.index())
    }

    fn error_at(&self, index: usize) -> Error {
        syntax_error(self.script, self.parser.token_at(index.max(self.dialect.furthest())))
    }

    fn translate(&self, error: &ParserError) -> Error {
        let message = match error {
            ParserError::ParserError(message) | ParserError::TokenizerError(message)
                if !self.dialect.is_exhausted() =>
            {
                message
            }
            _ => {
                return self
                    .locate(too_nested(), self.parser.token_at(self.dialect.furthest()).span);
            }
        };
        let location = match location_in(message) {
            Some(location) => location,
            None if message.ends_with("found: EOF") => Location::new(u64::MAX, 1),
            None => return self.furthest_error(),
        };
        let is_at_fault =
            |token: &TokenWithSpan| token.token == Token::EOF || token.span.start >= location;
        self.error_at((0..).find(|&index| is_at_fault(self.parser.token_at(index))).unwrap_or(0))
    }
}

/// sqlparser's errors are strings that end in their location, if they have one.
fn location_in(message: &str) -> Option<Location> {
    let (line, column) = message.rsplit_once(" at Line: ")?.1.split_once(", Column: ")?;
    Some(Location::new(line.parse().ok()?, column.parse().ok()?))
}

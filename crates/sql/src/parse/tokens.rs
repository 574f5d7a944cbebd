//! Tokens, and the way back from their lines and columns to the text.

use std::str::Chars;

use freshet_types::{Error, Result, SqlState};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::tokenizer::{
    Location, Span, Token, TokenWithSpan, Tokenizer, TokenizerError, Whitespace,
};

use super::limits::{MAX_TOKENS, too_long};
use super::locate;
use super::weight::weight;

/// The most characters of a token that an error quotes.
const MAX_QUOTED: usize = 100;

/// How much text is read at a time, so that too many tokens are noticed before all are made.
const STRETCH_BYTES: usize = 64 << 10;

/// The tokens of `script`, without white space and comments.
pub(super) fn tokenize(script: &str) -> Result<Vec<TokenWithSpan>> {
    tokenize_within(script, &mut |_| Ok(()))
}

/// The same, telling `admit` the [`weight`] of the tokens so far.
pub(super) fn tokenize_within(
    script: &str,
    admit: &mut dyn FnMut(usize) -> Result<()>,
) -> Result<Vec<TokenWithSpan>> {
    if script.contains('\0') {
        let message = "invalid byte sequence for encoding \"UTF8\": 0x00";
        return Err(Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message));
    }
    let (mut tokens, mut offsets, mut length) = (Vec::new(), Offsets::new(script), STRETCH_BYTES);
    let mut bytes = 0;
    loop {
        let (rest, origin) = (offsets.rest.as_str(), offsets.here);
        let (mut found, outcome) = stretch(&rest[..rest.ceil_char_boundary(length)], origin);
        let is_last = length >= rest.len();
        if !is_last {
            // The tokens after the last separator may have been cut short, and are read again.
            match found.iter().rposition(|it| is_separator(&it.token)) {
                Some(last) => found.truncate(last + 1),
                None if found.len() <= MAX_TOKENS => {
                    admit(bytes + weight(&found))?;
                    length *= 2;
                    continue;
                }
                None => return Err(too_long(format_args!("{MAX_TOKENS} tokens"))),
            }
        }
        let end = found.last().map_or(origin, |last| last.span.end);
        found.retain(|it| !matches!(it.token, Token::Whitespace(_)));
        bytes += weight(&found);
        if tokens.is_empty() {
            tokens = found
        } else {
            tokens.append(&mut found)
        }
        if tokens.len() > MAX_TOKENS {
            return Err(too_long(format_args!("{MAX_TOKENS} tokens")));
        }
        admit(bytes)?;
        if is_last {
            return outcome.map(|()| tokens).map_err(|error| bad_token(script, end, &error));
        }
        offsets.advance_to(end);
        length = STRETCH_BYTES;
    }
}

/// The tokens of `text`, which starts at `origin` in its script, up to any error.
fn stretch(text: &str, origin: Location) -> (Vec<TokenWithSpan>, Result<(), TokenizerError>) {
    let shift = |at: Location| match at.line {
        1 => Location::new(origin.line, origin.column + at.column - 1),
        line => Location::new(origin.line + line - 1, at.column),
    };
    let mut tokens = Vec::new();
    let outcome = Tokenizer::new(&PostgreSqlDialect {}, text)
        .tokenize_with_location_into_buf_with_mapper(
            &mut tokens,
            |TokenWithSpan { token, span }| {
                TokenWithSpan::new(token, Span::new(shift(span.start), shift(span.end)))
            },
        );
    (tokens, outcome)
}

/// Whether `token` is the same whatever follows it, and changes nothing about what does.
fn is_separator(token: &Token) -> bool {
    use Whitespace::{Newline, Space, Tab};
    matches!(token, Token::Comma | Token::SemiColon | Token::Whitespace(Space | Tab | Newline))
}

/// The tokenizer points at all sorts of places, but the bad token starts where the last ended.
fn bad_token(script: &str, start: Location, error: &TokenizerError) -> Error {
    let rest = excerpt(script, Span::new(start, Location::new(u64::MAX, 1)));
    locate(script, near(problem(&error.message, &rest), &rest), Span::new(start, start))
}

/// PostgreSQL's words for the tokenizer's complaint about the token that starts `rest`.
fn problem(complaint: &str, rest: &str) -> &'static str {
    let unterminated = complaint.contains("Unterminated") || complaint.contains("EOF");
    match rest.chars().next() {
        _ if !unterminated => "syntax error",
        Some('"') => "unterminated quoted identifier",
        Some('$') => "unterminated dollar-quoted string",
        Some('/') => "unterminated /* comment",
        _ => "unterminated quoted string",
    }
}

/// The syntax error for an unexpected `token`.
pub(super) fn syntax_error(script: &str, token: &TokenWithSpan) -> Error {
    if token.token == Token::EOF {
        return Error::new(SqlState::SYNTAX_ERROR, "syntax error at end of input")
            .at(script.chars().count() + 1);
    }
    locate(script, near("syntax error", &excerpt(script, token.span)), token.span)
}

fn near(problem: &str, text: &str) -> Error {
    Error::new(SqlState::SYNTAX_ERROR, format!("{problem} at or near \"{text}\""))
}

fn excerpt(script: &str, span: Span) -> String {
    let mut offsets = Offsets::new(script);
    let range = offsets.advance_to(span.start)..offsets.advance_to(span.end);
    script.get(range).unwrap_or_default().chars().take(MAX_QUOTED).collect()
}

/// The byte offset of `location` in `text`.
pub(crate) fn byte_offset(text: &str, location: Location) -> usize {
    Offsets::new(text).advance_to(location)
}

/// The end of the `levels`th parenthesis after `from` that closes what was open at `from`.
/// With `levels` zero, the end of the first parenthesized group after `from`.
pub(crate) fn end_of_group(text: &str, from: Location, levels: usize) -> Option<Location> {
    let mut open = levels;
    for token in tokenize(text).ok()?.iter().filter(|token| token.span.start >= from) {
        match token.token {
            Token::LParen => open += 1,
            Token::RParen if open <= 1 => return Some(token.span.end),
            Token::RParen => open -= 1,
            _ => {}
        }
    }
    None
}

/// The end of the last token within the first parenthesized group after `from`.
pub(crate) fn end_of_columns(text: &str, from: Location) -> Option<Location> {
    let end = end_of_group(text, from, 0)?;
    tokenize(text).ok()?.iter().map(|token| token.span.end).rfind(|&inner| inner < end)
}

/// Turns locations into byte offsets in one pass over a text, if they are asked for in order.
pub(super) struct Offsets<'a> {
    length: usize,
    rest: Chars<'a>,
    here: Location,
}

impl<'a> Offsets<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { length: text.len(), rest: text.chars(), here: Location::new(1, 1) }
    }

    pub fn advance_to(&mut self, location: Location) -> usize {
        while self.here < location {
            match self.rest.next() {
                Some('\n') => self.here = Location::new(self.here.line + 1, 1),
                Some(_) => self.here.column += 1,
                None => break,
            }
        }
        self.length - self.rest.as_str().len()
    }
}

/// Whether `token` is `word`, in either case and without quotes.
pub(super) fn is_word(token: &Token, word: &str) -> bool {
    matches!(token, Token::Word(found)
        if found.quote_style.is_none() && found.value.eq_ignore_ascii_case(word))
}

/// Whether `token` is any of `words`.
pub(super) fn is_one_of(token: &Token, words: &[&str]) -> bool {
    words.iter().any(|word| is_word(token, word))
}

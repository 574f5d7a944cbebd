//! Looking at the tokens around one, without taking any.

use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::parse::dialect::is_reserved;
use crate::parse::parentheses::group_length;
use crate::parse::tokens::is_word;

/// A position among the tokens of a statement.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
    pub tokens: &'a [TokenWithSpan],
    pub at: usize,
}

impl<'a> Place<'a> {
    /// The token here.
    pub fn token(self) -> &'a Token {
        self.tokens.get(self.at).map_or(&Token::EOF, |it| &it.token)
    }

    /// The token before it.
    pub fn last(self) -> &'a Token {
        self.at.checked_sub(1).map_or(&Token::EOF, |at| Self { at, ..self }.token())
    }

    pub fn ahead(self, steps: usize) -> Self {
        Self { at: self.at + steps, ..self }
    }

    /// The place after the token here, or after the parentheses that it opens.
    pub fn after_group(self) -> Option<Self> {
        let rest = self.tokens.get(self.at..)?.iter().map(|it| &it.token);
        Some(self.ahead(group_length(rest)?))
    }

    /// Whether the token here can be a name.
    pub fn is_name(self) -> bool {
        matches!(self.token(), Token::Word(it) if it.quote_style.is_some() || !is_reserved(&it.value))
    }

    /// Whether the words and opening parentheses of `phrase` start here.
    pub fn sees(self, phrase: &str) -> bool {
        phrase.split(' ').enumerate().all(|(steps, part)| match self.ahead(steps).token() {
            Token::LParen => part == "(",
            token => is_word(token, part),
        })
    }
}

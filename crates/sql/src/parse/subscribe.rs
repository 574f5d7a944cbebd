//! `SUBSCRIBE`, its cursor form, `FETCH` and `MOVE`.

use freshet_types::{Error, Options, Result, SqlState};
use sqlparser::tokenizer::Token;

use super::reader::Reader;
use super::tokens::is_word;
use super::{StatementKind, Subscribe};
use crate::postgres::identifier;

/// The most words before the `FOR` of a `DECLARE`.
const MAX_DECLARE_WORDS: usize = 10;

impl Reader<'_> {
    /// What follows `SUBSCRIBE`.
    pub fn subscribe(&mut self) -> Result<Subscribe> {
        self.eat("TO");
        if *self.peek() == Token::LParen || self.sees("SELECT") {
            let refusal = self.refuse("SUBSCRIBE to a query");
            return Err(refusal.with_hint("Create a view of it, and subscribe to that."));
        }
        let relation = self.relation_name()?;
        let snapshot = self.one_option(|options| options.take_bool("snapshot"))?;
        Ok(Subscribe { relation, snapshot: snapshot.unwrap_or(true) })
    }

    /// Whether `DECLARE … FOR SUBSCRIBE` comes next.
    pub fn declares_subscription(&self) -> bool {
        self.sees("DECLARE")
            && (0..MAX_DECLARE_WORDS).any(|ahead| {
                is_word(self.peek_at(ahead), "FOR") && is_word(self.peek_at(ahead + 1), "SUBSCRIBE")
            })
    }

    pub fn declare_subscription(&mut self) -> Result<StatementKind> {
        self.expect("DECLARE")?;
        let cursor = identifier(&self.name()?);
        self.eat("NO SCROLL");
        self.refuse_any("a subscription declared ", &["BINARY", "INSENSITIVE", "SCROLL"])?;
        self.expect("CURSOR")?;
        let hold = !self.eat("WITHOUT HOLD") && self.eat("WITH HOLD");
        self.expect("FOR SUBSCRIBE")?;
        Ok(StatementKind::DeclareSubscribe { cursor, hold, subscribe: self.subscribe()? })
    }

    /// What follows `FETCH`, or `MOVE` if it only `moves`.
    pub fn fetch(&mut self, moves: bool) -> Result<StatementKind> {
        let count = if self.eat("NEXT") { Some(1) } else { self.fetch_count()? };
        if !self.eat("FROM") {
            self.eat("IN");
        }
        let cursor = identifier(&self.name()?);
        let timeout = self.one_option(|options| options.take_duration("timeout"))?;
        Ok(StatementKind::Fetch { cursor, count, timeout, moves })
    }

    fn fetch_count(&mut self) -> Result<Option<u64>> {
        self.refuse_any("FETCH ", &["ABSOLUTE", "RELATIVE", "FIRST", "LAST"])?;
        self.eat("FORWARD");
        if self.eat("ALL") {
            return Ok(None);
        }
        let count = match self.peek() {
            Token::Number(digits, _) => digits.parse().map_err(|_| self.expected("a row count"))?,
            next if *next == Token::Minus || self.sees_one_of(&["BACKWARD", "PRIOR"]) => {
                let state = SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE;
                let error = Error::new(state, "cursor can only scan forward");
                return Err(self.locate(error, self.span()));
            }
            _ => return Ok(Some(1)),
        };
        self.advance();
        Ok(Some(count))
    }

    /// A `WITH` list, if any, that may hold only the option which `take` takes.
    fn one_option<T>(&mut self, take: impl FnOnce(&mut Options) -> Result<T>) -> Result<T> {
        let span = self.span();
        let mut options = Options::from(self.with_options()?);
        let value = take(&mut options).and_then(|value| options.finish().map(|()| value));
        value.map_err(|error| self.locate(error, span))
    }
}

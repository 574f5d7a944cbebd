//! `COPY`, with its options in today's syntax or in the one from before PostgreSQL 9.0, which
//! people still type after psql's `\copy`. Data never follows in the text.

use freshet_types::{Options, Result};
use sqlparser::tokenizer::Token;

use super::reader::Reader;
use super::{CopySource, StatementKind};
use crate::postgres::identifier;

impl Reader<'_> {
    /// What follows `COPY`.
    pub fn copy(&mut self) -> Result<StatementKind> {
        if self.eat_token(&Token::LParen) {
            if self.eat("SUBSCRIBE") {
                let subscribe = self.subscribe()?;
                return Ok(StatementKind::CopySubscribe {
                    subscribe,
                    options: self.after_query()?,
                });
            }
            let source = CopySource::Query(self.query()?);
            return Ok(StatementKind::CopyTo { source, options: self.after_query()? });
        }
        let binary = self.eat("BINARY");
        let name = self.relation_name()?;
        let columns = self.column_list()?;
        if self.eat("FROM") {
            let options = self.client_and_options("STDIN", binary)?;
            self.refuse_any("COPY … ", &["WHERE"])?;
            Ok(StatementKind::CopyFrom { relation: name, columns, options })
        } else if self.eat("TO") {
            let options = self.client_and_options("STDOUT", binary)?;
            Ok(StatementKind::CopyTo { source: CopySource::Relation { name, columns }, options })
        } else {
            Err(self.expected("FROM STDIN or TO STDOUT"))
        }
    }

    fn after_query(&mut self) -> Result<Options> {
        self.expect_token(&Token::RParen)?;
        self.expect("TO")?;
        self.client_and_options("STDOUT", false)
    }

    fn client_and_options(&mut self, client: &str, binary: bool) -> Result<Options> {
        let hint = format!("Use {client}, or psql's \\copy, which does that for you.");
        if self.sees("PROGRAM") {
            return Err(self.refuse("COPY with PROGRAM").with_hint(hint));
        }
        if matches!(self.peek(), Token::SingleQuotedString(_) | Token::EscapedStringLiteral(_)) {
            return Err(self.refuse("COPY with a file on the server").with_hint(hint));
        }
        // PostgreSQL takes either word in either direction.
        if !self.eat("STDIN") && !self.eat("STDOUT") {
            return Err(self.expected(client));
        }
        let mut options =
            Vec::from_iter(binary.then(|| ("format".to_owned(), "binary".to_owned())));
        if self.eat("USING DELIMITERS") || self.eat("DELIMITERS") {
            options.push(("delimiter".to_owned(), self.option_value()?));
        }
        self.eat("WITH");
        if *self.peek() == Token::LParen {
            options.extend(self.parenthesized(|reader| reader.list(Self::copy_option))?);
        } else {
            while let Some((name, value)) = self.old_copy_option()? {
                options.push((name.to_owned(), value));
            }
        }
        Ok(options.into())
    }

    /// `name [value]`. A list of columns becomes their names with commas between them.
    fn copy_option(&mut self) -> Result<(String, String)> {
        let name = identifier(&self.label()?);
        let value = match self.peek() {
            Token::Comma | Token::RParen => "true".to_owned(),
            Token::LParen => self.parenthesized(Self::copy_columns)?,
            Token::Mul => self.copy_columns()?,
            _ => self.option_value()?,
        };
        Ok((name, value))
    }

    fn old_copy_option(&mut self) -> Result<Option<(&'static str, String)>> {
        const FLAGS: [(&str, &str, &str); 4] = [
            ("BINARY", "format", "binary"),
            ("CSV", "format", "csv"),
            ("HEADER", "header", "true"),
            ("FREEZE", "freeze", "true"),
        ];
        const STRINGS: [&str; 5] = ["delimiter", "null", "quote", "escape", "encoding"];
        const LISTS: [(&str, &str); 3] = [
            ("FORCE QUOTE", "force_quote"),
            ("FORCE NOT NULL", "force_not_null"),
            ("FORCE NULL", "force_null"),
        ];
        if let Some((_, name, value)) = FLAGS.into_iter().find(|(word, ..)| self.eat(word)) {
            Ok(Some((name, value.to_owned())))
        } else if let Some(name) = STRINGS.into_iter().find(|word| self.eat(word)) {
            self.eat("AS");
            Ok(Some((name, self.option_value()?)))
        } else if let Some((_, name)) = LISTS.into_iter().find(|(words, _)| self.eat(words)) {
            Ok(Some((name, self.copy_columns()?)))
        } else {
            Ok(None)
        }
    }

    fn copy_columns(&mut self) -> Result<String> {
        if self.eat_token(&Token::Mul) {
            return Ok("*".to_owned());
        }
        Ok(self.list(|reader| reader.name().map(|name| identifier(&name)))?.join(","))
    }
}

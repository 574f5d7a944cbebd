//! `SET` and `RESET`, and the names of run-time parameters.

use freshet_types::Result;
use sqlparser::ast::{self, ContextModifier};
use sqlparser::tokenizer::Token;

use super::StatementKind;
use super::reader::Reader;
use super::tokens::{is_one_of, is_word};

impl Reader<'_> {
    /// Whether `SET name = …` comes next. sqlparser would read the values as expressions, which
    /// `on` is not.
    pub fn sees_assignment(&self) -> bool {
        let name = if is_one_of(self.peek_at(1), &["SESSION", "LOCAL"]) { 2 } else { 1 };
        let after = self.peek_at(name + 1);
        self.sees("SET")
            && (matches!(after, Token::Eq | Token::Period)
                || is_word(after, "TO")
                || is_word(self.peek_at(name), "SCHEMA"))
    }

    /// `SET [SESSION | LOCAL] name = value, …`.
    pub fn assignment(&mut self) -> Result<StatementKind> {
        self.expect("SET")?;
        let scope = (!self.eat("SESSION") && self.eat("LOCAL")).then_some(ContextModifier::Local);
        let name = if self.eat("SCHEMA") {
            ast::Ident::new("search_path")
        } else {
            let name = self.setting()?;
            if !self.eat("TO") {
                self.expect_token(&Token::Eq)?;
            }
            name
        };
        let values = self.list(|reader| match reader.peek() {
            Token::Word(_) => reader.label().map(ast::Expr::Identifier),
            _ => {
                reader.eat_token(&Token::Plus);
                Ok(ast::Expr::value(ast::Value::SingleQuotedString(reader.option_value()?)))
            }
        })?;
        let variable = vec![name].into();
        let set = ast::Set::SingleAssignment { scope, hivevar: false, variable, values };
        Ok(StatementKind::Sql(Box::new(set.into())))
    }

    /// What follows `RESET`.
    pub fn reset(&mut self) -> Result<StatementKind> {
        let reset = match self.eat("ALL") {
            true => ast::Reset::ALL,
            false => ast::Reset::ConfigurationParameter(vec![self.setting()?].into()),
        };
        Ok(StatementKind::Sql(Box::new(ast::Statement::Reset(ast::ResetStatement { reset }))))
    }

    /// The name of a run-time parameter.
    pub fn setting(&mut self) -> Result<ast::Ident> {
        const SPELLED_OUT: [(&str, &str); 3] = [
            ("TIME ZONE", "timezone"),
            ("TRANSACTION ISOLATION LEVEL", "transaction_isolation"),
            ("SESSION AUTHORIZATION", "session_authorization"),
        ];
        let mut variable = match SPELLED_OUT.into_iter().find(|(words, _)| self.eat(words)) {
            Some((_, setting)) => ast::Ident::new(setting),
            None => self.label()?,
        };
        while self.eat_token(&Token::Period) {
            variable.value.extend([".", &self.label()?.value]);
        }
        Ok(variable)
    }
}

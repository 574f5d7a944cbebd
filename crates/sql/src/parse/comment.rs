//! `COMMENT ON`.

use freshet_types::Result;
use sqlparser::ast::ObjectName;
use sqlparser::tokenizer::Token;

use super::reader::Reader;
use super::{CommentTarget, Ddl};

impl Reader<'_> {
    /// What follows `COMMENT`.
    pub fn comment(&mut self) -> Result<Ddl> {
        self.expect("ON")?;
        let target = if self.eat("SCHEMA") {
            CommentTarget::Schema(self.name()?)
        } else if self.eat("COLUMN") {
            let mut parts = vec![self.name()?];
            self.expect_token(&Token::Period)?;
            let mut column = self.label()?;
            while self.eat_token(&Token::Period) {
                parts.push(std::mem::replace(&mut column, self.label()?));
            }
            CommentTarget::Column(ObjectName::from(parts), column)
        } else {
            CommentTarget::Relation(self.object_kind("COMMENT ON")?, self.relation_name()?)
        };
        self.expect("IS")?;
        let text = match self.peek() {
            _ if self.sees("NULL") => {
                self.advance();
                None
            }
            Token::Word(_) | Token::Number(..) => return Err(self.expected("a string or NULL")),
            _ => Some(self.option_value()?).filter(|text| !text.is_empty()),
        };
        Ok(Ddl::Comment { target, text })
    }
}

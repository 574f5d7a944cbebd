//! `CREATE INDEX`.

use freshet_types::Result;
use sqlparser::ast::{Ident, ObjectName};
use sqlparser::tokenizer::Token;

use super::reader::Reader;
use super::{CreateHead, CreateView, ObjectKind};

impl Reader<'_> {
    /// What follows `CREATE INDEX`. Without a name, that of the head is empty.
    pub fn index(&mut self) -> Result<CreateView> {
        self.eat("CONCURRENTLY");
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = if !if_not_exists && self.sees("ON") { None } else { Some(self.name()?) };
        self.expect("ON")?;
        self.eat("ONLY");
        let relation = self.relation_name()?;
        if self.eat("USING") && !self.eat("BTREE") && !self.eat("HASH") {
            return Err(self.refuse("this index method").with_hint("Leave out USING."));
        }
        let indexed = self.parenthesized(|reader| reader.list(Self::indexed_column))?;
        // Every index holds all the columns.
        if self.eat("INCLUDE") {
            self.column_list()?;
        }
        self.refuse_any("CREATE INDEX … ", &["NULLS", "TABLESPACE", "WHERE", "WITH"])?;
        let name = ObjectName::from(Vec::from_iter(name));
        let head = CreateHead { kind: ObjectKind::Index, name, if_not_exists, options_span: None };
        let query = self.all_of(&relation)?;
        Ok(CreateView { whole: Some(relation), indexed, ..CreateView::new(head, query) })
    }

    fn indexed_column(&mut self) -> Result<Ident> {
        if [self.peek(), self.peek_at(1)].contains(&&Token::LParen) {
            return Err(self
                .refuse("an index on an expression")
                .with_hint("Index a generated column, or a view that computes it."));
        }
        let column = self.name()?;
        // An index finds rows and never orders them, so its direction makes no difference.
        let _ = self.eat("ASC") || self.eat("DESC");
        let _ = self.eat("NULLS FIRST") || self.eat("NULLS LAST");
        Ok(column)
    }
}

//! `CREATE STREAM`, `TABLE`, `VIEW` and `SCHEMA`.

use freshet_types::Result;
use sqlparser::tokenizer::Token;

use super::reader::Reader;
use super::{CreateHead, CreateView, Ddl, ObjectKind};

/// What PostgreSQL allows between `CREATE` and the kind.
const REFUSED_PREFIXES: &[&str] = &[
    "OR REPLACE",
    "TEMPORARY",
    "TEMP",
    "GLOBAL TEMPORARY",
    "LOCAL TEMPORARY",
    "UNLOGGED",
    "RECURSIVE VIEW",
];

/// What PostgreSQL allows after the name or the columns of a table.
const REFUSED_TABLE_CLAUSES: &[&str] =
    &["INHERITS", "OF", "ON COMMIT", "PARTITION BY", "PARTITION OF", "TABLESPACE", "USING"];

/// What PostgreSQL allows after the query of a view.
const REFUSED_VIEW_CLAUSES: &[&str] =
    &["WITH CHECK OPTION", "WITH CASCADED CHECK OPTION", "WITH LOCAL CHECK OPTION", "WITH NO DATA"];

impl Reader<'_> {
    /// What follows `CREATE`.
    pub fn create(&mut self) -> Result<Ddl> {
        let functions = ["FUNCTION", "AGGREGATE", "OR REPLACE FUNCTION", "OR REPLACE AGGREGATE"];
        if functions.iter().any(|words| self.sees(words)) {
            return self.create_function();
        }
        let views = ["OR REPLACE VIEW", "OR REPLACE MATERIALIZED VIEW"];
        let or_replace = views.iter().any(|words| self.sees(words)) && self.eat("OR REPLACE");
        self.refuse_any("CREATE ", REFUSED_PREFIXES)?;
        if self.eat("SCHEMA") {
            let if_not_exists = self.eat("IF NOT EXISTS");
            self.refuse_any("CREATE SCHEMA … ", &["AUTHORIZATION"])?;
            let name = self.name()?;
            self.refuse_any("CREATE SCHEMA … ", &["AUTHORIZATION", "CREATE", "GRANT"])?;
            return Ok(Ddl::CreateSchema { name, if_not_exists });
        }
        let materialized = self.sees("MATERIALIZED");
        let kind = self.object_kind("CREATE")?;
        if kind == ObjectKind::Index {
            return self.index().map(|index| Ddl::CreateView(Box::new(index)));
        }
        if or_replace {
            self.refuse_any("CREATE OR REPLACE VIEW … ", &["IF NOT EXISTS"])?;
        }
        let if_not_exists = self.eat("IF NOT EXISTS");
        let name = self.relation_name()?;
        let head = CreateHead { kind, name, if_not_exists, options_span: None };
        if kind == ObjectKind::Sink {
            return self.sink(head).map(|sink| Ddl::CreateView(Box::new(sink)));
        }

        let context = format!("CREATE {} … ", kind.keyword());
        self.refuse_any(&context, REFUSED_TABLE_CLAUSES)?;
        if kind == ObjectKind::View || self.query_follows() {
            if kind == ObjectKind::Table {
                return Err(self.refuse("CREATE TABLE … AS").with_hint(
                    "Use CREATE VIEW, or create the table and fill it with INSERT … SELECT.",
                ));
            }
            let view = CreateView { or_replace, ..self.view(head, materialized)? };
            return Ok(Ddl::CreateView(Box::new(view)));
        }
        let mut create = Box::new(self.columns(head)?);
        self.refuse_any(&context, REFUSED_TABLE_CLAUSES)?;
        create.options = self.located_options(&mut create.head)?;
        self.refuse_any(&context, REFUSED_TABLE_CLAUSES)?;
        Ok(if kind == ObjectKind::Stream {
            Ddl::CreateStream(create)
        } else {
            Ddl::CreateTable(create)
        })
    }

    /// Whether an `AS` comes, outside parentheses.
    fn query_follows(&self) -> bool {
        let mut depth = 0usize;
        for token in (0..).map(|ahead| self.peek_at(ahead)) {
            match token {
                Token::EOF => break,
                Token::LParen => depth += 1,
                Token::RParen => depth = depth.saturating_sub(1),
                word if depth == 0 && super::tokens::is_word(word, "AS") => return true,
                _ => {}
            }
        }
        false
    }

    fn view(&mut self, head: CreateHead, materialized: bool) -> Result<CreateView> {
        let columns = self.column_list()?;
        let options = self.with_options()?;
        self.expect("AS")?;
        let first = self.span();
        let query = self.query()?;
        let query_span = Some(self.span_since(first));
        let emit_on_close = self.emit_on_close()?;
        self.refuse_any("", REFUSED_VIEW_CLAUSES)?;
        // A view always starts from what its inputs hold.
        self.eat("WITH DATA");
        if self.sees("WITH") {
            return Err(self.unexpected().with_hint("The options of a view go before AS."));
        }
        let view = CreateView::new(head, query);
        Ok(CreateView { materialized, columns, options, query_span, emit_on_close, ..view })
    }

    /// Whether `EMIT ON WINDOW CLOSE` came next.
    pub fn emit_on_close(&mut self) -> Result<bool> {
        if self.eat("EMIT") { self.expect("ON WINDOW CLOSE").map(|()| true) } else { Ok(false) }
    }
}

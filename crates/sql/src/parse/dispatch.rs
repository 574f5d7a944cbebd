//! Tells statements apart by their first words, and reads the short ones.

use freshet_types::Result;
use sqlparser::ast;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::reader::Reader;
use super::{Ddl, Listing, ObjectKind, StatementKind, access};

/// First words of the statements that sqlparser reads for us.
const STANDARD: &[&str] = &[
    "SELECT",
    "WITH",
    "VALUES",
    "INSERT",
    "UPDATE",
    "DELETE",
    "TRUNCATE",
    "BEGIN",
    "START",
    "END",
    "COMMIT",
    "ROLLBACK",
    "SAVEPOINT",
    "RELEASE",
    "SET",
    "DISCARD",
    "DECLARE",
    "CLOSE",
    "PREPARE",
    "EXECUTE",
    "DEALLOCATE",
    "EXPLAIN",
];

/// Statements that are refused by name, rather than as bad syntax.
const REFUSED: &[&str] = &[
    "CALL",
    "CLUSTER",
    "DO",
    "IMPORT",
    "LISTEN",
    "LOAD",
    "LOCK",
    "MERGE",
    "NOTIFY",
    "REASSIGN",
    "REINDEX",
    "SECURITY LABEL",
    "PREPARE TRANSACTION",
    "COMMIT PREPARED",
    "ROLLBACK PREPARED",
    "SET CONSTRAINTS",
];

/// What `CREATE`, `ALTER` and `DROP` can name elsewhere, but not here.
const REFUSED_OBJECTS: &[&str] = &[
    "AGGREGATE",
    "CAST",
    "COLLATION",
    "DATABASE",
    "DOMAIN",
    "EXTENSION",
    "FOREIGN TABLE",
    "FUNCTION",
    "UNIQUE INDEX",
    "LANGUAGE",
    "OPERATOR",
    "POLICY",
    "PROCEDURE",
    "PUBLICATION",
    "RULE",
    "SCHEMA",
    "SEQUENCE",
    "SERVER",
    "SOURCE",
    "STATISTICS",
    "SUBSCRIPTION",
    "SYSTEM",
    "TABLESPACE",
    "TRIGGER",
    "TYPE",
];

impl Reader<'_> {
    /// A statement, and nothing after it.
    pub fn whole_statement(&mut self) -> Result<StatementKind> {
        let statement = self.statement()?;
        if self.at_end() { Ok(statement) } else { Err(self.furthest_error()) }
    }

    fn statement(&mut self) -> Result<StatementKind> {
        if let Some(change) = access::parse(self)? {
            return Ok(StatementKind::Ddl(Ddl::Access(Box::new(change))));
        }
        self.refuse_any("", REFUSED)?;
        if self.eat("CREATE") {
            self.create().map(StatementKind::Ddl)
        } else if self.sees("DROP FUNCTION") || self.sees("DROP AGGREGATE") {
            self.drop_functions().map(StatementKind::Ddl)
        } else if self.eat("DROP") {
            self.drop_objects().map(StatementKind::Ddl)
        } else if self.eat("ALTER") {
            self.alter()
        } else if self.eat("REFRESH") {
            self.refresh().map(StatementKind::Ddl)
        } else if self.eat("COMMENT") {
            self.comment().map(StatementKind::Ddl)
        } else if self.eat("SHOW") {
            self.show()
        } else if self.eat("COPY") {
            self.copy()
        } else if self.eat("SUBSCRIBE") {
            self.subscribe().map(StatementKind::Subscribe)
        } else if self.declares_subscription() {
            self.declare_subscription()
        } else if self.eat("FETCH") {
            self.fetch(false)
        } else if self.eat("MOVE") {
            self.fetch(true)
        } else if self.sees_assignment() {
            self.assignment()
        } else if self.eat("RESET") {
            self.reset()
        } else if self.eat("CHECK VIEW") {
            self.relation_name().map(StatementKind::CheckView)
        } else if self.eat("CHECKPOINT") {
            Ok(StatementKind::Checkpoint)
        } else if self.eat("BACKUP") {
            self.backup()
        } else if self.eat("FLUSH") {
            Ok(StatementKind::Needless("FLUSH"))
        } else if self.eat("VACUUM") {
            self.upkeep("VACUUM")
        } else if self.eat("ANALYZE") {
            self.upkeep("ANALYZE")
        } else if self.eat("UNLISTEN") {
            // Pools send it to clean a connection.
            if !self.eat_token(&Token::Mul) {
                self.name()?;
            }
            Ok(StatementKind::Needless("UNLISTEN"))
        } else if self.eat("EXPLAIN VIEW")
            || self.eat("EXPLAIN MATERIALIZED VIEW")
            || self.eat("EXPLAIN STREAM")
            || self.eat("EXPLAIN SINK")
        {
            self.relation_name().map(StatementKind::ExplainView)
        } else if self.eat("EXPLAIN CREATE") {
            let refusal = self.refuse("EXPLAIN of a CREATE statement without a query");
            match self.create()? {
                Ddl::CreateView(view) => Ok(StatementKind::ExplainCreateView(view)),
                _ => Err(refusal),
            }
        } else if self.sees_one_of(STANDARD) || *self.peek() == Token::LParen {
            self.standard()
        } else {
            Err(self.unexpected())
        }
    }

    fn standard(&mut self) -> Result<StatementKind> {
        let span = self.span();
        if self.sees("EXPLAIN") {
            // sqlparser takes whatever it cannot parse after EXPLAIN for the name of a table.
            let statement = self.delegate(Parser::parse_statement)?;
            return match &statement {
                ast::Statement::Explain { statement: inner, .. } if is_explainable(inner) => {
                    Ok(StatementKind::Sql(Box::new(statement)))
                }
                ast::Statement::Explain { .. } => {
                    Err(self.locate(super::unsupported("EXPLAIN of this statement"), span))
                }
                _ => Err(self.furthest_error().with_hint(
                    "EXPLAIN takes a query, VIEW and a name, or a CREATE VIEW statement.",
                )),
            };
        }
        self.delegate(Parser::parse_statement).map(|it| StatementKind::Sql(Box::new(it)))
    }

    /// `STREAM`, `TABLE`, `[MATERIALIZED] VIEW`, `SINK` or `INDEX`, after the words `verb`.
    pub fn object_kind(&mut self, verb: &str) -> Result<ObjectKind> {
        if self.eat("STREAM") {
            Ok(ObjectKind::Stream)
        } else if self.eat("TABLE") {
            Ok(ObjectKind::Table)
        } else if self.eat("VIEW") || self.eat("MATERIALIZED VIEW") {
            Ok(ObjectKind::View)
        } else if self.eat("SINK") {
            Ok(ObjectKind::Sink)
        } else if self.eat("INDEX") {
            Ok(ObjectKind::Index)
        } else {
            self.refuse_any(&format!("{verb} "), REFUSED_OBJECTS)?;
            Err(self.expected("STREAM, TABLE, VIEW, SINK or INDEX"))
        }
    }

    fn show(&mut self) -> Result<StatementKind> {
        const LISTINGS: [(&str, Listing); 5] = [
            ("STREAMS", Listing::Streams),
            ("TABLES", Listing::Tables),
            ("VIEWS", Listing::Views),
            ("MATERIALIZED VIEWS", Listing::Views),
            ("SINKS", Listing::Sinks),
        ];
        if let Some((_, listing)) = LISTINGS.into_iter().find(|(words, _)| self.eat(words)) {
            return Ok(StatementKind::Show(listing));
        }
        if self.eat("CREATE") {
            let kind = self.object_kind("SHOW CREATE")?;
            return Ok(StatementKind::ShowCreate { kind, name: self.relation_name()? });
        }
        let variable = vec![self.setting()?];
        Ok(StatementKind::Sql(Box::new(ast::Statement::ShowVariable { variable })))
    }

    /// What follows `BACKUP`.
    fn backup(&mut self) -> Result<StatementKind> {
        self.expect("TO")?;
        if matches!(self.peek(), Token::Word(_) | Token::Number(..) | Token::Minus) {
            return Err(self.expected("a URL in single quotes"));
        }
        Ok(StatementKind::Backup {
            url: self.option_value()?,
            options: self.with_options()?.into(),
        })
    }

    /// What follows `VACUUM` or `ANALYZE`. Compaction and row counts look after themselves.
    fn upkeep(&mut self, tag: &'static str) -> Result<StatementKind> {
        if *self.peek() == Token::LParen {
            let option = |reader: &mut Self| {
                reader.label()?;
                let has_value = !matches!(reader.peek(), Token::Comma | Token::RParen);
                has_value.then(|| reader.option_value()).transpose()
            };
            self.parenthesized(|reader| reader.list(option))?;
        }
        while self.sees_one_of(&["FULL", "FREEZE", "VERBOSE", "ANALYZE"]) {
            self.advance();
        }
        if !self.at_end() {
            self.list(|reader| reader.relation_name().and_then(|_| reader.column_list()))?;
        }
        Ok(StatementKind::Needless(tag))
    }
}

fn is_explainable(statement: &ast::Statement) -> bool {
    use ast::Statement::{Delete, Insert, Query, Update};
    matches!(statement, Query(_) | Insert(_) | Update(_) | Delete(_))
}

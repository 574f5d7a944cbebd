//! `ALTER`, `REFRESH` and `DROP`.

use freshet_types::{Options, Result};
use sqlparser::tokenizer::Token;

use super::reader::Reader;
use super::{Alteration, CreateHead, Ddl, ObjectKind, Refresh, StatementKind};
use crate::catalog::Downstream;

/// The other things that PostgreSQL's `ALTER TABLE` does.
const REFUSED_CHANGES: &[&str] = &[
    "ALTER",
    "ATTACH",
    "CLUSTER",
    "DETACH",
    "DISABLE",
    "DROP",
    "ENABLE",
    "INHERIT",
    "OWNER",
    "REPLICA IDENTITY",
    "RESET",
    "SET",
    "VALIDATE",
];

impl Reader<'_> {
    /// What follows `ALTER`.
    pub fn alter(&mut self) -> Result<StatementKind> {
        let kind = self.object_kind("ALTER")?;
        let if_exists = self.eat("IF EXISTS");
        self.eat("ONLY");
        let name = self.relation_name()?;
        let is_stream = kind == ObjectKind::Stream;
        let context = format!("ALTER {} … ", kind.keyword());
        let has_columns = is_stream || kind == ObjectKind::Table;
        let has_connector = has_columns || kind == ObjectKind::Sink;
        let list_follows = has_connector && *self.peek_at(1) == Token::LParen;

        let change = if list_follows && self.eat("SET") {
            let options = self.option_list()?.into_iter();
            Alteration::SetOptions(options.map(|(name, value)| (name, Some(value))).collect())
        } else if list_follows && self.eat("RESET") {
            let names = self.parenthesized(|reader| reader.list(Self::option_name))?;
            Alteration::SetOptions(names.into_iter().map(|name| (name, None)).collect())
        } else if has_columns && self.sees("ADD") {
            let head =
                CreateHead { kind, name: name.clone(), if_not_exists: false, options_span: None };
            Alteration::AddColumns(self.list(|reader| {
                reader.refuse_any(&context, REFUSED_CHANGES)?;
                reader.expect("ADD")?;
                reader.eat("COLUMN");
                let if_not_exists = reader.eat("IF NOT EXISTS");
                Ok((reader.added_column(head.clone())?, if_not_exists))
            })?)
        } else if self.eat("RENAME TO") {
            Alteration::Rename(self.name()?)
        } else if self.sees("RENAME") {
            return Err(self.refuse(format_args!("{context}RENAME of a column or constraint")));
        } else if has_connector && self.eat("PAUSE") {
            Alteration::SetPaused(true)
        } else if has_connector && self.eat("RESUME") {
            Alteration::SetPaused(false)
        } else if is_stream && self.sees("ADVANCE") {
            if if_exists {
                return Err(self.refuse("ADVANCE WATERMARK with IF EXISTS"));
            }
            self.expect("ADVANCE WATERMARK TO")?;
            let to = Box::new(self.expression()?);
            return Ok(StatementKind::AdvanceWatermark { stream: name, to });
        } else {
            self.refuse_any(&context, REFUSED_CHANGES)?;
            return Err(self.expected(match kind {
                ObjectKind::Stream => {
                    "RENAME TO, ADD COLUMN, SET, RESET, PAUSE, RESUME or ADVANCE WATERMARK TO"
                }
                ObjectKind::Table => "RENAME TO, ADD COLUMN, SET, RESET, PAUSE or RESUME",
                ObjectKind::Sink => "RENAME TO, SET, RESET, PAUSE or RESUME",
                ObjectKind::View | ObjectKind::Index => "RENAME TO",
            }));
        };
        Ok(StatementKind::Ddl(Ddl::Alter { kind, name, if_exists, change }))
    }

    /// What follows `REFRESH`.
    pub fn refresh(&mut self) -> Result<Ddl> {
        self.expect("MATERIALIZED VIEW")?;
        self.eat("CONCURRENTLY");
        let name = self.relation_name()?;
        self.refuse_any("", &["WITH NO DATA"])?;
        self.eat("WITH DATA");
        let mut options = Options::from(self.with_options()?);
        let force = options.take_bool("force")?.unwrap_or(false);
        let downstream = Downstream::take(&mut options)?;
        options.finish()?;
        Ok(Ddl::Refresh(Refresh { name, force, downstream }))
    }

    /// What follows `DROP`.
    pub fn drop_objects(&mut self) -> Result<Ddl> {
        if self.eat("SCHEMA") {
            let if_exists = self.eat("IF EXISTS");
            let names = self.list(Self::name)?;
            return Ok(Ddl::DropSchema { names, if_exists, cascade: self.cascade() });
        }
        let kind = self.object_kind("DROP")?;
        if kind == ObjectKind::Index {
            self.eat("CONCURRENTLY");
        }
        let if_exists = self.eat("IF EXISTS");
        let names = self.list(Self::relation_name)?;
        Ok(Ddl::Drop { kind, names, if_exists, cascade: self.cascade() })
    }

    pub fn cascade(&mut self) -> bool {
        !self.eat("RESTRICT") && self.eat("CASCADE")
    }
}

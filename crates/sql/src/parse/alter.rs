//! `ALTER` and `DROP`.

use freshet_types::Result;

use super::reader::Reader;
use super::{Alteration, Ddl, ObjectKind, StatementKind};

/// The other things that PostgreSQL's `ALTER TABLE` does.
const REFUSED_CHANGES: &[&str] = &[
    "ADD",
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
        self.refuse_any(&context, REFUSED_CHANGES)?;

        let change = if self.eat("RENAME TO") {
            Alteration::Rename(self.name()?)
        } else if self.sees("RENAME") {
            return Err(self.refuse(format_args!("{context}RENAME of a column or constraint")));
        } else if is_stream && self.eat("PAUSE") {
            Alteration::SetPaused(true)
        } else if is_stream && self.eat("RESUME") {
            Alteration::SetPaused(false)
        } else if is_stream && self.sees("ADVANCE") {
            if if_exists {
                return Err(self.refuse("ADVANCE WATERMARK with IF EXISTS"));
            }
            self.expect("ADVANCE WATERMARK TO")?;
            let to = Box::new(self.expression()?);
            return Ok(StatementKind::AdvanceWatermark { stream: name, to });
        } else if is_stream {
            return Err(self.expected("RENAME TO, PAUSE, RESUME or ADVANCE WATERMARK TO"));
        } else {
            return Err(self.expected("RENAME TO"));
        };
        Ok(StatementKind::Ddl(Ddl::Alter { kind, name, if_exists, change }))
    }

    /// What follows `DROP`.
    pub fn drop_objects(&mut self) -> Result<Ddl> {
        if self.eat("SCHEMA") {
            let if_exists = self.eat("IF EXISTS");
            let names = self.list(Self::name)?;
            return Ok(Ddl::DropSchema { names, if_exists, cascade: self.cascade() });
        }
        let kind = self.object_kind("DROP")?;
        let if_exists = self.eat("IF EXISTS");
        let names = self.list(Self::relation_name)?;
        Ok(Ddl::Drop { kind, names, if_exists, cascade: self.cascade() })
    }

    pub fn cascade(&mut self) -> bool {
        !self.eat("RESTRICT") && self.eat("CASCADE")
    }
}

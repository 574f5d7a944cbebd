//! `ALTER`. Views hold their inputs' ids and numbers of columns, so none of it concerns them.
//!
//! A relation is defined by the text of its `CREATE`. To add a column or set an option is to edit
//! that text and define the relation anew, so `SHOW CREATE` and a restart need know of neither.

use std::sync::Arc;

use freshet_types::{Error, RelationId, Result, SqlState};
use sqlparser::ast::{ObjectName, Spanned};
use sqlparser::tokenizer::Span;

use super::expressions::value_for_old_rows;
use super::show::{options_text, splice};
use super::stored::{creation, reparse};
use super::{Edit, Relation, RelationKind};
use crate::parse::{Alteration, ColumnClause, ObjectKind, byte_offset, end_of_columns};
use crate::postgres::identifier;

/// Options that shape what is stored already, or have a statement of their own.
const FIXED_OPTIONS: &[&str] =
    &["connector", "key", "lookup_joins", "paused", "primary_key", "retention"];

impl Edit<'_> {
    pub fn alter(
        &mut self,
        mut kind: ObjectKind,
        name: &ObjectName,
        if_exists: bool,
        change: &Alteration,
    ) -> Result<()> {
        // Tools see a stream as a table.
        if let (ObjectKind::Table, Alteration::AddColumns(_)) = (kind, change)
            && self.own(name).is_ok_and(|it| it.object_kind() == ObjectKind::Stream)
        {
            kind = ObjectKind::Stream;
        }
        let Some(relation) = self.target(kind, name, if_exists)? else { return Ok(()) };
        let mut relation = Arc::unwrap_or_clone(relation);
        match change {
            Alteration::Rename(name) => {
                relation.name.name = identifier(name);
                self.catalog.check_free(&relation.name)?;
            }
            Alteration::SetPaused(paused) => {
                check_has_connector(&relation, "PAUSE and RESUME stop and start a connector.")?;
                relation.set_paused(*paused);
            }
            Alteration::SetOptions(options) => {
                let misplanned = relation.misplanned.take();
                relation = Relation { misplanned, ..self.set_options(&relation, options)? };
            }
            Alteration::AddColumns(columns) => {
                let width = relation.columns.len();
                for (column, if_not_exists) in columns {
                    relation = self.add_column(relation, column, *if_not_exists)?;
                }
                if relation.columns.len() > width {
                    let id = relation.id;
                    self.catalog.insert(relation);
                    return self.renew_indexes(id);
                }
            }
        }
        self.catalog.insert(relation);
        Ok(())
    }

    fn set_options(
        &self,
        relation: &Relation,
        changes: &[(String, Option<String>)],
    ) -> Result<Relation> {
        check_has_connector(relation, "SET and RESET change the options of a connector.")?;
        let statement = reparse(&relation.text)?;
        let (head, options, _) = creation(&statement)?;
        let mut options = options.to_vec();
        for (name, value) in changes {
            if FIXED_OPTIONS.contains(&name.as_str()) {
                return Err(Error::unsupported(format!("option \"{name}\" cannot be changed")));
            }
            match (options.iter().position(|(known, _)| known == name), value.clone()) {
                (Some(at), Some(value)) => options[at].1 = value,
                (Some(at), None) => drop(options.remove(at)),
                (None, value) => options.extend(value.map(|value| (name.clone(), value))),
            }
        }
        let list = head.options_span.map(|span| (span, options_text(&options)));
        self.redefine(relation, &splice(&relation.text, Vec::from_iter(list)))
    }

    fn add_column(
        &mut self,
        relation: Relation,
        column: &ColumnClause,
        if_not_exists: bool,
    ) -> Result<Relation> {
        if !matches!(relation.kind, RelationKind::Stream(_) | RelationKind::Table(_)) {
            let message =
                format!("cannot add a column to \"{}\": a query defines it", relation.name);
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
        }
        if matches!(relation.kind, RelationKind::Table(_)) && relation.source().is_some() {
            return Err(Error::unsupported(
                "ADD COLUMN on a table with a connector is not supported",
            ));
        }
        let name = identifier(&column.name);
        if relation.column(&name).is_some() {
            let message =
                format!("column \"{name}\" of relation \"{}\" already exists", relation.name);
            let error = Error::new(SqlState::DUPLICATE_COLUMN, message);
            return self.skip_if(if_not_exists, error).map(|()| relation);
        }
        let script = &self.statement.script;
        let clause =
            &script[byte_offset(script, column.span.start)..byte_offset(script, column.span.end)];
        let statement = reparse(&relation.text)?;
        let end = end_of_columns(&relation.text, creation(&statement)?.0.name.span().end)
            .ok_or_else(|| Error::internal("a relation lists no columns"))?;
        let text = splice(&relation.text, vec![(Span::new(end, end), format!(", {clause}"))]);
        let mut widened = self.redefine(&relation, &text)?;
        let value = value_for_old_rows(&widened, self.planner, self.session.now);
        let value = value.map_err(Error::without_position)?;
        // A table may be empty, which the engine checks. Rows of a stream may be on their way.
        if column.not_null && value.is_null(0) && widened.object_kind() == ObjectKind::Stream {
            let message = format!("new column \"{name}\" is NOT NULL, and needs a default");
            return Err(Error::new(SqlState::NOT_NULL_VIOLATION, message));
        }
        widened.added.push(value);
        Ok(widened)
    }

    /// `relation` as `text` defines it. Positions in errors would point into that text.
    pub fn redefine(&self, relation: &Relation, text: &str) -> Result<Relation> {
        let defined = reparse(text).and_then(|statement| {
            let draft = relation.draft(&statement, self.planner);
            self.catalog.define(draft, relation.bindings.clone())
        });
        let mut defined = defined.map_err(Error::without_position)?;
        defined.set_paused(relation.is_paused());
        defined.added.clone_from(&relation.added);
        Ok(defined)
    }

    /// An index holds whole rows, so those on a relation that has grown are made again.
    fn renew_indexes(&mut self, on: RelationId) -> Result<()> {
        let old: Vec<_> = self.catalog.indexes(on).map(|(index, _)| Arc::clone(index)).collect();
        for index in old {
            self.catalog.remove(index.id);
            let mut wider = Relation::clone(&index);
            for bound in wider.bindings.values_mut() {
                bound.width = None;
            }
            let wider = self.redefine(&wider, &index.text)?;
            self.add(wider)?;
        }
        Ok(())
    }
}

fn check_has_connector(relation: &Relation, hint: &str) -> Result<()> {
    if relation.source().is_some() || relation.sink().is_some() {
        return Ok(());
    }
    let message = format!("{} \"{}\" has no connector", relation.kind_name(), relation.name);
    Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message).with_hint(hint))
}

//! `SHOW STREAMS` and its kin, and `SHOW CREATE`.
//!
//! `SHOW CREATE` gives the statement as it was typed, comments and layout included, with only
//! those names replaced that would now mean something else under the default search path.

use std::sync::Arc;

use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::{ObjectName, Spanned};
use sqlparser::tokenizer::Span;

use super::name::{WrittenName, quoted};
use super::references::{Reference, references};
use super::stored::reparse;
use super::{Catalog, PUBLIC_SCHEMA, Relation, RelationKind, RelationName};
use crate::parse::{Ddl, Listing, ObjectKind, StatementKind, byte_offset, end_of_group};

impl Catalog {
    /// The users' relations of one kind, by name.
    pub fn list(&self, listing: Listing) -> Vec<&Arc<Relation>> {
        let kind = match listing {
            Listing::Streams => ObjectKind::Stream,
            Listing::Tables => ObjectKind::Table,
            Listing::Views => ObjectKind::View,
            Listing::Sinks => return Vec::new(),
        };
        let mut listed: Vec<_> = self.relations().filter(|it| it.object_kind() == kind).collect();
        listed.sort_by_cached_key(|relation| relation.name.to_string());
        listed
    }

    /// The full name of a relation, and a statement that would create it as it is now.
    pub fn show_create(
        &self,
        kind: ObjectKind,
        name: &ObjectName,
        search_path: &[String],
    ) -> Result<(RelationName, String)> {
        let relation = self.resolve_kind(kind, name, search_path)?;
        if matches!(relation.kind, RelationKind::System) {
            let message = format!("system table \"{}\" has no CREATE statement", relation.name);
            return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
        }
        let mut text = relation.text.to_string();
        let mut replacements = self.replacements(relation)?;
        replacements.sort_by_key(|(span, _)| span.start);
        for (span, replacement) in replacements.iter().rev() {
            let range = byte_offset(&text, span.start)..byte_offset(&text, span.end);
            text.replace_range(range, replacement);
        }
        Ok((relation.name.clone(), text))
    }

    /// The parts of the text of `relation` that are out of date, and what to put there.
    fn replacements(&self, relation: &Relation) -> Result<Vec<(Span, String)>> {
        let statement = reparse(&relation.text)?;
        let (head, query) = match &statement.kind {
            StatementKind::Ddl(Ddl::CreateStream(it) | Ddl::CreateTable(it)) => (&it.head, None),
            StatementKind::Ddl(Ddl::CreateView(it)) => (&it.head, Some(&it.query)),
            _ => return Err(Error::internal("the text of a relation is not its CREATE")),
        };
        let mut replacements = Vec::new();
        if !means(&WrittenName::of(&head.name)?, &relation.name) {
            replacements.push((head.name.span(), relation.name.to_sql(false)));
        }
        let found = query.map(|query| references(query)).unwrap_or_default();
        for Reference { name, has_alias, window } in &found.relations {
            let written = WrittenName::of(name)?;
            let input = relation.bindings.get(&written).and_then(|id| self.get(*id));
            let Some(input) = input.filter(|input| !means(&written, &input.name)) else { continue };
            let is_hidden = found.local_names.contains(&input.name.name);
            replacements.push((name.span(), input.name.to_sql(is_hidden)));

            // The rest of the query may qualify columns with the old name, so that stays an alias.
            if !has_alias && written.name != input.name.name {
                let end = window.and_then(|(function, wrapped)| {
                    end_of_group(&relation.text, function, wrapped.into())
                });
                let end = end.unwrap_or(name.span().end);
                replacements.push((Span::new(end, end), format!(" AS {}", quoted(&written.name))));
            }
        }
        Ok(replacements)
    }
}

/// Whether `written` is `name` under the default search path.
fn means(written: &WrittenName, name: &RelationName) -> bool {
    written.name == name.name && written.schema.as_deref().unwrap_or(PUBLIC_SCHEMA) == name.schema
}

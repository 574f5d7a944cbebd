//! `SHOW STREAMS` and its kin, and `SHOW CREATE`.
//!
//! `SHOW CREATE` gives the statement as it was typed, comments and layout included, with only
//! those names replaced that would now mean something else under the default search path.
//! Passwords are masked.

use std::sync::Arc;

use freshet_types::{Error, Options, Result, SqlState, mask_url};
use sqlparser::ast::{ObjectName, Spanned};
use sqlparser::tokenizer::Span;

use super::name::{WrittenName, quoted};
use super::references::{Reference, references};
use super::stored::{creation, reparse};
use super::{Catalog, PUBLIC_SCHEMA, Relation, RelationKind, RelationName};
use crate::parse::{CreateView, Listing, ObjectKind, byte_offset, end_of_group};

impl Catalog {
    /// The users' relations of one kind, by name.
    pub fn list(&self, listing: Listing) -> Vec<&Arc<Relation>> {
        let kind = match listing {
            Listing::Streams => ObjectKind::Stream,
            Listing::Tables => ObjectKind::Table,
            Listing::Views => ObjectKind::View,
            Listing::Sinks => ObjectKind::Sink,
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
        if let Some(index) = relation.index() {
            return Ok((relation.name.clone(), self.index_text(relation, index)));
        }
        let statement = reparse(&relation.text)?;
        let (head, options, view) = creation(&statement)?;
        let mut replacements = view.map_or(Ok(Vec::new()), |view| self.renamed(relation, view))?;
        if !means(&WrittenName::of(&head.name)?, &relation.name) {
            replacements.push((head.name.span(), relation.name.to_sql(false)));
        }
        let mut shown: Vec<_> = options.iter().map(mask).collect();
        if Options::from(options.to_vec()).take_bool("paused")?.unwrap_or(false)
            != relation.is_paused()
        {
            shown.retain(|(name, _)| name != "paused");
            shown.extend(relation.is_paused().then(|| ("paused".to_owned(), "true".to_owned())));
        }
        if shown != options {
            replacements.extend(head.options_span.map(|span| (span, options_text(&shown))));
        }
        Ok((relation.name.clone(), splice(&relation.text, replacements)))
    }

    /// The query of a view or alias as it was typed, under the names that its inputs have now.
    pub fn query_text(&self, view: &Relation) -> Option<String> {
        let statement = reparse(&view.text).ok()?;
        let create = creation(&statement).ok()?.2?;
        let query = create.query_span?;
        let text = &view.text[..byte_offset(&view.text, query.end)];
        let start = byte_offset(text, query.start);
        Some(splice(text, self.renamed(view, create).ok()?).split_off(start))
    }

    /// The names in the query of `relation` that are out of date, and what to put there.
    fn renamed(&self, relation: &Relation, create: &CreateView) -> Result<Vec<(Span, String)>> {
        let (found, mut replacements) = (references(&create.query), Vec::new());
        for Reference { name, has_alias, window } in &found.relations {
            let written = WrittenName::of(name)?;
            let input = relation.bindings.get(&written).and_then(|bound| self.get(bound.id));
            let Some(input) = input.filter(|input| !means(&written, &input.name)) else { continue };
            let is_hidden = found.local_names.contains(&input.name.name);
            replacements.push((name.span(), input.name.to_sql(is_hidden)));

            // The rest of the query may qualify columns with the old name, so that stays an alias.
            if !has_alias && create.whole.is_none() && written.name != input.name.name {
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

/// `text` with each span replaced.
pub(super) fn splice(text: &str, mut replacements: Vec<(Span, String)>) -> String {
    let mut text = text.to_owned();
    replacements.sort_by_key(|(span, _)| span.start);
    for (span, replacement) in replacements.iter().rev() {
        let range = byte_offset(&text, span.start)..byte_offset(&text, span.end);
        text.replace_range(range, replacement);
    }
    text
}

/// The `WITH` list that gives `options`.
pub(super) fn options_text(options: &[(String, String)]) -> String {
    let option = |(name, value): &(String, String)| {
        format!("{} = '{}'", quoted(name), value.replace('\'', "''"))
    };
    format!("WITH ({})", options.iter().map(option).collect::<Vec<_>>().join(", "))
}

fn mask((name, value): &(String, String)) -> (String, String) {
    (
        name.clone(),
        if Options::is_secret(name) { Options::MASK.to_owned() } else { mask_url(value) },
    )
}

/// Whether `written` is `name` under the default search path.
fn means(written: &WrittenName, name: &RelationName) -> bool {
    written.name == name.name && written.schema.as_deref().unwrap_or(PUBLIC_SCHEMA) == name.schema
}

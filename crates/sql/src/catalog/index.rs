//! Indexes. An index is a view of all of its relation, stored in the order of some columns, so it
//! is filled, kept up to date and dropped as any view is. Queries never name it.

use std::sync::Arc;

use freshet_types::{Error, RelationId, Result, SqlState, SqlType};

use super::create::Draft;
use super::name::quoted;
use super::{Catalog, IndexDefinition, Relation, RelationKind, RelationName, Retention};
use crate::parse::CreateView;
use crate::postgres::identifier;

/// The most columns in an index, as in PostgreSQL.
const MAX_INDEXED_COLUMNS: usize = 32;

impl Catalog {
    /// The indexes on `relation`, oldest first.
    pub fn indexes(
        &self,
        relation: RelationId,
    ) -> impl Iterator<Item = (&Arc<Relation>, &IndexDefinition)> {
        let later = self.relations.range(relation..).map(|(_, later)| later);
        later.filter_map(move |it| Some((it, it.index().filter(|index| index.on == relation)?)))
    }

    /// The name of the index that `create` makes on `relation`: its own, or one that is free.
    pub(super) fn index_name(&self, create: &CreateView, relation: &Relation) -> RelationName {
        let named = |name| RelationName::new(&relation.name.schema, name);
        if let Some(name) = create.head.name.0.first().and_then(|part| part.as_ident()) {
            return named(identifier(name));
        }
        let columns: Vec<_> = create.indexed.iter().map(identifier).collect();
        let stem = format!("{}_{}_idx", relation.name.name, columns.join("_"));
        let (mut name, mut number) = (named(stem.clone()), 0);
        while self.names.contains_key(&name) {
            number += 1;
            name = named(format!("{stem}{number}"));
        }
        name
    }

    /// The statement that would create `index` now.
    pub(super) fn index_text(&self, index: &Relation, definition: &IndexDefinition) -> String {
        let on = self.get(definition.on).map(|on| on.name.to_sql(false)).unwrap_or_default();
        let columns: Vec<_> =
            definition.columns.iter().map(|&column| quoted(&index.columns[column].name)).collect();
        format!("CREATE INDEX {} ON {on} ({})", quoted(&index.name.name), columns.join(", "))
    }
}

/// Checks the index that `create` describes against `relation`.
pub(super) fn define(
    draft: &Draft,
    create: &CreateView,
    relation: &Relation,
) -> Result<IndexDefinition> {
    if matches!(relation.kind, RelationKind::Alias(_) | RelationKind::System) {
        let message = format!("cannot create index on \"{}\": it stores no rows", relation.name);
        return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message));
    }
    if relation.retention != Retention::Forever {
        return Err(Error::unsupported("an index on a relation with a retention is not supported")
            .with_hint("A filter on its time column already reads only the rows of that time."));
    }
    if create.indexed.len() > MAX_INDEXED_COLUMNS {
        let message = format!("cannot use more than {MAX_INDEXED_COLUMNS} columns in an index");
        return Err(Error::new(SqlState::TOO_MANY_COLUMNS, message));
    }
    let column = |name| {
        let column = relation.require_column(name, draft.statement)?;
        if *relation.columns[column].ty.scalar() == SqlType::Json {
            let message = "a json column cannot be indexed: json values have no equality";
            let error = Error::new(SqlState::UNDEFINED_OBJECT, message).with_hint("Use jsonb.");
            return Err(draft.statement.locate(error, name.span));
        }
        Ok(column)
    };
    let columns = create.indexed.iter().map(column).collect::<Result<_>>()?;
    Ok(IndexDefinition { on: relation.id, columns })
}

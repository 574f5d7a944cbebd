//! What `COMMENT ON` has said of relations, columns and schemas.

use std::sync::Arc;

use freshet_types::{Error, RelationId, Result, SqlState};
use serde::{Deserialize, Serialize};

use super::create::undefined_schema;
use super::{Catalog, Edit, Relation};
use crate::parse::{CommentTarget, ObjectKind};
use crate::postgres::identifier;

/// The longest comment. The whole catalog is written at each change.
const MAX_COMMENT_BYTES: usize = 64 << 10;

/// Something that can have a comment. A relation is given by its identity.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Commented {
    /// A stream, table, view, sink or index.
    Relation(RelationId),
    /// The column at this index.
    Column(RelationId, usize),
    /// A schema.
    Schema(String),
}

impl Catalog {
    /// The comment on `object`.
    pub fn comment(&self, object: &Commented) -> Option<&str> {
        self.comments.get(object).map(String::as_str)
    }

    /// Every comment.
    pub fn comments(&self) -> impl Iterator<Item = (&Commented, &str)> {
        self.comments.iter().map(|(object, text)| (object, text.as_str()))
    }

    /// Has the comments on columns follow their names from `old` to its `new` version.
    pub(super) fn move_column_comments(&mut self, old: &Relation, new: &Relation) {
        let (comments, id) = (Arc::make_mut(&mut self.comments), old.identity);
        let mut moved = Vec::new();
        for (at, column) in old.columns.iter().enumerate() {
            let text = comments.remove(&Commented::Column(id, at));
            moved.extend(new.column(&column.name).map(|at| Commented::Column(id, at)).zip(text));
        }
        comments.extend(moved);
    }

    /// Forgets the comments on what has been dropped.
    pub(super) fn sweep_comments(&mut self) {
        let identities = self.identities();
        Arc::make_mut(&mut self.comments).retain(|object, _| match object {
            Commented::Relation(id) | Commented::Column(id, _) => identities.contains(id),
            Commented::Schema(name) => self.schemas.contains_key(name),
        });
    }
}

impl Edit<'_> {
    pub fn comment(&mut self, target: &CommentTarget, text: Option<&str>) -> Result<()> {
        if text.is_some_and(|text| text.len() > MAX_COMMENT_BYTES) {
            let message = format!("a comment can have at most {} kB", MAX_COMMENT_BYTES >> 10);
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
        }
        let object = match target {
            CommentTarget::Schema(name) => {
                let name = identifier(name);
                self.catalog.schema_id(&name).ok_or_else(|| undefined_schema(&name))?;
                Commented::Schema(name)
            }
            CommentTarget::Relation(kind, name) => {
                let relation = self.own(name)?;
                // Tools see a stream as a table.
                if (*kind, relation.object_kind()) != (ObjectKind::Table, ObjectKind::Stream) {
                    super::expect_kind(&relation, *kind)?;
                }
                Commented::Relation(relation.identity)
            }
            CommentTarget::Column(name, column) => {
                let relation = self.own(name)?;
                Commented::Column(
                    relation.identity,
                    relation.require_column(column, self.statement)?,
                )
            }
        };
        let comments = Arc::make_mut(&mut self.catalog.comments);
        match text {
            Some(text) => comments.insert(object, text.to_owned()),
            None => comments.remove(&object),
        };
        Ok(())
    }
}

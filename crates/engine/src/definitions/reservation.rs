//! What a statement relies on while its views are filled, and which others leave that alone.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::Schema;
use freshet_sql::{Applied, Catalog, Planner, Relation, RelationKind};
use freshet_types::{Error, RelationId, Result, SqlState};
use tokio_util::sync::CancellationToken;

use super::Edit;

pub(super) struct Reservation {
    edit: Arc<Edit>,
    /// Those of the relations that the statement makes.
    pub ids: Range<RelationId>,
    /// Those of them that must be filled, each after those that it reads. There is at least one.
    pub views: Vec<Arc<Relation>>,
    /// All that it makes and all that those read, directly or through aliases, as it leaves them.
    relations: BTreeMap<RelationId, Arc<Relation>>,
    pub ended: CancellationToken,
}

impl Reservation {
    /// That of `edit`, which leads from one of these catalogs to the other and was given the ids
    /// from `first` on, unless it makes no view.
    pub fn new(
        edit: &Arc<Edit>,
        first: RelationId,
        [before, after]: [&Catalog; 2],
    ) -> Option<Reservation> {
        let ids = first..after.next_id();
        let made = || after.relations().filter(|it| ids.contains(&it.id));
        let views = made().filter(|it| it.plan().is_some());
        let views: Vec<_> = views.map(|view| as_filled(view, before, after)).collect();
        let (mut relations, mut named) = (BTreeMap::new(), Vec::from_iter(made().map(|it| it.id)));
        while let Some(relation) = named.pop().and_then(|id| after.get(id)) {
            let is_new = relations.insert(relation.id, relation.clone()).is_none();
            let is_alias = matches!(relation.kind, RelationKind::Alias(_));
            if is_new && (is_alias || ids.contains(&relation.id)) {
                named.extend(relation.dependencies());
            }
        }
        let (edit, ended) = (edit.clone(), CancellationToken::new());
        (!views.is_empty()).then_some(Reservation { edit, ids, views, relations, ended })
    }

    /// Applies the statement to `catalog`, unless that gives other views than are being filled.
    pub fn apply(&self, catalog: &Catalog, planner: &Planner) -> Result<Applied> {
        let catalog = catalog.with_reserved(&self.ids);
        let applied = self.edit.apply(&catalog, planner)?;
        if applied.catalog.next_id() != catalog.next_id() || !self.holds_in(&applied.catalog) {
            let view = self.views[0].title();
            let message = format!("what {view} reads changed while it was filled");
            return Err(Error::new(SqlState::SERIALIZATION_FAILURE, message));
        }
        Ok(applied)
    }

    /// Whether `catalog` has the views, and all that they read, as they were.
    fn holds_in(&self, catalog: &Catalog) -> bool {
        self.relations.values().all(|was| {
            let plan = |it: &Relation| it.plan().map(Arc::as_ptr);
            let is_made = self.ids.contains(&was.id);
            catalog
                .get(was.id)
                .is_some_and(|is| is_alike(was, is) && (is_made || plan(was) == plan(is)))
        })
    }

    /// Whether `edit`, which leads from one of these catalogs to the other, may come first. One that
    /// `is_new` must also be allowed if it came second, so that it replaces no function in use.
    pub fn allows(
        &self,
        edit: &Edit,
        is_new: bool,
        [before, after]: [&Catalog; 2],
        planner: &Planner,
    ) -> bool {
        let second = |first: Applied| edit.apply(&first.catalog, planner);
        self.apply(after, planner).is_ok()
            && (!is_new || self.apply(before, planner).and_then(second).is_ok())
    }
}

fn is_alike(a: &Relation, b: &Relation) -> bool {
    (a.identity, &a.name, &a.text, &a.schema) == (b.identity, &b.name, &b.text, &b.schema)
        && a.added == b.added
        && a.dependencies().eq(b.dependencies())
}

/// `view`, as it is filled. An index on a relation that gains a column is told what the rows of
/// that will have there, which only the relation itself may refuse to be NULL.
fn as_filled(view: &Arc<Relation>, before: &Catalog, after: &Catalog) -> Arc<Relation> {
    let on = view.index().and_then(|index| before.get(index.on).zip(after.get(index.on)));
    let Some((_, widened)) = on.filter(|(was, is)| was.columns.len() < is.columns.len()) else {
        return view.clone();
    };
    let fields = view.schema.fields().iter().map(|it| it.as_ref().clone().with_nullable(true));
    let mut index = Relation::clone(view);
    index.schema = Arc::new(Schema::new(Vec::from_iter(fields)));
    index.added.clone_from(&widened.added);
    Arc::new(index)
}

//! What the names in a query mean.
//!
//! An ad hoc query looks names up along the session's search path. A view does so once, at
//! `CREATE`, and keeps the outcome as its bindings; it is only ever planned through those, so no
//! later `RENAME` or change of path can alter what it reads.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

use arrow::datatypes::SchemaRef;
use datafusion::common::TableReference;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableSource};
use freshet_types::{Error, RelationId, Result, SqlState};

use super::name::WrittenName;
use super::session::DEFAULT_TIME_ZONE;
use super::{Catalog, Relation, RelationKind, SessionFacts};
use crate::parse::ObjectKind;

/// The relation that each name in a view's query stands for.
pub(super) type Bindings = BTreeMap<WrittenName, BoundRelation>;

/// What one name stood for when the view was created.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct BoundRelation {
    pub id: RelationId,
    /// How many columns it had, so that one added later changes neither `*` nor any other name.
    /// `None` for all that it has.
    pub width: Option<usize>,
}

/// Resolves the names of one query, and remembers which relations were asked for.
pub struct Scope<'a> {
    catalog: &'a Catalog,
    names: Names<'a>,
    inputs: Vec<Arc<Relation>>,
    used: Mutex<BTreeSet<RelationId>>,
    session: Option<Arc<SessionFacts>>,
}

enum Names<'a> {
    SearchPath(&'a [String]),
    /// With the time zone of the view.
    Bound(&'a Bindings, &'a str),
}

impl<'a> Scope<'a> {
    /// A scope that tries the schemas of `search_path` in order.
    pub fn new(catalog: &'a Catalog, search_path: &'a [String]) -> Self {
        Self::with_names(catalog, Names::SearchPath(search_path))
    }

    pub(super) fn bound(catalog: &'a Catalog, bindings: &'a Bindings, time_zone: &'a str) -> Self {
        Self::with_names(catalog, Names::Bound(bindings, time_zone))
    }

    fn with_names(catalog: &'a Catalog, names: Names<'a>) -> Self {
        Self { catalog, names, inputs: Vec::new(), used: Mutex::default(), session: None }
    }

    /// Lets the query know who runs it.
    #[must_use]
    pub fn with_session(mut self, session: Arc<SessionFacts>) -> Self {
        self.session = Some(session);
        self
    }

    /// The session that runs the query. A view has none.
    pub fn session(&self) -> Option<&SessionFacts> {
        self.session.as_deref()
    }

    /// The schemas in which names are looked up, after `pg_catalog`. A view has none.
    pub fn search_path(&self) -> &'a [String] {
        match self.names {
            Names::SearchPath(path) => path,
            Names::Bound(..) => &[],
        }
    }

    /// The session's time zone; for a view, that of the session that created it.
    pub fn time_zone(&self) -> &str {
        match self.names {
            Names::Bound(_, time_zone) => time_zone,
            Names::SearchPath(_) => {
                self.session().map_or(DEFAULT_TIME_ZONE, SessionFacts::time_zone)
            }
        }
    }

    /// Adds a relation that exists only for this statement, such as the rows that `RETURNING`
    /// reads. Its bare name hides any other, and it never counts as [`used`](Self::used).
    #[must_use]
    pub fn with_input(mut self, input: Arc<Relation>) -> Self {
        self.inputs.push(input);
        self
    }

    /// The catalog that names are looked up in.
    pub fn catalog(&self) -> &'a Catalog {
        self.catalog
    }

    /// The relation that `reference` names.
    pub fn resolve(&self, reference: &TableReference) -> Result<Arc<Relation>> {
        let name = WrittenName::from(reference);
        if name.schema.is_none()
            && let Some(input) = self.inputs.iter().find(|input| input.name.name == name.name)
        {
            return Ok(Arc::clone(input));
        }
        let (relation, width) = match self.names {
            Names::SearchPath(path) => (self.catalog.require(&name, path)?, None),
            Names::Bound(bindings, _) => (bindings.get(&name))
                .and_then(|bound| Some((self.catalog.get(bound.id)?, bound.width)))
                .ok_or_else(|| name.undefined("relation"))?,
        };
        check_readable(relation)?;
        self.used.lock().unwrap_or_else(PoisonError::into_inner).insert(relation.id);
        Ok(match width.filter(|&width| width < relation.columns.len()) {
            Some(width) => Arc::new(relation.narrowed(width)?),
            None => Arc::clone(relation),
        })
    }

    /// The relations resolved so far and those behind any aliases among them, in id order.
    pub fn used(&self) -> Vec<RelationId> {
        let mut used = self.used.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let mut pending: Vec<_> = used.iter().copied().collect();
        while let Some(id) = pending.pop() {
            if let Some(relation) = self.catalog.get(id)
                && matches!(relation.kind, RelationKind::Alias(_))
            {
                pending.extend(relation.dependencies().filter(|input| used.insert(*input)));
            }
        }
        used.into_iter().collect()
    }
}

/// Refuses a sink or an index where a statement wants rows.
pub(super) fn check_readable(relation: &Relation) -> Result<()> {
    let (what, hint) = match relation.object_kind() {
        ObjectKind::Sink => ("a sink", "Read what it is fed by, or freshet.sinks."),
        ObjectKind::Index => ("an index", "Queries on its relation use it by themselves."),
        _ => return Ok(()),
    };
    let message = format!("\"{}\" is {what}", relation.name);
    Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message).with_hint(hint))
}

/// The source of every scan of a relation in a plan.
#[derive(Debug)]
pub struct RelationSource(pub Arc<Relation>);

impl RelationSource {
    /// The relation that a scan of `source` reads.
    pub fn relation_of(source: &dyn TableSource) -> Option<&Arc<Relation>> {
        let source: &dyn std::any::Any = source;
        source.downcast_ref::<Self>().map(|source| &source.0)
    }
}

impl TableSource for RelationSource {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.0.schema)
    }

    /// Filters choose what is read, in a plan that is optimized before it is tied to any rows too.
    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> datafusion::common::Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }
}

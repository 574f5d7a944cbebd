//! What the names in a query mean.
//!
//! An ad hoc query looks names up along the session's search path. A view does so once, at
//! `CREATE`, and keeps the outcome as its bindings; it is only ever planned through those, so no
//! later `RENAME` or change of path can alter what it reads.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

use arrow::datatypes::SchemaRef;
use datafusion::common::TableReference;
use datafusion::logical_expr::TableSource;
use freshet_types::{RelationId, Result};

use super::name::WrittenName;
use super::{Catalog, Relation, RelationKind};

/// The relation that each name in a view's query stands for.
pub(super) type Bindings = BTreeMap<WrittenName, RelationId>;

/// Resolves the names of one query, and remembers which relations were asked for.
pub struct Scope<'a> {
    catalog: &'a Catalog,
    names: Names<'a>,
    inputs: Vec<Arc<Relation>>,
    used: Mutex<BTreeSet<RelationId>>,
}

enum Names<'a> {
    SearchPath(&'a [String]),
    Bound(&'a Bindings),
}

impl<'a> Scope<'a> {
    /// A scope that tries the schemas of `search_path` in order.
    pub fn new(catalog: &'a Catalog, search_path: &'a [String]) -> Self {
        Self {
            catalog,
            names: Names::SearchPath(search_path),
            inputs: Vec::new(),
            used: Mutex::default(),
        }
    }

    pub(super) fn bound(catalog: &'a Catalog, bindings: &'a Bindings) -> Self {
        Self { catalog, names: Names::Bound(bindings), inputs: Vec::new(), used: Mutex::default() }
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

    /// The first schema on the search path that exists. A view has no search path.
    pub fn current_schema(&self) -> Option<&str> {
        let Names::SearchPath(path) = self.names else { return None };
        path.iter().map(String::as_str).find(|schema| self.catalog.schemas.contains(*schema))
    }

    /// The relation that `reference` names.
    pub fn resolve(&self, reference: &TableReference) -> Result<Arc<Relation>> {
        let name = WrittenName::from(reference);
        if name.schema.is_none()
            && let Some(input) = self.inputs.iter().find(|input| input.name.name == name.name)
        {
            return Ok(Arc::clone(input));
        }
        let relation = match self.names {
            Names::SearchPath(path) => self.catalog.require(&name, path)?,
            Names::Bound(bindings) => (bindings.get(&name))
                .and_then(|id| self.catalog.get(*id))
                .ok_or_else(|| name.undefined("relation"))?,
        };
        self.used.lock().unwrap_or_else(PoisonError::into_inner).insert(relation.id);
        Ok(Arc::clone(relation))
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
}

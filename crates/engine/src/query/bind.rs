//! Ties a plan, which only names relations and givens, to those of one execution.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::common::tree_node::Transformed;
use datafusion::datasource::provider_as_source;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan};
use freshet_sql::postgres::system;
use freshet_sql::{Relation, RelationKind, RelationSource};
use freshet_types::{Error, Result, SqlState};

use super::given::Given;
use super::provider::{Origin, Provider};
use super::reuse::rewrite;
use super::{Context, Input, raise, scan, sealed};
use crate::system::viewpoint;
use crate::write::Writes;

impl Context {
    /// Ties `plan` to the rows and the givens of this execution. If it is `optimized` already, what
    /// becomes constant is computed here.
    pub(super) fn bind(
        &self,
        plan: LogicalPlan,
        writes: &Writes,
        inputs: &[Input],
        optimized: Option<&SessionState>,
    ) -> datafusion::common::Result<LogicalPlan> {
        let simplifier = optimized.and_then(|state| {
            let mut rules = state.optimizers().iter();
            Some((rules.find(|rule| rule.name() == "simplify_expressions")?, state))
        });
        let value = |part: Expr| match Given::of(&part) {
            Some(given) => Ok(Transformed::yes(Expr::Literal(self.givens().get(given)?, None))),
            None => Ok(Transformed::no(part)),
        };
        let bound = plan.transform_up_with_subqueries(|mut node| {
            if let LogicalPlan::TableScan(scan) = &mut node
                && let Some(relation) = RelationSource::relation_of(scan.source.as_ref())
            {
                let provider = self.provider(relation, writes, inputs).map_err(raise)?;
                scan.source = provider_as_source(provider);
            }
            let node = rewrite(node, &value)?;
            Ok(Transformed::yes(match simplifier.filter(|_| node.transformed) {
                Some((rule, state)) => rule.rewrite(node.data, state)?.data,
                None => node.data,
            }))
        });
        Ok(bound?.data)
    }

    fn provider(
        &self,
        relation: &Arc<Relation>,
        writes: &Writes,
        inputs: &[Input],
    ) -> Result<Arc<dyn TableProvider>> {
        if let Some(sealed) = sealed::provider(self, relation, writes)? {
            return Ok(sealed);
        }
        let origin = self.origin(relation, writes, inputs)?;
        Ok(Arc::new(Provider { relation: relation.clone(), origin }))
    }

    /// Where the rows of `relation` come from.
    pub(super) fn origin(
        &self,
        relation: &Arc<Relation>,
        writes: &Writes,
        inputs: &[Input],
    ) -> Result<Origin> {
        let stored = |relation: &Arc<Relation>, with_ids| {
            self.check_exists(relation)?;
            let (version, relation) = (self.version.clone(), relation.clone());
            let own = writes.to(relation.id);
            Ok(Origin::Stored(scan::Stored { version, relation, own, with_ids }))
        };
        match Input::find(inputs, relation) {
            Some(Input::Rows(rows)) => Ok(Origin::Given(rows.clone())),
            Some(Input::Numbered(table)) => stored(table, true),
            None if matches!(relation.kind, RelationKind::System) => {
                let own = || Origin::System(self.database.clone(), self.version.clone());
                Ok(system::read(relation, &viewpoint(self))?.map_or_else(own, Origin::Given))
            }
            None => stored(relation, false),
        }
    }

    /// Refuses a relation that has no current rows at this instant. A stream or table that was created
    /// since was empty; a view need not have been.
    pub fn check_exists(&self, relation: &Relation) -> Result<()> {
        let (catalog, name) = (&self.version.catalog, &relation.name);
        let is_newer = |other: &Arc<Relation>| other.id > relation.id;
        let other_version = || catalog.identified(relation.identity);
        if catalog.get(relation.id).is_some() {
            self.version.failures.check(relation.id)
        } else if other_version().is_some_and(is_newer) {
            let message = format!("view \"{name}\" was replaced while the transaction ran");
            Err(Error::new(SqlState::SERIALIZATION_FAILURE, message))
        } else if other_version().is_none() && relation.id < catalog.next_id() {
            Err(Error::new(SqlState::UNDEFINED_TABLE, format!("relation \"{name}\" was dropped")))
        } else if matches!(relation.kind, RelationKind::View(_)) {
            let message = format!("view \"{name}\" is newer than this transaction's snapshot");
            Err(Error::new(SqlState::INVALID_TRANSACTION_STATE, message)
                .with_hint("COMMIT first, then read the view."))
        } else {
            Ok(())
        }
    }
}

//! The checks that come before each execution: privileges, the transaction's mode, whether the plan
//! still holds, and whether the statement would miss the transaction's own writes.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::ArrayRef;
use freshet_sql::{Relation, RelationKind, Statement};
use freshet_types::{Error, RelationId, Result, SqlState};

use super::Session;
use super::plan::{Action, Plan};
use crate::query::Context;

/// What stands between a statement and its work.
pub(super) enum Clearance {
    /// Nothing: it runs against this.
    Given(Context),
    /// It is a command, which sees to its own needs.
    Command,
    /// It must see the transaction's writes in a view, which takes committing them.
    AfterCommit,
    /// A view was replaced between planning and now.
    AfterPlanning,
}

impl Session {
    /// Makes the checks that every execution of a `plan` must pass. It never waits.
    pub(super) fn clear(
        &mut self,
        plan: &Plan,
        statement: &Statement,
        parameters: &Arc<[ArrayRef]>,
        alone: bool,
    ) -> Result<Clearance> {
        self.authorize(statement, Some(plan))?;
        match &plan.action {
            Action::Command => return Ok(Clearance::Command),
            Action::Query(..) => {}
            Action::Write(write) => self.transaction.check_writable(write.command())?,
        }
        if self.would_miss_own_writes(&plan.reads)? {
            return Ok(Clearance::AfterCommit);
        }
        let is_write = matches!(plan.action, Action::Write(_));
        if alone && is_write {
            self.transaction.stand_alone();
        }
        let context = self.context(parameters.clone());
        if plan.misses_in(&context.version.catalog) && !self.is_current(plan) {
            return Ok(Clearance::AfterPlanning);
        }
        if !is_write {
            self.transaction.journal.note_reads(&plan.reads);
        }
        Ok(Clearance::Given(context))
    }

    /// Whether reading `relations` would not reflect the transaction's writes.
    ///
    /// Streams and tables show them anyway. Views change only in a commit, so an implicit
    /// transaction must commit what it has, and a block, which cannot, gets an error.
    fn would_miss_own_writes(&self, relations: &BTreeSet<RelationId>) -> Result<bool> {
        if self.transaction.writes.is_empty() {
            return Ok(false);
        }
        let (catalog, mut misses) = (self.catalog(), false);
        self.transaction.check_widths(&catalog)?;
        for relation in relations.iter().filter_map(|id| catalog.get(*id)) {
            misses |= match relation.kind {
                RelationKind::View(_) => self.is_unsettled(relation, "read")?,
                RelationKind::System => !self.transaction.explicit,
                _ => false,
            };
        }
        Ok(misses)
    }

    /// Commits any pending writes that reach `relation` before we `verb` it, or fails in a block.
    pub(super) async fn settle(&mut self, relation: &Relation, verb: &str) -> Result<()> {
        if self.is_unsettled(relation, verb)? { self.commit_early().await } else { Ok(()) }
    }

    /// Whether pending writes reach `relation`. In a block, it is an error to `verb` it then.
    fn is_unsettled(&self, relation: &Relation, verb: &str) -> Result<bool> {
        let Some(written) = self.transaction.written_input(relation.id, &self.catalog()) else {
            return Ok(false);
        };
        if !self.transaction.explicit {
            return Ok(true);
        }
        let message = format!(
            "cannot {verb} {} \"{}\" while this transaction has uncommitted writes to \"{}\"",
            relation.kind_name(),
            relation.name,
            written.name
        );
        Err(Error::new(SqlState::ACTIVE_SQL_TRANSACTION, message)
            .with_hint("COMMIT first: views, subscriptions and watermarks follow committed rows."))
    }
}

//! Repeats a direct query with no future around it.
//!
//! A server that answers one small read after another spends its time fetching instructions, and
//! the layers that let a statement wait, time out and be cancelled are a good part of those. A query
//! that has run [directly](crate::query) before, and whose plan still holds, needs none of them.

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::array::ArrayRef;
use freshet_types::Result;

use super::plan::{Action, Delivery, Plan};
use super::prepared::bind;
use super::{Prepared, Session};
use crate::outcome::Rows;
use crate::query::Query;
use crate::query::task::from_panic;

impl Session {
    /// Does what [`execute`](Self::execute) does, if that takes no waiting and no planning. The rows
    /// are then [all there](Rows::take_ready). After `None`, call `execute`.
    #[doc(hidden)]
    pub fn execute_at_once(
        &mut self,
        prepared: &Prepared,
        parameters: &[ArrayRef],
    ) -> Result<Option<Rows>> {
        let plan = prepared.latest_plan();
        // Having run, it is known to give the columns that the client was told of.
        let Action::Query(query, Delivery::Rows) = &plan.action else { return Ok(None) };
        if !query.is_known_direct() {
            return Ok(None);
        }
        self.enter();
        let read = AssertUnwindSafe(|| self.read_directly(prepared, &plan, query, parameters));
        let rows = catch_unwind(read).unwrap_or_else(|panic| Err(from_panic(&*panic)));
        self.leave(rows)
    }

    fn read_directly(
        &mut self,
        prepared: &Prepared,
        plan: &Plan,
        query: &Query,
        parameters: &[ArrayRef],
    ) -> Result<Option<Rows>> {
        self.check_ready(prepared.statement())?;
        // A transaction's own writes may have to be committed first.
        if !self.transaction.writes.is_empty() || !self.is_current(plan) {
            return Ok(None);
        }
        let parameters = bind(prepared.parameters(), parameters)?;
        self.transaction.start(self.database.core.clock.now(), self.settings.mode());
        self.authorize(prepared.statement(), Some(plan))?;
        let context = self.context(parameters);
        if plan.misses_in(&context.version.catalog) {
            return Ok(None);
        }
        self.transaction.journal.note_reads(&plan.reads);
        Ok(context.select_directly(query, &self.transaction.writes))
    }
}

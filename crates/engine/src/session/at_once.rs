//! Repeats a direct query with no future around it.
//!
//! A server that answers one small read after another spends its time fetching instructions, and
//! the layers that let a statement wait, time out and be cancelled are a good part of those. A query
//! that has run [directly](crate::query) before, and whose plan still holds, needs none of them.
//! It passes the same checks as any other, and goes the ordinary way if those would have it wait.

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::array::ArrayRef;
use freshet_types::Result;

use super::clearance::Clearance;
use super::plan::{Action, Destination, Plan};
use super::{Prepared, Session};
use crate::outcome::Rows;
use crate::query::Query;
use crate::task::from_panic;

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
        let Action::Query(query, Destination::Rows) = &plan.action else { return Ok(None) };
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
        let parameters = self.accept(prepared, parameters)?;
        if !self.is_current(plan) {
            return Ok(None);
        }
        self.start_transaction();
        Ok(match self.clear(plan, prepared.statement(), &parameters, false)? {
            Clearance::Given(context) => context.select_directly(query, &self.transaction.writes),
            _ => None,
        })
    }
}

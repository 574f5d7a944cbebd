//! Executes a planned statement.

use std::sync::Arc;

use arrow::array::ArrayRef;
use freshet_connectors::CopyFormat;
use freshet_sql::{Relation, Statement};
use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::{ObjectName, Spanned};

use super::clearance::Clearance;
use super::cursor::Cursor;
use super::plan::{Action, Destination, Plan};
use super::{Session, show};
use crate::outcome::{CopyOut, Outcome, Rows};
use crate::query::{Context, Query};
use crate::write::WritePlan;

impl Session {
    pub(super) async fn execute_plan(
        &mut self,
        plan: &Plan,
        statement: &Statement,
        parameters: Arc<[ArrayRef]>,
        last: bool,
    ) -> Result<Outcome> {
        let alone = self.start_transaction() && last;
        let Some((prepared, arguments)) = self.executed(statement)? else {
            return self.act(plan, statement, parameters, last, alone).await;
        };
        let parameters = Box::pin(self.arguments(statement, &prepared, arguments)).await?;
        let plan = self.current_plan(&prepared)?;
        Box::pin(self.act(&plan, prepared.statement(), parameters, last, alone)).await
    }

    /// Does what `statement` says. It may be the `last` of its transaction, or `alone` in it.
    ///
    /// Each caller moves the future of the next, so the large ones that a read has no use for are
    /// boxed.
    async fn act(
        &mut self,
        plan: &Plan,
        statement: &Statement,
        parameters: Arc<[ArrayRef]>,
        last: bool,
        alone: bool,
    ) -> Result<Outcome> {
        let context = loop {
            match self.clear(plan, statement, &parameters, alone)? {
                Clearance::Given(context) => break context,
                Clearance::Command => return Box::pin(self.command(statement, last, alone)).await,
                Clearance::AfterCommit => self.commit_early().await?,
                Clearance::AfterPlanning => {
                    let plan = self.plan_again(plan, statement)?;
                    return Box::pin(self.act(&plan, statement, parameters, last, alone)).await;
                }
            }
        };
        match &plan.action {
            Action::Query(query, destination) => {
                self.query(query, destination, context, alone).await
            }
            Action::Write(write) => Box::pin(self.write(write, &context, last)).await,
            Action::Command => Err(Error::internal("a command reads no relation")),
        }
    }

    /// Starts the transaction unless it has started, and says whether it did.
    pub(super) fn start_transaction(&mut self) -> bool {
        self.transaction.start(self.database.engine.clock.now(), self.settings.mode())
    }

    /// The instant for the next statement to read.
    pub(super) fn context(&mut self, parameters: Arc<[ArrayRef]>) -> Context {
        let standing = self.standing();
        Context {
            database: self.database.clone(),
            version: self.transaction.version(&self.database.engine),
            now: self.transaction.now(),
            parameters,
            deadline: self.settings.deadline(),
            role: standing.role,
            session: standing.facts.clone(),
            search_path: standing.search_path.clone(),
            reuse: standing.reuse,
            assign: self.set_config(standing),
        }
    }

    /// The relation called `name` in `statement`.
    pub(super) fn resolve(
        &self,
        statement: &Statement,
        name: &ObjectName,
    ) -> Result<Arc<Relation>> {
        let relation = self.catalog().resolve(name, &self.standing().search_path).cloned();
        relation.map_err(|error| statement.locate(error, name.span()))
    }

    async fn query(
        &mut self,
        query: &Query,
        destination: &Destination,
        mut context: Context,
        alone: bool,
    ) -> Result<Outcome> {
        if alone && matches!(destination, Destination::Cursor { hold: false, .. }) {
            let message = "DECLARE CURSOR can only be used in transaction blocks";
            return Err(Error::new(SqlState::NO_ACTIVE_SQL_TRANSACTION, message)
                .with_hint("Start with BEGIN, or declare the cursor WITH HOLD."));
        }
        let writes = &self.transaction.writes;
        if let Destination::Explain { analyze } = destination {
            return show::plan(Box::pin(context.explain(query, writes, *analyze)).await?);
        }
        // From here on the rows keep the time, since that between fetches is the client's.
        context.deadline = None;
        let rows = context.select(query, writes).await?;
        match destination {
            Destination::Copy(format) => self.copy_out(rows, format),
            Destination::Cursor { name, hold } => {
                self.cursors.declare(name, Cursor::over(rows), *hold)
            }
            Destination::Rows | Destination::Explain { .. } => Ok(Outcome::Rows(self.timed(rows))),
        }
    }

    /// Holds `rows` to `statement_timeout`, from now.
    pub(super) fn timed(&self, rows: Rows) -> Rows {
        rows.within(self.settings.statement_timeout())
    }

    pub(super) fn copy_out(&self, rows: Rows, format: &CopyFormat) -> Result<Outcome> {
        Ok(Outcome::CopyOut(CopyOut::new(self.timed(rows), format, self.standing().zone)?))
    }

    async fn write(
        &mut self,
        plan: &Arc<WritePlan>,
        context: &Context,
        last: bool,
    ) -> Result<Outcome> {
        let mut written = plan.run(context, &mut self.transaction.writes).await?;
        let commits = last && !self.transaction.explicit;
        self.transaction.journal.note_write(plan, context, &written, !commits)?;
        if commits {
            written = self.commit_writes().await?.unwrap_or(written);
            self.end_transaction(true);
        }
        Ok(match written.returned {
            Some(rows) => Outcome::Rows(Rows::ready(written.tag, rows)),
            None => Outcome::Done(written.tag),
        })
    }
}

//! Executes a planned statement.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::ArrayRef;
use freshet_connectors::CopyFormat;
use freshet_sql::{Ddl, Refresh, Relation, RelationKind, Statement, StatementKind};
use freshet_types::{Error, Notice, RelationId, Result, SqlState};
use sqlparser::ast::{ObjectName, Spanned};
use tokio::time::Instant;

use super::cursor::Cursor;
use super::plan::{Action, Delivery, Plan};
use super::{Session, show};
use crate::outcome::{CopyOut, Outcome, Rows, Tag};
use crate::query::{Context, Query};
use crate::write::WritePlan;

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
    /// Each caller moves the future of the next, so the large ones that a read has no use for are boxed.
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
            Action::Query(query, delivery) => self.query(query, delivery, context, alone).await,
            Action::Write(write) => Box::pin(self.write(write, &context, last)).await,
            Action::Command => Err(Error::internal("a command reads no relation")),
        }
    }

    /// Starts the transaction unless it has started, and says whether it did.
    pub(super) fn start_transaction(&mut self) -> bool {
        self.transaction.start(self.database.engine.clock.now(), self.settings.mode())
    }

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

    /// The instant for the next statement to read.
    pub(super) fn context(&mut self, parameters: Arc<[ArrayRef]>) -> Context {
        let standing = self.standing();
        Context {
            database: self.database.clone(),
            version: self.transaction.version(&self.database.engine),
            now: self.transaction.now(),
            parameters,
            deadline: self.settings.statement_timeout().map(|timeout| Instant::now() + timeout),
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

    async fn query(
        &mut self,
        query: &Query,
        delivery: &Delivery,
        mut context: Context,
        alone: bool,
    ) -> Result<Outcome> {
        if alone && matches!(delivery, Delivery::Cursor { hold: false, .. }) {
            let message = "DECLARE CURSOR can only be used in transaction blocks";
            return Err(Error::new(SqlState::NO_ACTIVE_SQL_TRANSACTION, message)
                .with_hint("Start with BEGIN, or declare the cursor WITH HOLD."));
        }
        let writes = &self.transaction.writes;
        if let Delivery::Explain { analyze } = delivery {
            return show::plan(Box::pin(context.explain(query, writes, *analyze)).await?);
        }
        // From here on the rows keep the time, since that between fetches is the client's.
        context.deadline = None;
        let rows = context.select(query, writes).await?;
        match delivery {
            Delivery::Copy(format) => self.copy_out(rows, format),
            Delivery::Cursor { name, hold } => {
                self.cursors.declare(name, Cursor::over(rows), *hold)
            }
            Delivery::Rows | Delivery::Explain { .. } => Ok(Outcome::Rows(self.timed(rows))),
        }
    }

    fn timed(&self, rows: Rows) -> Rows {
        rows.within(self.settings.statement_timeout())
    }

    fn copy_out(&self, rows: Rows, format: &CopyFormat) -> Result<Outcome> {
        Ok(Outcome::CopyOut(CopyOut::new(self.timed(rows), format, self.standing().zone)?))
    }

    /// `FETCH`, or if it only `moves`, `MOVE`.
    async fn fetch(
        &mut self,
        cursor: &str,
        count: Option<u64>,
        timeout: Option<Duration>,
        moves: bool,
    ) -> Result<Outcome> {
        let cursor = self.cursors.get(cursor)?.clone();
        if cursor.is_subscription() {
            // Otherwise it could wait for ever for rows that this very transaction holds.
            self.commit_early().await?;
        }
        let mut rows =
            self.timed(cursor.fetch(count, timeout, self.database.engine.latest().commit));
        if !moves {
            return Ok(Outcome::Rows(rows));
        }
        let mut passed = 0;
        while let Some(batch) = rows.next().await? {
            passed += batch.num_rows() as u64;
        }
        Ok(Outcome::Done(Tag::counted("MOVE", passed)))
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

    /// Rebuilds a view that has failed. Tools send this for any view, which it might cost its past.
    async fn refresh(&mut self, statement: &Statement, refresh: &Refresh) -> Result<Outcome> {
        let version = self.database.engine.latest();
        let named = version.catalog.resolve_any(&refresh.name, &self.standing().search_path);
        if let Ok(view) = named
            && !refresh.force
            && view.plan().is_some()
            && view.sink().is_none()
            && version.failures.get(view.id).is_none()
        {
            let notice = Notice::info(format!("{} is up to date, skipping", view.title()));
            self.notify([notice.with_hint("WITH (force = true) rebuilds it all the same.")]);
            return Ok(Outcome::done("REFRESH MATERIALIZED VIEW"));
        }
        drop(version);
        self.define(statement).await
    }

    async fn command(&mut self, statement: &Statement, last: bool, alone: bool) -> Result<Outcome> {
        match &statement.kind {
            StatementKind::Ddl(Ddl::Refresh(refresh)) => self.refresh(statement, refresh).await,
            StatementKind::Ddl(_) => self.define(statement).await,
            StatementKind::AdvanceWatermark { stream, to } => {
                self.advance_watermark(statement, stream, to).await
            }
            StatementKind::Subscribe(subscribe) => {
                let rows = self.subscribe(statement, subscribe).await?.into_rows();
                Ok(Outcome::Rows(self.timed(rows)))
            }
            StatementKind::CopySubscribe { subscribe, options } => {
                let format = CopyFormat::from_options(options.clone())?;
                let rows = self.subscribe(statement, subscribe).await?.into_rows();
                self.copy_out(rows, &format)
            }
            StatementKind::DeclareSubscribe { cursor, hold, subscribe } => {
                let subscription = self.subscribe(statement, subscribe).await?;
                let hold = *hold || !self.transaction.explicit;
                self.cursors.declare(cursor, Cursor::following(subscription), hold)
            }
            StatementKind::Fetch { cursor, count, timeout, moves } => {
                self.fetch(cursor, *count, *timeout, *moves).await
            }
            StatementKind::CopyFrom { relation, columns, options } => {
                if alone {
                    self.transaction.stand_alone();
                }
                self.start_copy(statement, relation, columns, options, last)
            }
            StatementKind::Checkpoint => {
                self.commit_early().await?;
                self.database.engine.checkpoint().await?;
                Ok(Outcome::done("CHECKPOINT"))
            }
            StatementKind::Backup { url, options } => self.back_up(url, options).await,
            StatementKind::Needless(tag) => Ok(Outcome::done(tag)),
            StatementKind::Show(listing) => self.show_listing(*listing),
            StatementKind::ShowCreate { kind, name } => self.show_create(statement, *kind, name),
            StatementKind::ExplainView(name) => self.explain_view(statement, name),
            StatementKind::ExplainCreateView(view) => self.explain_create_view(statement, view),
            StatementKind::Sql(sql) => self.control(statement, sql).await,
            StatementKind::CopyTo { .. } | StatementKind::CheckView(_) => {
                Err(Error::internal("a query was not planned"))
            }
        }
    }
}

//! Executes the statements that are neither queries nor writes, mostly by handing them on.

use std::time::Duration;

use freshet_connectors::CopyFormat;
use freshet_sql::{Ddl, Refresh, Statement, StatementKind};
use freshet_types::{Error, Notice, Result, SqlState};

use super::Session;
use super::cursor::Cursor;
use crate::outcome::{Outcome, Tag};

impl Session {
    /// Does what `statement` says. It may be the `last` of its transaction, or `alone` in it.
    pub(super) async fn command(
        &mut self,
        statement: &Statement,
        last: bool,
        alone: bool,
    ) -> Result<Outcome> {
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

    /// `FETCH`, or if it only `moves`, `MOVE`.
    async fn fetch(
        &mut self,
        cursor: &str,
        count: Option<u64>,
        timeout: Option<Duration>,
        moves: bool,
    ) -> Result<Outcome> {
        let cursor = self.cursors.get(cursor)?.clone();
        if count == Some(0) && cursor.is_on_row().await {
            if moves {
                return Ok(Outcome::Done(Tag::counted("MOVE", 1)));
            }
            let state = SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE;
            return Err(Error::new(state, "cursor can only scan forward")
                .with_detail("FETCH 0 asks for the current row again."));
        }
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
}

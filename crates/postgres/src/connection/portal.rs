//! Portals: statements with their parameters, run a number of rows at a time.
//!
//! A portal starts running at its first Execute, and a row limit suspends it with its query still
//! open. Other statements may come between the Bind of a named one and that Execute, so its query
//! starts at Bind, and reads that instant.
//!
//! In PostgreSQL portals and cursors are one thing, so SQL may `FETCH` from a portal, `MOVE` it or
//! `CLOSE` it. The first statement to do so turns it into a cursor of the session, which any later
//! Execute reads too. Likewise, the protocol's messages may name a cursor that SQL declared.

use std::sync::Arc;

use arrow::array::ArrayRef;
use freshet_engine::{CursorCount, Outcome, Prepared, Tag, TransactionStatus};
use freshet_types::{Error, SqlState};
use pgwire::messages::extendedquery::{Execute, PortalSuspended};
use pgwire::messages::response::EmptyQueryResponse;

use super::Connection;
use super::extended::PreparedStatement;
use super::results::{Answer, Cursor};
use crate::failure::Step;
use crate::protocol::{Formats, column_types};

/// A statement with its parameters, and how far it has run.
pub(super) struct Portal {
    pub statement: Arc<PreparedStatement>,
    pub formats: Formats,
    /// Tells which savepoints are older.
    pub number: CursorCount,
    progress: Progress,
}

enum Progress {
    Bound(Vec<ArrayRef>),
    Fetching(Cursor),
    /// Its rows are with the session's cursor of this name.
    Shared(String),
    Finished,
}

impl Portal {
    pub fn new(
        number: CursorCount,
        statement: Arc<PreparedStatement>,
        formats: Formats,
        mut parameters: Vec<ArrayRef>,
    ) -> Portal {
        // A client may declare more than the statement uses.
        parameters.truncate(statement.prepared.as_ref().map_or(0, |it| it.parameters().len()));
        Portal { statement, formats, number, progress: Progress::Bound(parameters) }
    }
}

impl Connection<'_> {
    pub(super) async fn execute(&mut self, Execute { name, max_rows, .. }: Execute) -> Step {
        let limit = u64::try_from(max_rows).ok().filter(|&rows| rows > 0).unwrap_or(u64::MAX);
        let Some(mut portal) = self.portals.remove(&name) else {
            return Box::pin(self.execute_cursor(name, limit)).await;
        };
        if let Some(prepared) = &portal.statement.prepared {
            self.session.note_execution(prepared);
        }
        let tag = match limit == u64::MAX {
            true => self.finish_at_once(&mut portal)?,
            false => None,
        };
        let tag = if tag.is_some() { tag } else { self.advance(&mut portal, limit).await? };
        self.portals.insert(name, portal);
        match tag {
            Some(tag) => self.complete(&tag, self.client.inbox.sync_is_next()).await,
            None => Ok(()),
        }
    }

    /// Starts `portal` if it is that of a query.
    pub(super) async fn start_query(&mut self, portal: &mut Portal) -> Step {
        if let Some(prepared) = portal.statement.prepared.as_ref().filter(|it| it.is_select())
            && let Progress::Bound(parameters) = &portal.progress
            && let Outcome::Rows(rows) = self.start(prepared, parameters.clone(), false).await?
        {
            portal.progress = Progress::Fetching(Cursor::new(rows));
        }
        Ok(())
    }

    /// Sends up to `limit` rows of the cursor that `DECLARE` opened as `name`.
    async fn execute_cursor(&mut self, name: Option<String>, limit: u64) -> Step {
        let declared = self.cursor_named(&name).ok_or_else(|| no_portal(&name))?;
        if self.session.status() == TransactionStatus::Failed {
            return Err(aborted().into());
        }
        let mut cursor = Cursor::new(self.session.read_cursor(declared, limit)?);
        let sent = self.send_rows(&mut cursor, &Formats::default(), limit).await?;
        if sent == limit {
            return self.client.outbox.send(PortalSuspended::new());
        }
        self.complete(&cursor.tag(sent), self.client.inbox.sync_is_next()).await
    }

    /// Runs `portal` from its start to its end, if that takes no waiting.
    fn finish_at_once(&mut self, portal: &mut Portal) -> Step<Option<Tag>> {
        let Portal { statement, formats, progress, .. } = portal;
        let (Some(prepared), Progress::Bound(parameters), false) =
            (&statement.prepared, &*progress, self.client.is_interrupted())
        else {
            return Ok(None);
        };
        let Some(mut rows) = self.session.execute_at_once(prepared, parameters)? else {
            return Ok(None);
        };
        self.send_notices()?;
        let mut sent = 0;
        if let Some(batch) = rows.take_ready() {
            let types = statement.types.get_or_init(|| column_types(batch.schema_ref()));
            let types = types.as_ref().map_err(Error::clone)?;
            self.client.outbox.rows(types, &batch, formats, self.session.time_zone())?;
            sent = batch.num_rows() as u64;
        }
        let tag = rows.tag(sent);
        *progress = Progress::Fetching(Cursor::new(rows));
        Ok(Some(tag))
    }

    /// Runs `portal` for up to `limit` rows. Gives a tag if that completes its statement.
    async fn advance(&mut self, portal: &mut Portal, limit: u64) -> Step<Option<Tag>> {
        let Some(prepared) = &portal.statement.prepared else {
            self.client.outbox.send(EmptyQueryResponse::new())?;
            return Ok(None);
        };
        let mut cursor = match std::mem::replace(&mut portal.progress, Progress::Finished) {
            Progress::Bound(parameters) => {
                self.share_portal(prepared.cursor()).await?;
                let last = self.client.inbox.sync_is_next();
                let outcome = self.start(prepared, parameters, last).await?;
                match self.answer(outcome).await? {
                    Answer::Complete(tag) => return Ok(Some(tag)),
                    Answer::Rows(cursor) => cursor,
                }
            }
            _ if self.session.status() == TransactionStatus::Failed => return Err(aborted().into()),
            Progress::Fetching(cursor) => cursor.resume(),
            Progress::Shared(name) => {
                let rows = self.session.read_cursor(&name, limit)?;
                portal.progress = Progress::Shared(name);
                Cursor::new(rows)
            }
            Progress::Finished => {
                return Err(unusable("cannot be run again: its statement has completed").into());
            }
        };
        let sent = self.send_rows(&mut cursor, &portal.formats, limit).await?;
        let tag = (sent < limit).then(|| cursor.tag(sent));
        if tag.is_none() {
            self.client.outbox.send(PortalSuspended::new())?;
        }
        if !matches!(portal.progress, Progress::Shared(_)) {
            portal.progress = Progress::Fetching(cursor);
        }
        Ok(tag)
    }

    async fn start(
        &mut self,
        prepared: &Prepared,
        parameters: Vec<ArrayRef>,
        last: bool,
    ) -> Step<Outcome> {
        let running = async {
            match last {
                true => self.session.execute_last(prepared, parameters).await,
                false => self.session.execute(prepared, parameters).await,
            }
        };
        self.client.interruptible_until_commit(&self.probe, running).await
    }

    /// Makes a cursor of the portal `name`, if there is one, before a statement that names it.
    pub(super) async fn share_portal(&mut self, name: Option<String>) -> Step {
        let Some(text) = name.as_deref() else { return Ok(()) };
        let is_failed = self.session.status() == TransactionStatus::Failed;
        let Some(portal) = self.portals.get_mut(&name) else { return Ok(()) };
        if is_failed || matches!(portal.progress, Progress::Shared(_)) {
            return Ok(());
        }
        let no_rows = || unusable("cannot be used as a cursor: its statement returns no rows");
        let (prepared, number) = (portal.statement.prepared.clone(), portal.number);
        let prepared = prepared.filter(|it| it.schema().is_some()).ok_or_else(no_rows)?;
        let cursor = match std::mem::replace(&mut portal.progress, Progress::Finished) {
            Progress::Fetching(cursor) => cursor,
            Progress::Bound(parameters) => match self.start(&prepared, parameters, false).await? {
                Outcome::Rows(rows) => Cursor::new(rows),
                _ => return Err(no_rows().into()),
            },
            _ => return Err(no_rows().into()),
        };
        cursor.hand_over(&mut self.session, text, number)?;
        if let Some(portal) = self.portals.get_mut(&name) {
            portal.progress = Progress::Shared(text.to_owned());
        }
        Ok(())
    }

    /// Whether there is a cursor `name`, or such a portal that SQL has not closed.
    pub(super) fn has_portal(&self, name: &Option<String>) -> bool {
        match self.portals.get(name) {
            None | Some(Portal { progress: Progress::Shared(_), .. }) => {
                self.cursor_named(name).is_some()
            }
            Some(_) => true,
        }
    }

    pub(super) fn close_portal(&mut self, name: &Option<String>) {
        if let None | Some(Portal { progress: Progress::Shared(_), .. }) = self.portals.remove(name)
            && let Some(cursor) = name
        {
            self.session.close_cursor(cursor);
        }
    }

    /// `name`, if the session has a cursor by it.
    fn cursor_named<'n>(&self, name: &'n Option<String>) -> Option<&'n str> {
        name.as_deref().filter(|name| self.session.cursor_schema(name).is_some())
    }
}

fn aborted() -> Error {
    let message = "current transaction is aborted, commands ignored until end of transaction block";
    Error::new(SqlState::IN_FAILED_SQL_TRANSACTION, message)
}

pub(super) fn no_portal(name: &Option<String>) -> Error {
    let name = name.as_deref().unwrap_or_default();
    Error::new(SqlState::INVALID_CURSOR_NAME, format!("portal \"{name}\" does not exist"))
}

fn unusable(why: &str) -> Error {
    Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, format!("portal {why}"))
}

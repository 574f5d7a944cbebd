//! Cursors: a query or subscription whose rows are taken a few at a time.
//!
//! A cursor computes nothing ahead of its reader, and keeps the instant that it was declared on,
//! `WITH HOLD` too. It only moves forwards.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use freshet_types::{CommitId, Error, Result, SqlState};
use futures::{StreamExt, stream};
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout_at};

use super::Session;
use super::subscription::Subscription;
use crate::outcome::{CursorCount, Outcome, Rows};

/// The most cursors that one session has open. Each pins a version or a feed.
const MAX_CURSORS: usize = 256;

impl Session {
    /// The columns of the cursor that `DECLARE` opened as `name`, if there is one.
    #[doc(hidden)]
    pub fn cursor_schema(&self, name: &str) -> Option<SchemaRef> {
        self.cursors.get(name).ok().map(|cursor| cursor.schema())
    }

    /// The number of a new portal, which orders it among cursors and savepoints.
    #[doc(hidden)]
    pub fn number_portal(&mut self) -> CursorCount {
        self.cursors.next_number()
    }

    /// Opens the cursor `name` over the result of the portal `number`: `first`, then the rest of
    /// `rows`. It is `on_row` if the last attempt to take one succeeded.
    #[doc(hidden)]
    pub fn open_cursor(
        &mut self,
        name: &str,
        number: CursorCount,
        first: Option<RecordBatch>,
        rows: Rows,
        on_row: bool,
    ) -> Result<()> {
        let cursor = Cursor::new(rows.schema(), first, on_row, Source::Query(rows.within(None)));
        self.cursors.insert(name, Declared { cursor, number, hold: false, held: false })
    }

    /// The next `count` rows of the cursor `name`.
    #[doc(hidden)]
    pub fn read_cursor(&self, name: &str, count: u64) -> Result<Rows> {
        let cursor = self.cursors.get(name)?.clone();
        let rows = cursor.fetch(Some(count), None, self.database.engine.latest().commit);
        Ok(self.timed(rows))
    }

    /// Closes the cursor `name`, if there is one.
    #[doc(hidden)]
    pub fn close_cursor(&mut self, name: &str) {
        self.cursors.open.remove(name);
    }
}

/// The open cursors of a session, by name.
#[derive(Default)]
pub(super) struct Cursors {
    open: BTreeMap<String, Declared>,
    declared: CursorCount,
}

struct Declared {
    cursor: Cursor,
    number: CursorCount,
    /// Whether it outlives its transaction, should that commit.
    hold: bool,
    /// Whether that transaction is over.
    held: bool,
}

impl Cursors {
    pub fn declare(&mut self, name: &str, cursor: Cursor, hold: bool) -> Result<Outcome> {
        let number = self.next_number();
        self.insert(name, Declared { cursor, number, hold, held: false })?;
        Ok(Outcome::done("DECLARE CURSOR"))
    }

    fn next_number(&mut self) -> CursorCount {
        self.declared.0 += 1;
        self.declared
    }

    fn insert(&mut self, name: &str, declared: Declared) -> Result<()> {
        if self.open.contains_key(name) {
            let message = format!("cursor \"{name}\" already exists");
            return Err(Error::new(SqlState::DUPLICATE_CURSOR, message));
        }
        if self.open.len() == MAX_CURSORS {
            let message = format!("a session can have at most {MAX_CURSORS} open cursors");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
                .with_hint("CLOSE those that are no longer needed."));
        }
        self.open.insert(name.to_owned(), declared);
        Ok(())
    }

    pub fn get(&self, name: &str) -> Result<&Cursor> {
        self.open.get(name).map(|declared| &declared.cursor).ok_or_else(|| missing(name))
    }

    pub fn close(&mut self, name: &str) -> Result<Outcome> {
        self.open.remove(name).ok_or_else(|| missing(name))?;
        Ok(Outcome::done("CLOSE CURSOR"))
    }

    pub fn clear(&mut self) {
        self.open.clear();
    }

    pub fn declared(&self) -> CursorCount {
        self.declared
    }

    /// Closes those declared after the first `count`. The others stay where fetching has left them.
    pub fn return_to(&mut self, count: CursorCount) {
        self.open.retain(|_, declared| declared.number <= count);
    }

    pub fn end_transaction(&mut self, committed: bool) {
        self.open.retain(|_, declared| {
            declared.held |= declared.hold && committed;
            declared.held
        });
    }
}

fn missing(name: &str) -> Error {
    Error::new(SqlState::INVALID_CURSOR_NAME, format!("cursor \"{name}\" does not exist"))
}

/// A position in a result. Clones share it.
#[derive(Clone)]
pub(super) struct Cursor {
    schema: SchemaRef,
    is_subscription: bool,
    position: Arc<Mutex<Position>>,
}

struct Position {
    /// After an error, that error: going on would pass over rows unnoticed.
    source: Result<Source>,
    /// The part of the last batch that was not asked for.
    rest: Option<RecordBatch>,
    /// Whether it is neither before the first row nor after the last.
    on_row: bool,
}

enum Source {
    Query(Rows),
    Subscription(Box<Subscription>),
}

/// One `FETCH` under way.
#[derive(Clone, Copy)]
struct Fetch {
    wanted: u64,
    /// Whether it has no row yet, and so may wait for a commit.
    waits: bool,
    deadline: Option<Instant>,
    /// The newest commit when it began, so that it ends even if writers never pause.
    horizon: CommitId,
}

impl Cursor {
    pub fn over(rows: Rows) -> Cursor {
        Cursor::new(rows.schema(), None, false, Source::Query(rows))
    }

    pub fn following(subscription: Subscription) -> Cursor {
        Cursor::new(
            subscription.schema(),
            None,
            false,
            Source::Subscription(Box::new(subscription)),
        )
    }

    fn new(schema: SchemaRef, rest: Option<RecordBatch>, on_row: bool, source: Source) -> Cursor {
        let is_subscription = matches!(source, Source::Subscription(_));
        let position = Arc::new(Mutex::new(Position { source: Ok(source), rest, on_row }));
        Cursor { schema, is_subscription, position }
    }

    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    pub fn is_subscription(&self) -> bool {
        self.is_subscription
    }

    /// Whether it has a current row, which is what a count of zero asks for.
    pub async fn is_on_row(&self) -> bool {
        self.position.lock().await.on_row
    }

    /// The next `count` rows. A subscription waits up to `timeout` for its first row, then gives
    /// those that are there.
    pub fn fetch(self, count: Option<u64>, timeout: Option<Duration>, horizon: CommitId) -> Rows {
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let fetch = Fetch { wanted: count.unwrap_or(u64::MAX), waits: true, deadline, horizon };
        let batches = stream::try_unfold((self.position, fetch), |(position, fetch)| async move {
            let rows = position.lock().await.advance(fetch).await?;
            Ok(rows.map(|rows| {
                let wanted = fetch.wanted - rows.num_rows() as u64;
                (rows, (position, Fetch { wanted, waits: false, ..fetch }))
            }))
        });
        Rows::counted("FETCH", self.schema, batches.boxed())
    }
}

impl Position {
    async fn advance(&mut self, fetch: Fetch) -> Result<Option<RecordBatch>> {
        if fetch.wanted == 0 {
            return Ok(None);
        }
        let rows = match (self.rest.take(), &mut self.source) {
            (Some(rows), _) => Ok(Some(rows)),
            (None, Ok(source)) => source.next(fetch).await,
            (None, Err(error)) => Err(error.clone()),
        };
        let rows = rows.inspect_err(|error| self.source = Err(error.clone()))?;
        self.on_row = rows.is_some();
        let Some(rows) = rows else { return Ok(None) };
        let count = (rows.num_rows() as u64).min(fetch.wanted) as usize;
        self.rest = (count < rows.num_rows()).then(|| rows.slice(count, rows.num_rows() - count));
        Ok(Some(rows.slice(0, count)))
    }
}

impl Source {
    async fn next(&mut self, fetch: Fetch) -> Result<Option<RecordBatch>> {
        let subscription = match self {
            Source::Query(rows) => return rows.next().await,
            Source::Subscription(subscription) => subscription,
        };
        loop {
            let rows = subscription.ready(fetch.horizon).await?;
            if rows.is_some() || !fetch.waits {
                return Ok(rows);
            }
            match fetch.deadline {
                None => subscription.wait().await?,
                Some(deadline) => match timeout_at(deadline, subscription.wait()).await {
                    Ok(arrived) => arrived?,
                    Err(_) => return Ok(None),
                },
            }
        }
    }
}

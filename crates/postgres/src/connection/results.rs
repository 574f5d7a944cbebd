//! Sends a result as the engine produces it.
//!
//! One batch is held at a time, and the next is asked for only when the client has taken the last,
//! so a slow reader slows its own query and costs no memory.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use freshet_engine::{CursorCount, Outcome, Rows, Session, Tag};
use freshet_types::{Error, Result};

use super::Connection;
use crate::failure::Step;
use crate::protocol::{Formats, column_types};

/// Rows encoded between two looks at the outbox and at cancel requests.
const ROWS_PER_STEP: u64 = 1024;

/// What a statement comes to once any COPY is through.
pub(super) enum Answer {
    Complete(Tag),
    Rows(Cursor),
}

/// A result and how far it has been sent.
pub(super) struct Cursor {
    rows: Rows,
    /// The rest of a batch that was sent in part.
    unsent: Option<RecordBatch>,
    started: bool,
    exhausted: bool,
}

impl Cursor {
    pub fn new(rows: Rows) -> Cursor {
        Cursor { rows, unsent: None, started: false, exhausted: false }
    }

    /// Lets the session's cursor `name` go on from here.
    pub fn hand_over(self, session: &mut Session, name: &str, number: CursorCount) -> Result<()> {
        session.open_cursor(name, number, self.unsent, self.rows, self.started && !self.exhausted)
    }

    pub fn schema(&self) -> SchemaRef {
        self.rows.schema()
    }

    /// The tag that ends a fetch of `sent` rows.
    pub fn tag(&self, sent: u64) -> Tag {
        self.rows.tag(sent)
    }

    /// Starts another fetch, which has a `statement_timeout` of its own.
    pub fn resume(mut self) -> Cursor {
        self.rows.restart_timeout();
        self
    }

    /// Up to `limit` rows; `None` at the end.
    async fn take(&mut self, limit: usize) -> Result<Option<RecordBatch>> {
        self.started = true;
        if self.unsent.is_none() && !self.exhausted {
            self.unsent = self.rows.next().await?;
            self.exhausted = self.unsent.is_none();
        }
        Ok(self.unsent.take().map(|batch| {
            if batch.num_rows() <= limit {
                return batch;
            }
            self.unsent = Some(batch.slice(limit, batch.num_rows() - limit));
            batch.slice(0, limit)
        }))
    }
}

impl Connection<'_> {
    /// Carries out the part of `outcome` that both protocols treat alike.
    pub(super) async fn answer(&mut self, outcome: Outcome) -> Step<Answer> {
        Ok(match outcome {
            Outcome::Done(tag) => Answer::Complete(tag),
            Outcome::Rows(rows) => Answer::Rows(Cursor::new(rows)),
            Outcome::CopyIn { columns, binary } => {
                Answer::Complete(Box::pin(self.copy_in(columns, binary)).await?)
            }
            Outcome::CopyOut(copy) => Answer::Complete(Box::pin(self.copy_out(copy)).await?),
            _ => return Err(Error::internal("a statement's outcome has no wire form").into()),
        })
    }

    /// Sends rows until `limit` or the end, and returns how many.
    pub(super) async fn send_rows(
        &mut self,
        cursor: &mut Cursor,
        formats: &Formats,
        limit: u64,
    ) -> Step<u64> {
        self.send_notices()?;
        let (types, zone) = (column_types(&cursor.schema())?, self.session.time_zone());
        // The rows of RETURNING may be committed already, and a cancel would deny that.
        let returning = matches!(cursor.tag(0).command(), "INSERT" | "UPDATE" | "DELETE");
        let mut sent = 0;
        while sent < limit {
            if cursor.rows.is_endless() && cursor.unsent.is_none() {
                self.client.flush().await?;
            }
            let taking = cursor.take((limit - sent).min(ROWS_PER_STEP) as usize);
            let taken = match returning {
                true => taking.await?,
                false => self.client.interruptible(taking).await?,
            };
            let Some(batch) = taken else { break };
            self.client.outbox.rows(&types, &batch, formats, zone)?;
            sent += batch.num_rows() as u64;
            self.client.flush_if_full().await?;
        }
        Ok(sent)
    }
}

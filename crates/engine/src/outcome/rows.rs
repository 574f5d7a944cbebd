//! Rows, computed as they are asked for.

use std::fmt;
use std::time::Duration;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use freshet_types::Result;
use futures::TryStreamExt;
use tokio::time::Instant;

use super::Tag;
use crate::task::{Batches, before, contain_stream};

/// The rows of a result. Dropping them stops the work behind them.
pub struct Rows {
    schema: SchemaRef,
    /// Rows that are there already.
    ready: Option<RecordBatch>,
    /// Those that are yet to be computed.
    batches: Option<Batches>,
    ending: Ending,
    /// The `statement_timeout`, and when it runs out.
    timeout: Option<(Duration, Instant)>,
}

enum Ending {
    /// The tag names this command and counts the rows read.
    Counted(&'static str),
    Known(Tag),
    Never,
}

impl Rows {
    fn new(schema: SchemaRef, batches: Batches, ending: Ending) -> Rows {
        Rows { schema, ready: None, batches: Some(contain_stream(batches)), ending, timeout: None }
    }

    /// The rows of a `command` whose tag counts them.
    pub(crate) fn counted(command: &'static str, schema: SchemaRef, batches: Batches) -> Rows {
        Rows::new(schema, batches, Ending::Counted(command))
    }

    /// Rows that are all there already.
    pub(crate) fn ready(tag: Tag, batch: RecordBatch) -> Rows {
        Rows::whole(batch, Ending::Known(tag))
    }

    /// The same, of a `command` whose tag counts them.
    pub(crate) fn ready_counted(command: &'static str, batch: RecordBatch) -> Rows {
        Rows::whole(batch, Ending::Counted(command))
    }

    fn whole(batch: RecordBatch, ending: Ending) -> Rows {
        let (schema, ready) = (batch.schema(), Some(batch).filter(|it| it.num_rows() > 0));
        Rows { schema, ready, batches: None, ending, timeout: None }
    }

    /// The rows of a subscription.
    pub(crate) fn endless(schema: SchemaRef, batches: Batches) -> Rows {
        Rows::new(schema, batches, Ending::Never)
    }

    /// Makes them fail unless they are all read within `timeout` from now.
    pub(crate) fn within(self, timeout: Option<Duration>) -> Rows {
        Rows { timeout: timeout.map(|timeout| (timeout, Instant::now() + timeout)), ..self }
    }

    /// Gives them their `statement_timeout` anew, for a client that asks for a part at a time.
    #[doc(hidden)]
    pub fn restart_timeout(&mut self) {
        if let Some((timeout, deadline)) = &mut self.timeout {
            *deadline = Instant::now() + *timeout;
        }
    }

    /// The columns. [`SqlType::of`](crate::SqlType::of) gives the SQL type of each.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// The next rows, at least one, or `None` at the end. No rows follow an error.
    ///
    /// Cancel-safe: dropping the future loses no rows.
    pub async fn next(&mut self) -> Result<Option<RecordBatch>> {
        let Some(batches) = &mut self.batches else { return Ok(self.ready.take()) };
        loop {
            let deadline = self.timeout.map(|(_, deadline)| deadline);
            match before(deadline, batches.try_next()).await {
                Ok(Some(batch)) if batch.num_rows() == 0 => {}
                Ok(batch) => return Ok(batch),
                Err(error) => {
                    self.batches = None;
                    return Err(error);
                }
            }
        }
    }

    /// Takes the rows that need no computing, if there are any.
    #[doc(hidden)]
    pub fn take_ready(&mut self) -> Option<RecordBatch> {
        self.ready.take()
    }

    /// The statement's tag, given that `rows` rows were read.
    pub fn tag(&self, rows: u64) -> Tag {
        match &self.ending {
            Ending::Counted(command) => Tag::counted(command, rows),
            Ending::Known(tag) => tag.clone(),
            Ending::Never => Tag::counted("SELECT", rows),
        }
    }

    /// Whether these rows follow a `SUBSCRIBE`, so that [`next`](Self::next) may wait for ever.
    pub fn is_endless(&self) -> bool {
        matches!(self.ending, Ending::Never)
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows").field("schema", &self.schema).finish_non_exhaustive()
    }
}

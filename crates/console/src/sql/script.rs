//! Runs a script as psql does: each statement commits by itself, unless `BEGIN` has made a block.
//!
//! The next rows are asked for only when the client has taken the last, so a slow reader slows its
//! own query and costs no memory.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use freshet_engine::{Outcome, Rows, Session, Statement, Tag, TransactionStatus};
use freshet_postgres::shutting_down;
use freshet_types::{Error, Notice, Result};
use tokio::sync::mpsc::Sender;
use tokio_util::sync::CancellationToken;

use super::lines::{self, Line};
use crate::refusal::{line, violation};

pub struct Runner {
    session: Session,
    out: Out,
    /// The most rows of each result that has an end.
    limit: u64,
}

/// The way to the client.
struct Out(Sender<Vec<u8>>);

impl Out {
    async fn send(&self, line: Vec<u8>) -> Result<()> {
        self.0.send(line).await.map_err(|_| violation("the client has gone"))
    }

    async fn notify(&self, notice: &Notice) -> Result<()> {
        self.send(line(&Line::Notice(notice.into()))).await
    }
}

impl Runner {
    pub fn new(session: Session, out: Sender<Vec<u8>>, limit: u64) -> Runner {
        Runner { session, out: Out(out), limit }
    }

    /// Runs `script` up to its first error, or until `shutdown`.
    pub async fn run(mut self, script: String, shutdown: CancellationToken) {
        let last = match self.statements(&script, &shutdown).await {
            Ok(()) => line(&Line::End),
            Err(error) => line(&Line::Error((&error).into())),
        };
        // Both fail only if nobody is left to be told.
        let _ = self.send_notices().await;
        let _ = self.out.send(last).await;
    }

    async fn statements(&mut self, script: &str, shutdown: &CancellationToken) -> Result<()> {
        for statement in self.session.parse(script)? {
            if shutdown.is_cancelled() {
                return Err(shutting_down());
            }
            let (tag, truncated) = match self.start(statement, shutdown).await? {
                Outcome::Done(tag) => (tag, false),
                Outcome::Rows(rows) => self.send_rows(rows, shutdown).await?,
                _ => {
                    return Err(Error::unsupported("the console cannot run COPY").with_hint(
                        "Read with SELECT or SUBSCRIBE, and load with POST /ingest/NAME or psql.",
                    ));
                }
            };
            self.session.sync().await?;
            self.send_notices().await?;
            self.out.send(line(&Line::Complete { tag: tag.to_string(), truncated })).await?;
        }
        if self.session.status() == TransactionStatus::Idle {
            return Ok(());
        }
        let warning = Notice::warning("the transaction was left open, and is rolled back");
        self.out.notify(&warning.with_hint("Run BEGIN and COMMIT together.")).await
    }

    /// Executes `statement`, and meanwhile tells how it is getting on.
    async fn start(
        &mut self,
        statement: Statement,
        shutdown: &CancellationToken,
    ) -> Result<Outcome> {
        let (probe, progress) = (self.session.commit_probe(), self.session.progress());
        let mut running = pin!(self.session.run_last(statement));
        let out = &self.out;
        let telling = async { while out.notify(&progress.next().await).await.is_ok() {} };
        tokio::select! {
            biased;
            outcome = running.as_mut() => return outcome,
            () = telling => {}
            () = shutdown.cancelled() => {}
        }
        // The client is owed the real outcome of a commit that is on its way to the disk.
        poll_fn(|context| match running.as_mut().poll(context) {
            Poll::Pending if !probe.is_committing() => Poll::Ready(Err(shutting_down())),
            poll => poll,
        })
        .await
    }

    /// Gives the statement's tag, and whether rows were left out.
    async fn send_rows(
        &mut self,
        mut rows: Rows,
        shutdown: &CancellationToken,
    ) -> Result<(Tag, bool)> {
        let (schema, zone) = (rows.schema(), self.session.time_zone());
        self.send_notices().await?;
        self.out.send(line(&Line::columns(&schema, rows.is_endless())?)).await?;
        let (limit, mut sent) = (if rows.is_endless() { u64::MAX } else { self.limit }, 0);
        // The rows of RETURNING may be committed already, and an error would deny that.
        let is_committed = matches!(rows.tag(0).command(), "INSERT" | "UPDATE" | "DELETE");
        loop {
            let next = tokio::select! {
                biased;
                () = shutdown.cancelled(), if !is_committed => return Err(shutting_down()),
                next = rows.next() => next?,
            };
            let Some(batch) = next else { return Ok((rows.tag(sent), false)) };
            let count = (batch.num_rows() as u64).min(limit - sent) as usize;
            let mut unsent = 0..count;
            while !unsent.is_empty() {
                let line = lines::rows(&batch, &schema, &mut unsent, zone)?;
                self.out.send(line).await?;
            }
            sent += count as u64;
            if count < batch.num_rows() {
                return Ok((rows.tag(sent), true));
            }
        }
    }

    async fn send_notices(&mut self) -> Result<()> {
        for notice in self.session.take_notices() {
            self.out.notify(&notice).await?;
        }
        Ok(())
    }
}

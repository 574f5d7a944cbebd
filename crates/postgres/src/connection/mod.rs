//! The conversation with one client after start-up.
//!
//! A query string, or a run of extended messages up to a Sync, is one implicit transaction.
//! Answers collect in the outbox and leave at ReadyForQuery, at a Flush, or when a long result
//! fills it. The commit comes before the last CommandComplete, so a client that has seen its
//! write acknowledged can count on it.

mod copy;
mod extended;
mod portal;
mod results;
mod simple;

use std::sync::Arc;

use foldhash::HashMap;
use freshet_engine::{CommitProbe, Deallocated, Session, Tag, TransactionStatus};
use freshet_types::{Error, SqlState};
use pgwire::messages::response::{self, ReadyForQuery};
use pgwire::messages::startup::ParameterStatus;

use self::extended::PreparedStatement;
use self::portal::Portal;
use crate::client::Client;
use crate::failure::{Failure, Step};
use crate::protocol::Frame;

/// A session and the protocol's state around it.
pub struct Connection<'a> {
    client: &'a mut Client,
    session: Session,
    probe: CommitProbe,
    /// By name; the unnamed statement and portal are under `None`.
    statements: HashMap<Option<String>, Arc<PreparedStatement>>,
    portals: HashMap<Option<String>, Portal>,
    /// Set by an error in an extended query: all is ignored up to the next Sync.
    skipping: bool,
}

impl<'a> Connection<'a> {
    /// Takes over from start-up.
    pub fn new(client: &'a mut Client, session: Session) -> Self {
        client.progress = session.progress();
        Self {
            client,
            probe: session.commit_probe(),
            session,
            statements: HashMap::default(),
            portals: HashMap::default(),
            skipping: false,
        }
    }

    /// Serves messages until the client leaves. What it has not committed goes with the session.
    pub async fn run(mut self) -> Step {
        self.ready().await?;
        loop {
            match self.receive().await? {
                Frame::Terminate => return Ok(()),
                Frame::Sync => {
                    self.skipping = false;
                    let committed = self.session.sync().await;
                    self.recover(committed.map_err(Failure::from))?;
                    self.ready().await?;
                }
                _ if self.skipping => {}
                Frame::Query(script) => {
                    let served = self.simple_query(script).await;
                    self.recover(served)?;
                    self.ready().await?;
                }
                Frame::Extended(request) => {
                    let served = self.extended_query(request).await;
                    self.skipping = served.is_err();
                    self.recover(served)?;
                    // The Flush that a client may be waiting on is among what gets skipped.
                    match self.skipping {
                        true => self.client.flush().await?,
                        false => self.client.flush_if_full().await?,
                    }
                }
                Frame::Flush => self.client.flush().await?,
                // The rest of a COPY that has failed.
                Frame::CopyData(_) | Frame::CopyDone | Frame::CopyFail(_) => {}
            }
        }
    }

    /// The next message, unless the session has set a limit on the wait for it.
    async fn receive(&mut self) -> Step<Frame> {
        let Some((limit, error)) = self.session.idle_timeout() else {
            return self.client.receive().await;
        };
        let received = tokio::time::timeout(limit, self.client.receive()).await;
        received.unwrap_or(Err(Failure::Fatal(error)))
    }

    /// Reports a failed statement. Passes on only what ends the connection.
    fn recover(&mut self, served: Step) -> Step {
        match served {
            Err(Failure::Statement(error)) => self.fail(&error),
            other => other,
        }
    }

    fn fail(&mut self, error: &Error) -> Step {
        if error.state() == SqlState::QUERY_CANCELED {
            self.client.spend_cancel();
        }
        self.session.fail();
        self.send_notices()?;
        self.client.outbox.error(error)
    }

    /// Acknowledges a statement, after the commit if it is the `last` of an implicit transaction.
    async fn complete(&mut self, tag: &Tag, last: bool) -> Step {
        match tag.deallocated() {
            Some(Deallocated::All) => self.statements.retain(|name, _| name.is_none()),
            Some(Deallocated::Named(name)) => self.deallocate(name)?,
            _ => {}
        }
        if last {
            self.session.sync().await?;
        }
        if let Some(count) = tag.closed_after() {
            self.portals.retain(|_, portal| portal.number <= count);
        }
        self.send_notices()?;
        self.client.outbox.complete(tag)
    }

    /// Hands the turn back to the client.
    async fn ready(&mut self) -> Step {
        self.send_notices()?;
        for (name, value) in self.session.take_changed_settings() {
            self.client.outbox.send(ParameterStatus::new(name.to_owned(), value))?;
        }

        let status = match self.session.status() {
            TransactionStatus::Idle => response::TransactionStatus::Idle,
            TransactionStatus::Failed => response::TransactionStatus::Error,
            _ => response::TransactionStatus::Transaction,
        };
        if status == response::TransactionStatus::Idle {
            self.portals.clear();
        }
        self.session.note_idle();
        self.client.outbox.send(ReadyForQuery::new(status))?;
        self.client.flush().await
    }

    fn send_notices(&mut self) -> Step {
        self.session.take_notices().iter().try_for_each(|notice| self.client.outbox.notice(notice))
    }
}

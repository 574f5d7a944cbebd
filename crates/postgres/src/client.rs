//! One client's socket, and everything that can interrupt waiting on its behalf.
//!
//! A connection waits for three things: input, room to write, and the engine. Shutdown ends all
//! three. A cancel request or a hang-up ends the wait for the engine, unless a commit is already
//! on its way to disk: then the client is owed the real outcome.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use bytes::Bytes;
use freshet_engine::{CommitProbe, ProgressNotices};
use freshet_types::{Error, Result, SqlState};
use futures::poll;
use pgwire::messages::response::SslResponse;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::failure::{Failure, Step, violation};
use crate::limits::{FAREWELL_TIMEOUT, HANGUP_GRACE};
use crate::protocol::{Frame, Inbox, Outbox};
use crate::{Tls, shutting_down};

/// Both directions of a connection.
pub struct Client {
    /// What the client has sent.
    pub inbox: Inbox,
    /// What it has yet to be sent.
    pub outbox: Outbox,
    /// What it is told while it waits for the engine.
    pub progress: ProgressNotices,
    cancel: watch::Receiver<()>,
    shutdown: CancellationToken,
}

impl Client {
    /// Wraps an accepted socket. Each change of `cancel` is a cancel request.
    pub fn new(
        socket: TcpStream,
        cancel: watch::Receiver<()>,
        shutdown: CancellationToken,
    ) -> Self {
        // This fails only on a dead socket, which the first read reports.
        let _ = socket.set_nodelay(true);
        let (reader, writer) = socket.into_split();
        Self {
            inbox: Inbox::new(Box::new(reader)),
            outbox: Outbox::new(Box::new(writer)),
            progress: ProgressNotices::default(),
            cancel,
            shutdown,
        }
    }

    /// Agrees to the client's request for TLS, and goes on under it.
    pub async fn encrypt(&mut self, tls: &Tls) -> Step {
        // Whatever came behind the request was not encrypted, and would pass for what was.
        let Some(reader) = self.inbox.take_socket() else {
            return Err(Failure::Fatal(violation("received unencrypted data after SSL request")));
        };
        self.outbox.send(SslResponse::Accept)?;
        self.flush().await?;
        let socket = tokio::io::join(reader, self.outbox.take_socket());
        let encrypted = tls.acceptor.accept(socket).await.map_err(|cause| {
            Error::new(SqlState::CONNECTION_FAILURE, format!("the TLS handshake failed: {cause}"))
        })?;
        let (reader, writer) = tokio::io::split(encrypted);
        (self.inbox, self.outbox) = (Inbox::new(Box::new(reader)), Outbox::new(Box::new(writer)));
        Ok(())
    }

    /// Sends the request to authenticate that is in the outbox, and gives the answer.
    pub async fn credentials(&mut self) -> Step<Bytes> {
        self.flush().await?;
        self.inbox.credentials().await
    }

    /// The next message, between statements.
    pub async fn receive(&mut self) -> Step<Frame> {
        if self.shutdown.is_cancelled() {
            return Err(Failure::Fatal(shutting_down()));
        }
        if let Some(frame) = self.inbox.buffered()? {
            return Ok(frame);
        }
        let frame = tokio::select! {
            biased;
            frame = self.inbox.next() => frame,
            () = self.shutdown.cancelled() => Err(Failure::Fatal(shutting_down())),
        };
        // A request that found the session idle must not hit the statement that follows.
        self.cancel.mark_unchanged();
        frame
    }

    /// The next message, within a statement that can be cancelled.
    pub async fn receive_in_statement(&mut self) -> Step<Frame> {
        tokio::select! {
            biased;
            () = self.shutdown.cancelled() => Err(Failure::Fatal(shutting_down())),
            Ok(()) = self.cancel.changed() => Err(cancelled()),
            frame = self.inbox.next() => frame,
        }
    }

    /// Writes out the outbox.
    pub async fn flush(&mut self) -> Step {
        if let Poll::Ready(written) = poll!(pin!(self.outbox.flush())) {
            return written;
        }
        tokio::select! {
            biased;
            written = self.outbox.flush() => written,
            () = self.shutdown.cancelled() => Err(Failure::Fatal(shutting_down())),
        }
    }

    /// Writes out the outbox if it holds enough to be worth a system call.
    pub async fn flush_if_full(&mut self) -> Step {
        if self.outbox.is_full() { self.flush().await } else { Ok(()) }
    }

    /// Notes that the cancel requests so far have ended a statement, and must not hit the next.
    pub fn spend_cancel(&mut self) {
        self.cancel.mark_unchanged();
    }

    /// Whether a cancel request or a shutdown is waiting to end the statement.
    pub fn is_interrupted(&self) -> bool {
        self.cancel.has_changed().unwrap_or(false) || self.shutdown.is_cancelled()
    }

    /// Awaits `work`, or drops it if the statement is interrupted first.
    pub async fn interruptible<T>(&mut self, work: impl Future<Output = Result<T>>) -> Step<T> {
        // Most work is done at once, and then nothing has to be watched.
        let mut work = pin!(work);
        if !self.is_interrupted()
            && let Poll::Ready(result) = poll!(work.as_mut())
        {
            return Ok(result?);
        }
        let hangup = async {
            self.inbox.closed().await;
            sleep(HANGUP_GRACE).await;
        };
        let progress = async {
            loop {
                let notice = self.progress.next().await;
                self.outbox.notice(&notice)?;
                self.outbox.flush().await?;
            }
        };
        tokio::select! {
            biased;
            () = self.shutdown.cancelled() => Err(Failure::Fatal(shutting_down())),
            Ok(()) = self.cancel.changed() => Err(cancelled()),
            result = work => Ok(result?),
            () = hangup => Err(Failure::Disconnected),
            failed = progress => failed,
        }
    }

    /// Like [`Self::interruptible`], for work that may commit. Once it does, it is left to finish.
    pub async fn interruptible_until_commit<T>(
        &mut self,
        probe: &CommitProbe,
        work: impl Future<Output = Result<T>>,
    ) -> Step<T> {
        let mut work = pin!(work);
        let interruption = match self.interruptible(async { Ok(work.as_mut().await) }).await {
            Ok(result) => return Ok(result?),
            Err(interruption) => interruption,
        };
        if !probe.is_committing() {
            return Err(interruption);
        }
        // A statement may commit and then go on, and from there it can be dropped again.
        let committed = poll_fn(|context| match work.as_mut().poll(context) {
            Poll::Pending if !probe.is_committing() => Poll::Ready(None),
            poll => poll.map(Some),
        });
        let Some(result) = committed.await else { return Err(interruption) };
        if let Failure::Statement(_) = interruption {
            // The request came too late for this statement, but not for those after it.
            self.cancel.mark_changed();
        }
        Ok(result?)
    }

    /// Ends the connection in good order, with the `error` that caused that if there is one.
    pub async fn farewell(mut self, error: Option<&Error>) {
        let told = async {
            error.map_or(Ok(()), |error| self.outbox.fatal(error))?;
            self.outbox.close().await
        };
        let _ = timeout(FAREWELL_TIMEOUT, told).await;
    }
}

fn cancelled() -> Failure {
    Error::new(SqlState::QUERY_CANCELED, "canceling statement due to user request").into()
}

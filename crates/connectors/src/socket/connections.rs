//! The open connections of one socket source, read in turn by whoever polls them.
//!
//! Each has its own decoder, so lines of different senders never mix. There is no task or queue
//! behind them: a poll either finds nothing or returns all that it took, which makes reading
//! cancel-safe and leaves waiting data with the kernel, where it slows the sender down.

use std::io::{self, Read};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use freshet_types::Result;
use tokio::io::{AsyncRead, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Sleep, sleep};

use crate::format::{Decoder, Format};
use crate::source::{Batch, Column};

/// The bytes read for one batch, shared among the connections, and the least that each may read.
const BATCH_BYTES: usize = 256 << 10;
const MIN_SHARE_BYTES: usize = 4 << 10;

/// The most that is taken from all connections at shutdown; a sender may never stop.
const DRAIN_BYTES: usize = 32 << 20;

/// How long a CSV quote may stay open across lines before it counts as a mistake.
const QUOTE_PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct Connections {
    format: Format,
    columns: Vec<Column>,
    /// Oldest first, so that what one sender sent before the next one connected comes first.
    open: Vec<Connection>,
    buffer: Box<[u8]>,
    /// The last batch was not caught up, so another is due even if nothing more arrives.
    behind: bool,
    /// What broke the connection that ended last, if it did not end in good order.
    pub(super) failure: Option<io::Error>,
}

struct Connection {
    socket: TcpStream,
    decoder: Decoder,
    /// The decoder's open record, and when to give up on it.
    patience: Option<(u64, Pin<Box<Sleep>>)>,
}

impl Connections {
    pub(super) fn new(format: Format, columns: Vec<Column>) -> Self {
        let buffer = vec![0; BATCH_BYTES].into();
        Self { format, columns, open: Vec::new(), buffer, behind: false, failure: None }
    }

    pub(super) fn len(&self) -> usize {
        self.open.len()
    }

    pub(super) fn add(&mut self, socket: TcpStream) -> Result<()> {
        let decoder = Decoder::new(&self.format, &self.columns)?;
        self.open.push(Connection { socket, decoder, patience: None });
        Ok(())
    }

    /// Reads once from each connection. Ready, perhaps with no rows, if anything happened.
    pub(super) fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<Batch>> {
        let share = (BATCH_BYTES / self.open.len().max(1)).max(MIN_SHARE_BYTES);
        let mut batch = Batch { caught_up: true, ..Batch::default() };
        let mut progressed = self.behind;
        let mut index = 0;
        while let Some(connection) = self.open.get_mut(index) {
            let mut buffer = ReadBuf::new(&mut self.buffer[..share]);
            match Pin::new(&mut connection.socket).poll_read(context, &mut buffer) {
                Poll::Pending => {
                    progressed |= connection.poll_patience(context, &mut batch)?;
                    index += 1;
                }
                Poll::Ready(Ok(())) if !buffer.filled().is_empty() => {
                    connection.decoder.push(buffer.filled(), &mut batch)?;
                    batch.caught_up &= buffer.remaining() > 0;
                    progressed = true;
                    index += 1;
                }
                Poll::Ready(end) => {
                    let decoder = self.open.remove(index).decoder;
                    self.failure = end.err();
                    match self.failure {
                        None => decoder.finish(&mut batch)?,
                        Some(_) => decoder.abort(&mut batch)?,
                    }
                    progressed = true;
                }
            }
        }
        self.behind = !batch.caught_up;
        if progressed { Poll::Ready(Ok(batch)) } else { Poll::Pending }
    }

    /// Takes what has already arrived, also from senders that were `waiting` to be accepted.
    pub(super) fn drain(
        mut self,
        waiting: impl Iterator<Item = std::net::TcpStream>,
    ) -> Result<Batch> {
        let mut batch = Batch::default();
        let mut budget = DRAIN_BYTES;
        // Read directly, since the runtime may not have noticed the latest bytes yet.
        let open = self.open.into_iter().map(|c| Ok((c.socket.into_std()?, c.decoder)));
        let waiting = waiting.map(|socket| {
            socket.set_nonblocking(true)?;
            Ok((socket, Decoder::new(&self.format, &self.columns)?))
        });
        for connection in open.chain(waiting) {
            let connection: Result<(std::net::TcpStream, Decoder)> = connection;
            let (mut socket, mut decoder) = connection?;
            loop {
                match (budget > 0).then(|| socket.read(&mut self.buffer)) {
                    Some(Ok(0)) => break decoder.finish(&mut batch)?,
                    Some(Ok(length)) => {
                        decoder.push(&self.buffer[..length], &mut batch)?;
                        budget = budget.saturating_sub(length);
                    }
                    Some(Err(_)) | None => break decoder.abort(&mut batch)?,
                }
            }
        }
        Ok(batch)
    }
}

impl Connection {
    /// With nothing to read, times the open record. Returns whether it was given up.
    fn poll_patience(&mut self, context: &mut Context<'_>, batch: &mut Batch) -> Result<bool> {
        let Some(record) = self.decoder.open_record() else {
            self.patience = None;
            return Ok(false);
        };
        self.patience.take_if(|(timed, _)| *timed != record);
        let (_, timer) =
            self.patience.get_or_insert_with(|| (record, Box::pin(sleep(QUOTE_PATIENCE))));
        let expired = timer.as_mut().poll(context).is_ready();
        if expired {
            self.decoder.abandon_record(batch)?;
        }
        Ok(expired)
    }
}

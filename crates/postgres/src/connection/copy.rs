//! `COPY … FROM STDIN` and `TO STDOUT`, which run the same way under both protocols.

use freshet_engine::{CopyOut, Tag};
use freshet_types::{Error, Result, SqlState};
use pgwire::messages::copy::{CopyDone, CopyInResponse, CopyOutResponse};

use super::Connection;
use crate::failure::{Failure, Step, violation};
use crate::limits::MAX_COLUMNS;
use crate::protocol::Frame;

impl Connection<'_> {
    /// Feeds the client's data to the session. An error is reported at once, not after the rest.
    pub(super) async fn copy_in(&mut self, columns: usize, binary: bool) -> Step<Tag> {
        self.client.outbox.send(response(columns, binary, CopyInResponse::new)?)?;
        self.client.flush().await?;
        loop {
            match self.client.receive_in_statement().await? {
                Frame::CopyData(data) => {
                    self.client.interruptible(self.session.copy_data(&data)).await?;
                }
                Frame::CopyDone => {
                    let finishing = self.session.copy_done();
                    return self.client.interruptible_until_commit(&self.probe, finishing).await;
                }
                Frame::CopyFail(reason) => {
                    let message = format!("COPY from stdin failed: {reason}");
                    return Err(Error::new(SqlState::QUERY_CANCELED, message).into());
                }
                // Drivers send these after any Execute, before they know that it starts a COPY.
                Frame::Sync | Frame::Flush => {}
                Frame::Terminate => return Err(Failure::Disconnected),
                // The client is waiting for answers that we can no longer match to its messages.
                Frame::Query(_) | Frame::Extended(_) => {
                    return Err(Failure::Fatal(violation(
                        "unexpected query during COPY from stdin",
                    )));
                }
            }
        }
    }

    /// Sends the data. An error ends it with no CopyDone.
    pub(super) async fn copy_out(&mut self, mut copy: CopyOut) -> Step<Tag> {
        self.send_notices()?;
        self.client.outbox.send(response(
            copy.columns(),
            copy.is_binary(),
            CopyOutResponse::new,
        )?)?;
        loop {
            if copy.is_endless() {
                self.client.flush().await?;
            }
            let Some(lines) = self.client.interruptible(copy.next()).await? else { break };
            for line in (0..lines.len()).map(|index| lines.get(index)) {
                self.client.outbox.copy_data(line)?;
                self.client.flush_if_full().await?;
            }
        }
        self.client.outbox.send(CopyDone::new())?;
        Ok(copy.tag())
    }
}

/// The message that opens a COPY in either direction.
fn response<M>(columns: usize, binary: bool, new: fn(i8, i16, Vec<i16>) -> M) -> Result<M> {
    if columns > MAX_COLUMNS {
        let message = format!("COPY can have at most {MAX_COLUMNS} columns");
        return Err(Error::new(SqlState::TOO_MANY_COLUMNS, message));
    }
    Ok(new(binary.into(), columns as i16, vec![binary.into(); columns]))
}

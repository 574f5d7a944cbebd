//! Collects messages for a client, until the connection chooses to write them out.
//!
//! A message is appended whole or not at all, so whatever interrupts a result, an error can follow
//! it. Rows and CopyData are framed here directly; pgwire's types would cost an allocation each.

use std::io::Write;
use std::sync::OnceLock;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use bytes::{Buf, BufMut, BytesMut};
use freshet_engine::Tag;
use freshet_types::text::Zone;
use freshet_types::{Error, Notice, SqlState, SqlType};
use pgwire::messages::Message;
use pgwire::messages::copy::MESSAGE_TYPE_BYTE_COPY_DATA;
use pgwire::messages::data::MESSAGE_TYPE_BYTE_DATA_ROW;
use pgwire::messages::response::{
    ErrorResponse, MESSAGE_TYPE_BYTE_COMMAND_COMPLETE, NoticeResponse,
};
use tokio::io::AsyncWriteExt;

use super::WriteHalf;
use super::values::{self, Formats, RowWriter};
use crate::failure::{Failure, Step};

/// A long result is written out whenever this much of it has collected.
const FULL_BYTES: usize = 64 << 10;
/// A buffer that grew past this is freed once written.
const KEPT_BYTES: usize = 1 << 20;
/// Room for the longest command, and a count.
const MAX_TAG_BYTES: usize = 96;

/// A RowDescription as it is sent, and the formats that it names.
pub type Described = OnceLock<(Formats, Box<[u8]>)>;

/// The sending half of a connection.
pub struct Outbox {
    socket: WriteHalf,
    buffer: BytesMut,
}

impl Outbox {
    /// Writes to `socket`.
    pub fn new(socket: WriteHalf) -> Self {
        Self { socket, buffer: BytesMut::new() }
    }

    /// Appends any message.
    pub fn send(&mut self, message: impl Message) -> Step {
        let start = self.buffer.len();
        message.encode(&mut self.buffer).map_err(|cause| {
            self.buffer.truncate(start);
            let message = format!("cannot send a message: {cause}");
            Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message).into()
        })
    }

    /// Appends a RowDescription.
    pub fn describe(&mut self, schema: &Schema, formats: &Formats) -> Step {
        self.send(values::description(schema, formats)?)
    }

    /// Like [`Self::describe`], for a `schema` that is described again and again. The first message
    /// is `kept`, and serves whenever the formats are the same.
    pub fn describe_again(&mut self, schema: &Schema, formats: &Formats, kept: &Described) -> Step {
        if let Some((_, message)) = kept.get().filter(|(known, _)| known == formats) {
            self.buffer.put_slice(message);
            return Ok(());
        }
        let start = self.buffer.len();
        self.describe(schema, formats)?;
        kept.get_or_init(|| (formats.clone(), self.buffer[start..].into()));
        Ok(())
    }

    /// Appends a DataRow for each row of `batch`, whose columns have these `types`.
    pub fn rows(
        &mut self,
        types: &[SqlType],
        batch: &RecordBatch,
        formats: &Formats,
        zone: Zone,
    ) -> Step {
        let writer = RowWriter::new(types, batch, formats, zone)?;
        let mut body = Vec::with_capacity(256);
        for row in 0..batch.num_rows() {
            body.clear();
            writer.write(row, &mut body);
            self.frame(MESSAGE_TYPE_BYTE_DATA_ROW, &body)?;
        }
        Ok(())
    }

    /// Appends a CommandComplete.
    pub fn complete(&mut self, tag: &Tag) -> Step {
        let mut body = [0; MAX_TAG_BYTES];
        let mut rest = &mut body[..];
        write!(rest, "{tag}\0").map_err(Error::from)?;
        let length = MAX_TAG_BYTES - rest.len();
        self.frame(MESSAGE_TYPE_BYTE_COMMAND_COMPLETE, &body[..length])
    }

    /// Appends a CopyData.
    pub fn copy_data(&mut self, data: &[u8]) -> Step {
        self.frame(MESSAGE_TYPE_BYTE_COPY_DATA, data)
    }

    /// Appends a notice or warning.
    pub fn notice(&mut self, notice: &Notice) -> Step {
        let (severity, more) = (notice.severity.name(), [(b'H', notice.hint.as_deref())]);
        self.send(NoticeResponse::new(fields(severity, notice.state, &notice.message, more)))
    }

    /// Appends an error that ends a statement.
    pub fn error(&mut self, error: &Error) -> Step {
        self.report("ERROR", error)
    }

    /// Appends an error that ends the connection.
    pub fn fatal(&mut self, error: &Error) -> Step {
        self.report("FATAL", error)
    }

    /// Whether enough has collected to write it out.
    pub fn is_full(&self) -> bool {
        self.buffer.len() >= FULL_BYTES
    }

    /// Writes everything out. If dropped, the next call goes on where this one stopped.
    pub async fn flush(&mut self) -> Step {
        let oversized = self.buffer.len() > KEPT_BYTES;
        while !self.buffer.is_empty() {
            match self.socket.write(&self.buffer).await {
                Ok(0) | Err(_) => return Err(Failure::Disconnected),
                Ok(written) => self.buffer.advance(written),
            }
        }
        if oversized {
            self.buffer = BytesMut::new();
        }
        // TLS keeps a buffer of its own.
        self.socket.flush().await.map_err(|_| Failure::Disconnected)
    }

    /// Writes everything out, and tells the client that nothing follows.
    pub async fn close(&mut self) -> Step {
        self.flush().await?;
        self.socket.shutdown().await.map_err(|_| Failure::Disconnected)
    }

    /// Gives up the socket.
    pub fn take_socket(&mut self) -> WriteHalf {
        std::mem::replace(&mut self.socket, Box::new(tokio::io::sink()))
    }

    fn frame(&mut self, tag: u8, body: &[u8]) -> Step {
        let length = i32::try_from(size_of::<i32>() + body.len()).map_err(|_| {
            Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "cannot send a row of more than 2 GB")
        })?;
        self.buffer.put_u8(tag);
        self.buffer.put_i32(length);
        self.buffer.put_slice(body);
        Ok(())
    }

    fn report(&mut self, severity: &str, error: &Error) -> Step {
        let position = error.position().map(|position| position.to_string());
        let more = [
            (b'D', error.detail()),
            (b'H', error.hint()),
            (b'P', position.as_deref()),
            (b'W', error.context()),
            (b'R', error.routine()),
        ];
        self.send(ErrorResponse::new(fields(severity, error.state(), error.message(), more)))
    }
}

/// The fields of an error or notice, under the letters that the protocol gives them.
fn fields<'a>(
    severity: &'a str,
    state: SqlState,
    message: &'a str,
    more: impl IntoIterator<Item = (u8, Option<&'a str>)>,
) -> Vec<(u8, String)> {
    [(b'S', severity), (b'V', severity), (b'C', state.code()), (b'M', message)]
        .into_iter()
        .chain(more.into_iter().filter_map(|(letter, text)| Some((letter, text?))))
        // A message may quote bad input, and a zero byte would end its field early.
        .map(|(letter, text)| (letter, text.replace('\0', "\\0")))
        .collect()
}

//! Cuts a socket's bytes into messages.
//!
//! The buffer grows with the bytes that arrive, never with what a length field claims. Two kinds
//! of message are not held whole. One that is too large is skipped as it arrives, so the session
//! outlives it. CopyData is passed on as a plain run of bytes: a huge message in pieces, and the
//! one-line messages of psql joined in place, so the engine is called once per read of the socket.

use bytes::{Buf, Bytes, BytesMut};
use freshet_types::{Error, SqlState};
use tokio::io::AsyncReadExt;

use super::{Frame, Opening, ReadHalf};
use crate::failure::{Failure, Step, violation};
use crate::limits::{MAX_MESSAGE_BYTES, MAX_STARTUP_BYTES};

/// A length field, which counts itself.
const LENGTH_BYTES: usize = 4;
/// A tag and a length.
const HEADER_BYTES: usize = 1 + LENGTH_BYTES;
/// The room offered to a read, at least and at most. It doubles while reads fill it.
const READ_BYTES: (usize, usize) = (8 << 10, 256 << 10);
/// CopyData of this size is worth a call of its own, and is not moved to join its neighbour.
const JOIN_BELOW_BYTES: usize = 32 << 10;

const COPY_DATA: u8 = b'd';
const CREDENTIALS: u8 = b'p';
const TERMINATE: u8 = b'X';
const SYNC: u8 = b'S';

/// The receiving half of a connection. All its futures can be dropped without losing input.
pub struct Inbox {
    socket: ReadHalf,
    buffer: BytesMut,
    read_bytes: usize,
    /// What is left of a CopyData whose header has been consumed.
    copying: usize,
    /// What is left of a message that was too large.
    skipping: usize,
}

impl Inbox {
    /// Reads from `socket`.
    pub fn new(socket: ReadHalf) -> Self {
        Self { socket, buffer: BytesMut::new(), read_bytes: READ_BYTES.0, copying: 0, skipping: 0 }
    }

    /// The next message before start-up, when messages have no tag.
    pub async fn opening(&mut self) -> Step<Opening> {
        loop {
            if let Some(length) = self.buffer.first_chunk() {
                let length = u32::from_be_bytes(*length) as usize;
                if !(2 * LENGTH_BYTES..=MAX_STARTUP_BYTES).contains(&length) {
                    let message =
                        "invalid start-up message: this port speaks PostgreSQL's protocol";
                    return Err(Failure::Fatal(violation(message)));
                }
                if self.buffer.len() >= length {
                    let body = self.buffer.split_to(length).split_off(LENGTH_BYTES);
                    return Opening::decode(body.freeze()).map_err(Failure::Fatal);
                }
            }
            self.fill().await?;
        }
    }

    /// The body of the next message, which must answer a request to authenticate.
    pub async fn credentials(&mut self) -> Step<Bytes> {
        loop {
            match header(&self.buffer) {
                Some((CREDENTIALS, Some(length @ ..=MAX_STARTUP_BYTES))) => {
                    while self.buffer.len() < HEADER_BYTES + length {
                        self.fill().await?;
                    }
                    self.buffer.advance(HEADER_BYTES);
                    return Ok(self.buffer.split_to(length).freeze());
                }
                Some((TERMINATE, _)) => return Err(Failure::Disconnected),
                Some(_) => {
                    let message =
                        format!("expected a SASL message of at most {MAX_STARTUP_BYTES} bytes");
                    return Err(Failure::Fatal(violation(message)));
                }
                None => self.fill().await?,
            }
        }
    }

    /// Gives up the socket, unless bytes were read from it that no message has taken.
    pub fn take_socket(&mut self) -> Option<ReadHalf> {
        let empty = Box::new(tokio::io::empty());
        self.buffer.is_empty().then(|| std::mem::replace(&mut self.socket, empty))
    }

    /// The next message.
    pub async fn next(&mut self) -> Step<Frame> {
        loop {
            if let Some(frame) = self.buffered()? {
                return Ok(frame);
            }
            self.fill().await?;
        }
    }

    /// The next message, if it has been read already.
    pub fn buffered(&mut self) -> Step<Option<Frame>> {
        let skipped = self.skipping.min(self.buffer.len());
        self.buffer.advance(skipped);
        self.skipping -= skipped;

        let data = self.copy_data();
        if !data.is_empty() {
            return Ok(Some(Frame::CopyData(data)));
        }
        let Some((tag, length)) = header(&self.buffer) else { return Ok(None) };
        // Without a sound header there is no telling where the next message starts.
        if !Frame::is_known(tag) {
            return Err(Failure::Fatal(violation(format!("invalid message type 0x{tag:02x}"))));
        }
        let Some(length) = length else {
            return Err(Failure::Fatal(violation("invalid message length")));
        };
        if length > MAX_MESSAGE_BYTES {
            self.skipping = HEADER_BYTES + length;
            return Ok(Some(Frame::decode(tag, Err(too_large(length)))));
        }
        if self.buffer.len() < HEADER_BYTES + length {
            return Ok(None);
        }
        self.buffer.advance(HEADER_BYTES);
        let body = self.buffer.split_to(length).freeze();
        if length > READ_BYTES.1 {
            // Lets the large allocation go with the message.
            self.buffer = BytesMut::from(&self.buffer[..]);
        }
        Ok(Some(Frame::decode(tag, Ok(body))))
    }

    /// Whether the next message is known to be a Sync.
    pub fn sync_is_next(&self) -> bool {
        self.copying == 0 && self.skipping == 0 && self.buffer.first() == Some(&SYNC)
    }

    /// Completes when the client hangs up. Behind a backlog of input, that goes unseen.
    pub async fn closed(&mut self) {
        while self.buffer.len() < READ_BYTES.0 {
            if self.fill().await.is_err() {
                return;
            }
        }
        std::future::pending().await
    }

    /// Takes the payloads of the CopyData messages that head the buffer.
    fn copy_data(&mut self) -> Bytes {
        let mut joined = 0..0;
        let mut next = 0;
        loop {
            if self.copying == 0 {
                let Some((COPY_DATA, Some(length))) = header(&self.buffer[next..]) else { break };
                self.copying = length;
                next += HEADER_BYTES;
            }
            let length = self.copying.min(self.buffer.len() - next);
            if joined.is_empty() {
                joined = next..next + length;
            } else if length < JOIN_BELOW_BYTES {
                self.buffer.copy_within(next..next + length, joined.end);
                joined.end += length;
            } else {
                break;
            }
            next += length;
            self.copying -= length;
            if self.copying > 0 {
                break;
            }
        }
        if next == 0 { Bytes::new() } else { self.buffer.split_to(next).freeze().slice(joined) }
    }

    async fn fill(&mut self) -> Step {
        self.buffer.reserve(self.read_bytes);
        match self.socket.read_buf(&mut self.buffer).await {
            Ok(0) | Err(_) => Err(Failure::Disconnected),
            Ok(read) => {
                self.read_bytes = (2 * read).clamp(READ_BYTES.0, READ_BYTES.1);
                Ok(())
            }
        }
    }
}

/// The tag and the body's length of the message that starts `bytes`. No length if it is impossible.
fn header(bytes: &[u8]) -> Option<(u8, Option<usize>)> {
    let [tag, length @ ..] = *bytes.first_chunk::<HEADER_BYTES>()?;
    let length = usize::try_from(i32::from_be_bytes(length)).ok();
    Some((tag, length.and_then(|length| length.checked_sub(LENGTH_BYTES))))
}

fn too_large(length: usize) -> Error {
    let limit = MAX_MESSAGE_BYTES >> 20;
    let message = format!("a message of {length} bytes is over the limit of {limit} MB");
    Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
        .with_hint("Send fewer rows in each statement, or use COPY.")
}

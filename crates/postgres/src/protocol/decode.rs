//! The bodies of a client's messages.
//!
//! pgwire's decoders trust what they read: they panic on a short body, run past the end of a
//! message, and replace invalid UTF-8, which would change a value on its way into a table. So its
//! message types are filled here, through a cursor that checks every read.

use bytes::{Buf, Bytes};
use freshet_types::{Error, Result, SqlState};
use pgwire::messages::extendedquery::{Bind, Close, Describe, Execute, Parse};
use pgwire::messages::startup::{GssEncRequest, SslRequest, Startup};

use crate::cancel::CancelKey;
use crate::failure::violation;

/// Stands in a cancel request where a start-up message has its protocol version.
const CANCEL_CODE: i32 = 80_877_102;

/// A message before start-up.
pub enum Opening {
    /// Asks for TLS.
    Ssl,
    /// Asks for GSSAPI encryption.
    Gss,
    /// Asks to cancel a statement.
    Cancel(CancelKey),
    /// Asks for a session.
    Startup(Startup),
}

/// A message after start-up.
pub enum Frame {
    /// A simple query. The error is that of an unreadable message.
    Query(Result<String>),
    /// A step of an extended query. The error is that of an unreadable message.
    Extended(Result<Request>),
    /// Ends an extended query.
    Sync,
    /// Asks for the answers so far.
    Flush,
    /// Some bytes of a COPY, cut with no regard to the messages they came in.
    CopyData(Bytes),
    /// Ends a COPY.
    CopyDone,
    /// Abandons a COPY, with the reason.
    CopyFail(String),
    /// Ends the session.
    Terminate,
}

/// A step of an extended query.
pub enum Request {
    /// Prepares a statement.
    Parse(Parse),
    /// Makes a portal from a statement and its parameters.
    Bind(Bind),
    /// Asks for the shape of a statement or portal.
    Describe(Describe),
    /// Runs a portal.
    Execute(Execute),
    /// Forgets a statement or portal.
    Close(Close),
}

impl Opening {
    /// Decodes what follows the length.
    pub(super) fn decode(body: Bytes) -> Result<Self> {
        Body::read(body, |body| match body.i32()? {
            SslRequest::BODY_MAGIC_NUMBER => Ok(Self::Ssl),
            GssEncRequest::BODY_MAGIC_NUMBER => Ok(Self::Gss),
            CANCEL_CODE => Ok(Self::Cancel(CancelKey { id: body.i32()?, secret: body.i32()? })),
            version => startup(version, body).map(Self::Startup),
        })
    }
}

impl Frame {
    /// Whether `tag` begins a message that a client may send after start-up.
    pub(super) fn is_known(tag: u8) -> bool {
        b"QFPBDECSHdcfX".contains(&tag)
    }

    /// Decodes a known message other than CopyData. `body` is an error if it was too large to keep.
    pub(super) fn decode(tag: u8, body: Result<Bytes>) -> Self {
        match tag {
            b'Q' => Self::Query(body.and_then(|body| Body::read(body, Body::string))),
            // A function call is answered like a simple query: a result, then ReadyForQuery.
            b'F' => Self::Query(Err(Error::unsupported("fast-path calls are not supported"))),
            b'S' => Self::Sync,
            b'H' => Self::Flush,
            b'c' => Self::CopyDone,
            b'f' => Self::CopyFail(
                body.and_then(|body| Body::read(body, Body::string))
                    .unwrap_or_else(|error| error.to_string()),
            ),
            b'X' => Self::Terminate,
            _ => Self::Extended(body.and_then(|body| Body::read(body, |body| request(tag, body)))),
        }
    }
}

/// The mechanism that a client chose, and its first message under it.
pub fn sasl_start(body: Bytes) -> Result<(String, Bytes)> {
    Body::read(body, |body| Ok((body.string()?, body.value()?.unwrap_or_default())))
}

fn startup(version: i32, body: &mut Body) -> Result<Startup> {
    let (major, minor) = ((version >> 16) as u16, version as u16);
    if major != 3 {
        let message =
            format!("unsupported protocol version {major}.{minor}: the server speaks 3.0");
        return Err(Error::unsupported(message));
    }
    let mut startup = Startup::new();
    startup.protocol_number_minor = minor;
    while let Some(name) = body.name()? {
        startup.parameters.insert(name, body.string()?);
    }
    Ok(startup)
}

fn request(tag: u8, body: &mut Body) -> Result<Request> {
    Ok(match tag {
        b'P' => Request::Parse(Parse::new(
            body.name()?,
            body.string()?,
            body.list(|body| Ok(body.i32()? as u32))?,
        )),
        b'B' => Request::Bind(Bind::new(
            body.name()?,
            body.name()?,
            body.list(Body::i16)?,
            body.list(Body::value)?,
            body.list(Body::i16)?,
        )),
        b'D' => Request::Describe(Describe::new(body.u8()?, body.name()?)),
        b'E' => Request::Execute(Execute::new(body.name()?, body.i32()?)),
        _ => Request::Close(Close::new(body.u8()?, body.name()?)),
    })
}

/// The unread part of one message.
struct Body(Bytes);

impl Body {
    /// Applies `fields`, which must use up the message.
    fn read<T>(bytes: Bytes, fields: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let mut body = Self(bytes);
        let message = fields(&mut body)?;
        if !body.0.is_empty() {
            return Err(violation("invalid message: it goes on after its last field"));
        }
        Ok(message)
    }

    fn u8(&mut self) -> Result<u8> {
        self.0.try_get_u8().map_err(|_| too_short())
    }

    fn i16(&mut self) -> Result<i16> {
        self.0.try_get_i16().map_err(|_| too_short())
    }

    fn i32(&mut self) -> Result<i32> {
        self.0.try_get_i32().map_err(|_| too_short())
    }

    fn string(&mut self) -> Result<String> {
        let end = self.0.iter().position(|&byte| byte == 0).ok_or_else(too_short)?;
        let bytes = self.0.split_to(end);
        self.0.advance(1);
        str::from_utf8(&bytes).map(str::to_owned).map_err(|error| {
            let byte = bytes[error.valid_up_to()];
            let message = format!("invalid byte sequence for encoding \"UTF8\": 0x{byte:02x}");
            Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message)
        })
    }

    /// A string for which empty means none.
    fn name(&mut self) -> Result<Option<String>> {
        Ok(Some(self.string()?).filter(|name| !name.is_empty()))
    }

    /// A length and that many bytes, or -1 for NULL.
    fn value(&mut self) -> Result<Option<Bytes>> {
        let length = self.i32()?;
        match usize::try_from(length) {
            Ok(length) if length <= self.0.len() => Ok(Some(self.0.split_to(length))),
            _ if length == -1 => Ok(None),
            _ => Err(too_short()),
        }
    }

    /// A count and that many items. The list grows with the items found, not with the count.
    fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.i16()? as u16).map(|_| item(self)).collect()
    }
}

fn too_short() -> Error {
    violation("invalid message: it ends in the middle of a field")
}

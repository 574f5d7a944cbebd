//! A request's body, decompressed, a piece at a time and within limits of size and time.

use std::io::Write;
use std::time::Duration;

use axum::body::{BodyDataStream, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderMap, StatusCode, header};
use bytes::{Buf, Bytes};
use flate2::write::MultiGzDecoder;
use freshet_postgres::shutting_down;
use freshet_types::{Error, Result, SqlState};
use futures::stream::{self, BoxStream, StreamExt};
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use crate::limits::BODY_TIMEOUT;
use crate::refusal::{Refusal, violation};
use crate::server::Site;

type Pieces = BoxStream<'static, Result<Bytes>>;

/// The body of `request`, which fails once it has more than `limit` bytes.
pub fn read(request: Request, site: &Site, limit: usize) -> Result<Pieces, Refusal> {
    let is_gzip = is_gzip(request.headers())?;
    if request.body().size_hint().lower() > limit as u64 {
        return Err(too_large(limit).into());
    }
    let sent = Sent {
        pieces: request.into_body().into_data_stream(),
        patience: site.policy.login_timeout,
        deadline: Instant::now() + BODY_TIMEOUT,
        shutdown: site.shutdown.clone(),
    };
    let sent = at_most(limit, stream::try_unfold(sent, Sent::next).boxed());
    if !is_gzip {
        return Ok(sent);
    }
    let gzip = Gzip { sent, unread: Bytes::new(), decoder: Some(MultiGzDecoder::new(Vec::new())) };
    Ok(at_most(limit, stream::try_unfold(gzip, Gzip::next).boxed()))
}

/// The `Content-Type` in lower case, without its parameters.
pub fn media_type(headers: &HeaderMap) -> Option<String> {
    let value = headers.get(header::CONTENT_TYPE)?.to_str().ok()?;
    Some(value.split(';').next()?.trim().to_ascii_lowercase())
}

fn is_gzip(headers: &HeaderMap) -> Result<bool, Refusal> {
    let name = headers.get(header::CONTENT_ENCODING).map(|it| it.as_bytes().to_ascii_lowercase());
    match name.as_deref() {
        None | Some(b"identity") => Ok(false),
        Some(b"gzip" | b"x-gzip") => Ok(true),
        Some(_) => {
            let error = Error::unsupported("this Content-Encoding is not supported");
            Err(Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, error.with_hint("Use gzip.")))
        }
    }
}

fn at_most(limit: usize, pieces: Pieces) -> Pieces {
    let mut room = limit;
    let counted = pieces.map(move |piece| {
        let piece = piece?;
        room = room.checked_sub(piece.len()).ok_or_else(|| too_large(limit))?;
        Ok(piece)
    });
    counted.boxed()
}

fn too_large(limit: usize) -> Error {
    let message = format!("the body is larger than the limit of {} MB", limit >> 20);
    Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
        .with_hint("Send it in several requests, or over the SQL port.")
}

/// The bytes as the client sends them.
struct Sent {
    pieces: BodyDataStream,
    patience: Duration,
    deadline: Instant,
    shutdown: CancellationToken,
}

impl Sent {
    async fn next(mut self) -> Result<Option<(Bytes, Sent)>> {
        let deadline = self.deadline.min(Instant::now() + self.patience);
        let next =
            self.shutdown.run_until_cancelled(timeout_at(deadline, self.pieces.next())).await;
        let piece = next.ok_or_else(shutting_down)?.map_err(|_| {
            Error::new(SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT, "the body came too slowly")
        })?;
        let piece = piece.transpose().map_err(|_| violation("the body was cut off"))?;
        Ok(piece.map(|piece| (piece, self)))
    }
}

/// The bytes that they decompress to.
struct Gzip {
    sent: Pieces,
    unread: Bytes,
    /// Absent after the end.
    decoder: Option<MultiGzDecoder<Vec<u8>>>,
}

impl Gzip {
    async fn next(mut self) -> Result<Option<(Bytes, Gzip)>> {
        let damaged = |cause| violation(format!("the body is not valid gzip: {cause}"));
        let Some(mut decoder) = self.decoder.take() else { return Ok(None) };
        while self.unread.is_empty() {
            match self.sent.next().await {
                Some(piece) => self.unread = piece?,
                None => return Ok(Some((decoder.finish().map_err(damaged)?.into(), self))),
            }
        }
        // One write fills at most the decoder's own buffer, however well the input is compressed.
        let taken = decoder.write(&self.unread).map_err(damaged)?;
        if taken == 0 {
            return Err(damaged(std::io::ErrorKind::InvalidData.into()));
        }
        self.unread.advance(taken);
        let piece = std::mem::take(decoder.get_mut());
        self.decoder = Some(decoder);
        tokio::task::coop::consume_budget().await;
        Ok(Some((piece.into(), self)))
    }
}

//! Decodes the data of a `COPY` on a worker, while the session reads more and takes in the rows.
//!
//! The decoder goes back and forth with one piece at a time, so two pieces at most are held. A
//! short `COPY` is decoded in place.

use arrow::array::RecordBatch;
use freshet_connectors::CopyDecoder;
use freshet_types::{Error, Result, Workers};
use tokio::sync::oneshot;

/// The first bytes are decoded in place, up to this many.
const IN_PLACE_BYTES: usize = 256 << 10;
/// Later ones are handed over in pieces of at least this many.
const PIECE_BYTES: usize = 2 << 20;

/// What comes back from a worker: the decoder, its piece to be filled again, and the rows.
type Returned = (CopyDecoder, Vec<u8>, Result<Vec<RecordBatch>>);

/// A [`CopyDecoder`] that works ahead. It is of no use after an error, or after a call is dropped.
pub(super) struct Decoding {
    workers: Workers,
    /// Absent while a worker has it.
    decoder: Option<CopyDecoder>,
    away: Option<oneshot::Receiver<Returned>>,
    /// The bytes that have yet to be handed over, and a buffer for those after them.
    piece: Vec<u8>,
    spare: Vec<u8>,
    received: usize,
}

impl Decoding {
    pub fn new(decoder: CopyDecoder, workers: Workers) -> Decoding {
        let (piece, spare) = Default::default();
        Decoding { workers, decoder: Some(decoder), away: None, piece, spare, received: 0 }
    }

    /// Takes more data, and gives rows of what came earlier.
    pub async fn push(&mut self, data: &[u8]) -> Result<Vec<RecordBatch>> {
        self.received += data.len();
        if self.received <= IN_PLACE_BYTES {
            return self.decoder.as_mut().ok_or_else(lost)?.push(data);
        }
        self.piece.extend_from_slice(data);
        if self.piece.len() < PIECE_BYTES {
            return Ok(Vec::new());
        }
        let rows = self.catch_up().await?;
        let mut decoder = self.decoder.take().ok_or_else(lost)?;
        let mut piece = std::mem::replace(&mut self.piece, std::mem::take(&mut self.spare));
        let (done, away) = oneshot::channel();
        self.away = Some(away);
        self.workers.spawn(move || {
            crate::fault::bug("copy-decode");
            let rows = decoder.push(&piece);
            piece.clear();
            done.send((decoder, piece, rows)).ok();
        });
        Ok(rows)
    }

    /// Waits for the rows of the piece that a worker has.
    pub async fn catch_up(&mut self) -> Result<Vec<RecordBatch>> {
        let Some(away) = self.away.take() else { return Ok(Vec::new()) };
        let (decoder, spare, rows) = away.await.map_err(|_| lost())?;
        (self.decoder, self.spare) = (Some(decoder), spare);
        rows
    }

    /// Ends the data after [`Self::catch_up`], and gives the remaining rows.
    pub fn finish(self) -> Result<Vec<RecordBatch>> {
        let mut decoder = self.decoder.ok_or_else(lost)?;
        let mut rows = decoder.push(&self.piece)?;
        rows.extend(decoder.finish()?);
        Ok(rows)
    }
}

fn lost() -> Error {
    Error::internal("the decoder of a COPY failed unexpectedly")
}

//! The records of a file, decoded by several workers at once.
//!
//! The bytes are cut into pieces at line ends, and each piece is decoded as if a record began
//! there. Only a line break within quotes can make that untrue. The piece before then stops short
//! of the cut, and all from there on is decoded again, as one piece.

use freshet_types::Result;

use super::file::{End, FileDecoder, FileOffset};
use crate::pool::Pool;
use crate::source::Batch;

/// Less than this is decoded in place, sooner than it could be handed over.
const MIN_HANDED_BYTES: usize = 16 << 10;

/// A piece is at least this long, so that it makes a batch of a useful size.
const MIN_PIECE_BYTES: usize = 512 << 10;

/// A worker that starts late leaves one of its pieces to another.
const PIECES_PER_WORKER: usize = 2;

/// Decodes one file as a [`FileDecoder`] does.
pub(crate) struct ParallelDecoder {
    /// One for each piece, and never none.
    decoders: Vec<FileDecoder>,
}

struct Piece<'a> {
    bytes: &'a [u8],
    /// Where it begins, and what follows it.
    start: FileOffset,
    end: End,
}

impl ParallelDecoder {
    pub(crate) fn new(decoder: FileDecoder) -> Self {
        Self { decoders: vec![decoder] }
    }

    /// See [`FileDecoder::decode`].
    pub(crate) fn decode(
        &mut self,
        pool: &Pool,
        bytes: &[u8],
        end: End,
        offset: &mut FileOffset,
        out: &mut Batch,
    ) -> Result<()> {
        if bytes.len() < MIN_HANDED_BYTES {
            return self.decoders[0].decode(bytes, end, offset, out);
        }
        let count = (bytes.len() / MIN_PIECE_BYTES).clamp(1, PIECES_PER_WORKER * pool.size());
        let (first, pieces) = (offset.bytes, self.cut(bytes, *offset, end, count));
        while self.decoders.len() < pieces.len() {
            self.decoders.push(self.decoders[0].twin()?);
        }
        let decoded = pool.map(pieces.iter().zip(&mut self.decoders).collect(), |(it, decoder)| {
            let (mut reached, mut batch) = (it.start, Batch::default());
            decoder.decode(it.bytes, it.end, &mut reached, &mut batch).map(|()| (reached, batch))
        });
        for (piece, decoded) in pieces.iter().zip(decoded) {
            if piece.start != *offset {
                let rest = &bytes[(offset.bytes - first) as usize..];
                return pool.run(|| self.decoders[0].decode(rest, end, offset, out));
            }
            let (reached, batch) = decoded?;
            *offset = reached;
            out.rows.extend(batch.rows);
            out.rejected.extend(batch.rejected);
        }
        Ok(())
    }

    /// At most `count` pieces of about the same length.
    fn cut<'a>(
        &self,
        mut bytes: &'a [u8],
        mut start: FileOffset,
        end: End,
        count: usize,
    ) -> Vec<Piece<'a>> {
        let (coding, mut pieces) = (self.decoders[0].coding(), Vec::new());
        for left in (2..=count).rev() {
            let Some(cut) = coding.ends(&bytes[..bytes.len() / left]).next_back() else { continue };
            let (piece, rest) = bytes.split_at(cut);
            pieces.push(Piece { bytes: piece, start, end: End::More });
            (bytes, start) = (rest, start.after_lines(coding.count_ends(piece), cut));
        }
        pieces.push(Piece { bytes, start, end });
        pieces
    }
}

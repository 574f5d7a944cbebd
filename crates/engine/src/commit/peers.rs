//! How far the other streams had got when rows arrived behind the watermark of their own.
//!
//! Where streams meet, the slowest one's watermark rules, so a row's mark alone does not say whether
//! it is late. A view made later needs the watermarks of its *peers* too. They are noted beside the
//! chunks, by the position of the first row that they hold for, so merging leaves them alone. Rows
//! that come on time cost nothing, and nor does a stream that has no peers.

use freshet_sql::stream::{TimeSource, Watermarks};
use freshet_store::{Batch, Direction, KeyRange, Snapshot, Space, varint};
use freshet_types::{Changes, Error, RelationId, Result, Timestamp};

use super::live::Live;
use super::rows::Rows;

/// The key of the position of the first stored row.
const EXPIRED: &[u8] = b"";

/// The writer of one relation's notes.
pub(super) struct PeerLog {
    space: Space,
    /// How many rows have expired.
    expired: u64,
    /// No note is stored before this position; seeking there skips the tombstones.
    first: u64,
    latest: Vec<u8>,
    /// By their place among the rows that are not yet flushed.
    pending: Vec<(u64, Vec<u8>)>,
}

impl PeerLog {
    pub fn open(snapshot: &Snapshot, relation: RelationId) -> Result<PeerLog> {
        let space = Space::peers(relation);
        let expired = expired(snapshot, space)?;
        Ok(PeerLog { space, expired, first: 0, latest: Vec::new(), pending: Vec::new() })
    }

    /// Puts the new notes into `batch`. Their rows come after so many that are `stored`.
    pub fn flush(&mut self, stored: u64, batch: &mut Batch) {
        for (place, peers) in self.pending.drain(..) {
            batch.set(self.space, &(self.expired + stored + place).to_be_bytes(), Some(&peers));
        }
    }

    /// Deletes the notes that only the first so many stored `rows` needed.
    pub fn expire(&mut self, snapshot: &Snapshot, rows: u64, batch: &mut Batch) -> Result<()> {
        self.expired += rows;
        batch.set(self.space, EXPIRED, Some(&self.expired.to_be_bytes()));
        let (mut newest, range) = (None, positions(self.first, self.expired + 1));
        snapshot.scan(self.space, &range, Direction::Ascending, |key, _| {
            if let Some(older) = newest.replace(position(key)?) {
                batch.set(self.space, &older.to_be_bytes(), None);
            }
            Ok(true)
        })?;
        self.first = newest.unwrap_or(self.expired);
        Ok(())
    }
}

impl Live {
    /// Notes the `watermarks` under which `pieces` have come, just before they are stored.
    pub fn note_marks(&mut self, pieces: &[Changes], watermarks: &Watermarks) {
        let Rows::Chunks(log) = &self.rows else { return };
        let timelines = self.relation.properties.timelines();
        if timelines.is_empty() || pieces.iter().all(|piece| piece.marks().is_none()) {
            return;
        }
        let is_own = |source: &_| timelines.values().any(|it| it.sources().contains(source));
        let peers = watermarks.iter().filter(|(it, _)| *it != TimeSource::Arrival && !is_own(it));
        let peers = encode(peers);
        if peers != self.peers.latest {
            self.peers.latest.clone_from(&peers);
            self.peers.pending.push((log.unflushed_rows(), peers));
        }
    }
}

/// Reads a relation's notes along with its rows.
pub(super) struct PeerReader {
    snapshot: Snapshot,
    space: Space,
    /// The positions of the next row, and from which notes have yet to be read.
    next: u64,
    unread: u64,
    peers: Watermarks,
}

impl PeerReader {
    pub fn open(snapshot: &Snapshot, relation: RelationId) -> Result<PeerReader> {
        let (snapshot, space) = (snapshot.clone(), Space::peers(relation));
        let next = expired(&snapshot, space)?;
        Ok(PeerReader { snapshot, space, next, unread: 0, peers: Watermarks::default() })
    }

    /// The relation's next rows, in pieces that each have the same peers.
    pub fn cut(&mut self, rows: &Changes) -> Result<Vec<(Changes, Watermarks)>> {
        let (start, end) = (self.next, self.next + rows.len() as u64);
        let (mut pieces, mut from, range) = (Vec::new(), 0, positions(self.unread, end));
        self.snapshot.scan(self.space, &range, Direction::Ascending, |key, peers| {
            let to = position(key)?.saturating_sub(start) as usize;
            let before = std::mem::replace(&mut self.peers, decode(peers)?);
            if from < to {
                pieces.push((rows.slice(from..to), before));
                from = to;
            }
            Ok(true)
        })?;
        pieces.push((rows.slice(from..rows.len()), self.peers.clone()));
        (self.next, self.unread) = (end, end);
        Ok(pieces)
    }
}

/// Each watermark after the id of its stream, or after 0 for the arrival time.
pub(super) fn encode(watermarks: impl Iterator<Item = (TimeSource, Timestamp)>) -> Vec<u8> {
    let mut out = Vec::new();
    for (source, watermark) in watermarks {
        let id = match source {
            TimeSource::Event(stream) => stream.0,
            TimeSource::Arrival => 0,
        };
        varint::put(&mut out, id.into());
        varint::put(&mut out, watermark.0);
    }
    out
}

pub(super) fn decode(mut bytes: &[u8]) -> Result<Watermarks> {
    let mut watermarks = Watermarks::default();
    while !bytes.is_empty() {
        let source = match varint::take(&mut bytes)? {
            0 => TimeSource::Arrival,
            id => TimeSource::Event(RelationId(id as u32)),
        };
        watermarks.advance(source, Timestamp(varint::take(&mut bytes)?));
    }
    Ok(watermarks)
}

fn expired(snapshot: &Snapshot, space: Space) -> Result<u64> {
    snapshot.get(space, EXPIRED)?.map_or(Ok(0), |count| position(&count))
}

fn positions(start: u64, end: u64) -> KeyRange {
    KeyRange { start: start.to_be_bytes().to_vec(), end: Some(end.to_be_bytes().to_vec()) }
}

fn position(bytes: &[u8]) -> Result<u64> {
    bytes.try_into().map(u64::from_be_bytes).map_err(|_| Error::corrupt("bad position of a row"))
}

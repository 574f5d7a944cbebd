//! Pieces gathered until there are enough to keep the workers busy.

use freshet_types::Changes;

/// A wave is passed on once it has this many rows, or [`WAVE_BYTES`].
const WAVE_ROWS: usize = 1 << 20;
const WAVE_BYTES: usize = 64 << 20;

/// What one worker takes at a time: enough to hide the hand-over, and small enough to stay in its
/// core's cache from one operator to the next.
const MORSEL_ROWS: std::ops::RangeInclusive<usize> = 4_096..=32_768;

/// Changes, in order.
#[derive(Default)]
pub(super) struct Wave {
    pub pieces: Vec<Changes>,
    pub rows: usize,
    bytes: usize,
}

impl Wave {
    /// Adds a piece. If the wave is then full, returns it and starts anew.
    pub fn push(&mut self, changes: Changes) -> Option<Wave> {
        self.rows += changes.len();
        self.bytes += changes.bytes();
        self.pieces.push(changes);
        (self.rows >= WAVE_ROWS || self.bytes >= WAVE_BYTES).then(|| std::mem::take(self))
    }

    /// The same changes, cut so that each of `workers` gets a few pieces.
    pub fn morsels(&self, workers: usize) -> Vec<Changes> {
        let most = (self.rows / (2 * workers)).clamp(*MORSEL_ROWS.start(), *MORSEL_ROWS.end());
        let mut morsels = Vec::new();
        for piece in &self.pieces {
            let rows = piece.len().div_ceil(piece.len().div_ceil(most));
            let starts = (0..piece.len()).step_by(rows);
            morsels.extend(starts.map(|start| piece.slice(start..piece.len().min(start + rows))));
        }
        morsels
    }
}

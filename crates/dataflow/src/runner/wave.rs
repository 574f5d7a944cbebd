//! Pieces gathered until there are enough to keep the workers busy.

use freshet_types::Changes;

use super::round::Round;

/// A wave is passed on once it has this many rows, or the bytes that the view is allowed.
const WAVE_ROWS: usize = 1 << 20;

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
    pub fn push(&mut self, changes: Changes, round: &Round) -> Option<Wave> {
        self.rows += changes.len();
        self.bytes += changes.bytes();
        self.pieces.push(changes);
        let is_full = self.rows >= WAVE_ROWS || self.bytes >= round.allowance.wave;
        is_full.then(|| std::mem::take(self))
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

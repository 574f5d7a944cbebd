//! What a fill takes its view through, a step at a time.

use std::collections::BTreeMap;

use freshet_sql::stream::Watermarks;
use freshet_types::{Changes, RelationId};

/// The input of one step of a view.
pub(super) struct Round {
    pub changes: BTreeMap<RelationId, Vec<Changes>>,
    pub watermarks: Watermarks,
    /// Whether a commit ended just before it.
    pub starts_commit: bool,
}

impl Round {
    /// Takes off the first so many `rows`, if it has more and they can be taken by themselves.
    /// Those get the watermarks from `before` it.
    pub fn split(&mut self, rows: usize, before: &Watermarks) -> Option<Round> {
        let is_single = self.changes.len() == 1;
        let (&input, pieces) = self.changes.iter_mut().next().filter(|_| is_single)?;
        let (mut cut, mut left) = (0, rows);
        while let Some(rest) = left.checked_sub(pieces.get(cut)?.len()) {
            (cut, left) = (cut + 1, rest);
        }
        // Half of an update is a state that the input was never in.
        if pieces.iter().filter_map(Changes::weights).flatten().any(|&weight| weight < 0) {
            return None;
        }
        let mut first: Vec<_> = pieces.drain(..cut).collect();
        first.extend((left > 0).then(|| pieces[0].slice(0..left)));
        pieces[0] = pieces[0].slice(left..pieces[0].len());
        Some(Round {
            changes: [(input, first)].into(),
            watermarks: before.clone().with_peers(Some(self.watermarks.clone())),
            starts_commit: std::mem::take(&mut self.starts_commit),
        })
    }
}

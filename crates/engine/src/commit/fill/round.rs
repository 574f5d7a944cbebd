//! What a fill takes its view through, a step at a time.

use std::collections::BTreeMap;

use freshet_sql::stream::Watermarks;
use freshet_types::{Changes, RelationId, Result};

/// The input of one step of a view.
pub(in crate::commit) struct Round {
    pub changes: BTreeMap<RelationId, Vec<Changes>>,
    pub watermarks: Watermarks,
    /// Whether a commit ended just before it.
    pub starts_commit: bool,
}

impl Round {
    /// Whether it only inserts into one input, if any, and no row has a mark. No result depends on
    /// how such rounds of one input are batched.
    pub fn is_plain(&self) -> bool {
        let is_plain = |piece: &Changes| piece.weights().is_none() && piece.marks().is_none();
        self.changes.len() <= 1 && self.changes.values().flatten().all(is_plain)
    }

    /// Whether it can [`join`](Self::join) a `later` round, given that it is plain itself.
    pub fn can_join(&self, later: &Round) -> bool {
        later.is_plain() && self.changes.keys().zip(later.changes.keys()).all(|(a, b)| a == b)
    }

    /// Makes one round of it and a `later` one.
    pub fn join(&mut self, later: Round) {
        for (input, pieces) in later.changes {
            self.changes.entry(input).or_default().extend(pieces);
        }
        self.watermarks = later.watermarks;
    }

    /// Copies the pieces of each input together, since each piece costs as much as many rows.
    pub fn coalesce(&mut self) -> Result<()> {
        for pieces in self.changes.values_mut().filter(|pieces| pieces.len() > 1) {
            *pieces = vec![Changes::concat(pieces[0].rows().schema_ref(), pieces)?];
        }
        Ok(())
    }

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

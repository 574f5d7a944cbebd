//! The second phase of an aggregate: merging [`Partials`] into the stored groups of one shard.
//!
//! Each key is hashed once, for its number. Then, a window at a time, the partial results with
//! the same number are chained together, and the groups go to the accumulators in small pieces.
//!
//! A window that opens and closes within one step, as most do when there is a backlog, is emitted
//! without ever being stored.

use freshet_store::ByteMap;
use freshet_types::{Packed, Result};

use super::accumulator::Accumulators;
use super::panes::{Pane, for_each_window};
use super::{GroupBy, Partials};
use crate::operator::{Context, Emit};

/// So many groups stay in the processor's cache from when they are loaded until they are emitted.
const PIECE_GROUPS: usize = 8192;
/// Ends a chain.
const END: u32 = u32::MAX;

/// One group of one of the [`Partials`].
struct Share<'a> {
    state: &'a [u8],
    /// The number of its key.
    key: u32,
    /// The next share with that key in the window at hand.
    next: u32,
    /// How often it counts there.
    times: u32,
}

/// Some groups, and what is to be merged into them.
#[derive(Default)]
struct Piece<'a> {
    keys: Packed,
    sections: Vec<i64>,
    /// A group, a partial result, and how often that counts.
    additions: Vec<(u32, &'a [u8], u32)>,
    /// Whether they bypass the state.
    is_passing: bool,
}

impl GroupBy {
    /// Merges all `parts` of this shard. If the input retracts, they must hold all of it up to
    /// some point. `is_last` says that the step brings no more.
    pub fn merge(
        &mut self,
        parts: Vec<Partials>,
        is_last: bool,
        cx: &Context,
        emit: Emit,
    ) -> Result<()> {
        let mut keys = ByteMap::default();
        let mut shares = Vec::with_capacity(parts.iter().map(Partials::len).sum());
        let mut panes = Vec::new();
        for part in parts.iter().filter(|part| !part.is_empty()) {
            let first = shares.len();
            panes.extend(
                part.panes.iter().map(|(it, own)| (*it, first + own.start..first + own.end)),
            );
            keys.intern_all(part.keys.iter(), |key| {
                let state = part.states.get(shares.len() - first);
                shares.push(Share { state, key, next: END, times: 0 });
            });
        }
        panes.sort_by_key(|(pane, _)| *pane);
        let (panes, shares_of): (Vec<Pane>, Vec<_>) = panes.into_iter().unzip();

        let open_from = self.open_from(cx).filter(|_| is_last).unwrap_or(i64::MIN);
        let (mut chains, mut present) = (vec![END; keys.len()], Vec::new());
        let (mut piece, spec) = (Piece::default(), self.spec.clone());
        for_each_window(&spec, &panes, |window, members| {
            for &(pane, times) in members {
                for at in shares_of[pane].clone() {
                    let share = &mut shares[at];
                    share.next = std::mem::replace(&mut chains[share.key as usize], at as u32);
                    share.times = times;
                    present.extend((share.next == END).then_some(share.key));
                }
            }
            if self.emits_on_close() {
                keys.sort(&mut present);
            }
            self.begin_section(window.section, open_from, &mut piece, cx, emit)?;
            for key in present.drain(..) {
                let mut at = std::mem::replace(&mut chains[key as usize], END);
                while let Some(share) = shares.get(at as usize) {
                    piece.additions.push((piece.keys.len() as u32, share.state, share.times));
                    at = share.next;
                }
                piece.sections.push(window.section);
                piece.keys.push_with(|out| {
                    out.extend_from_slice(&window.bounds);
                    out.extend_from_slice(keys.key(key));
                });
                if piece.keys.len() == PIECE_GROUPS {
                    self.merge_piece(&mut piece, cx, emit)?;
                }
            }
            Ok(())
        })?;
        self.merge_piece(&mut piece, cx, emit)
    }

    /// Makes `piece` ready for groups of `section`.
    fn begin_section(
        &mut self,
        section: i64,
        open_from: i64,
        piece: &mut Piece,
        cx: &Context,
        emit: Emit,
    ) -> Result<()> {
        let is_passing =
            section < open_from && self.states[0].sections(section..=section).next().is_none();
        let follows_stored = self.states[0].first_section().is_some_and(|first| first < section);
        if is_passing != piece.is_passing || (is_passing && follows_stored) {
            self.merge_piece(piece, cx, emit)?;
        }
        piece.is_passing = is_passing;
        // Windows close in order.
        if is_passing { self.close(section, cx, emit) } else { Ok(()) }
    }

    /// Leaves `piece` empty.
    fn merge_piece(&mut self, piece: &mut Piece, cx: &Context, emit: Emit) -> Result<()> {
        let Piece { keys, sections, additions, is_passing } = piece;
        let add = |accumulators: &mut Accumulators| {
            additions.iter().try_for_each(|&(group, state, times)| {
                (0..times).try_for_each(|_| accumulators.absorb(group as usize, state))
            })
        };
        if keys.is_empty() {
            return Ok(());
        } else if *is_passing {
            self.accumulators.reset(keys.len());
            add(&mut self.accumulators)?;
            let results = self.accumulators.results(self.exists()?)?;
            emit(self.output.insertions(keys.iter(), results, cx)?)?;
        } else {
            self.update(keys, sections, cx, emit, |this| add(&mut this.accumulators))?;
        }
        keys.clear();
        sections.clear();
        additions.clear();
        Ok(())
    }
}

//! The second phase of an aggregate: merging [`Partials`] into the stored groups of one shard.
//!
//! Each key is hashed once, for its number. Then, a window at a time, the keys that occur become
//! groups, and go to the accumulators in small pieces with their partial results.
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
/// A piece with more additions takes no further window. One window's are bounded by the partials.
const PIECE_ADDITIONS: usize = 16 * PIECE_GROUPS;
/// The place of a key that is not in the window at hand.
const ABSENT: u32 = u32::MAX;

/// A group of a piece, and how often a partial result counts in it.
type Addition<'a> = (u32, u32, &'a [u8]);

/// Some groups, and what is to be merged into them.
#[derive(Default)]
struct Piece<'a> {
    keys: Packed,
    sections: Vec<i64>,
    additions: Vec<Addition<'a>>,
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
        let (mut keys, mut panes) = (ByteMap::default(), Vec::new());
        let mut numbers = vec![Vec::new(); parts.len()];
        for (part, numbers) in parts.iter().zip(&mut numbers) {
            numbers.reserve_exact(part.len());
            keys.intern_all(part.keys.iter(), |key| numbers.push(key));
            let numbers = &numbers[..];
            panes.extend(
                part.panes
                    .iter()
                    .map(|(pane, own)| (*pane, (&numbers[own.clone()], &part.states, own.start))),
            );
        }
        panes.sort_by_key(|(pane, _)| *pane);
        let (panes, contents): (Vec<Pane>, Vec<_>) = panes.into_iter().unzip();

        let open_from = self.open_from(cx).filter(|_| is_last).unwrap_or(i64::MIN);
        let (mut places, mut present) = (vec![ABSENT; keys.len()], Vec::new());
        let (mut piece, spec) = (Piece::default(), self.spec.clone());
        for_each_window(&spec, &panes, |window, members| {
            for &key in members.iter().flat_map(|&(pane, _)| contents[pane].0) {
                if std::mem::replace(&mut places[key as usize], 0) == ABSENT {
                    present.push(key);
                }
            }
            if self.spec.emits_on_close() {
                keys.sort(&mut present);
            }
            self.begin_section(window.section, open_from, &mut piece, cx, emit)?;

            // The window's groups fill up this piece, and then as many later ones as it takes.
            let begun = piece.keys.len();
            (begun as u32..).zip(&present).for_each(|(place, &key)| places[key as usize] = place);
            let mut later = vec![Vec::new(); (begun + present.len()) / PIECE_GROUPS];
            for &(pane, times) in members {
                let (numbers, states, first) = contents[pane];
                for (at, &key) in (first..).zip(numbers) {
                    let place = places[key as usize] as usize;
                    let additions = match place / PIECE_GROUPS {
                        0 => &mut piece.additions,
                        nth => &mut later[nth - 1],
                    };
                    additions.push(((place % PIECE_GROUPS) as u32, times, states.get(at)));
                }
            }
            let mut later = later.into_iter();
            for key in present.drain(..) {
                places[key as usize] = ABSENT;
                piece.sections.push(window.section);
                piece.keys.push_with(|out| {
                    out.extend_from_slice(&window.bounds);
                    out.extend_from_slice(keys.key(key));
                });
                if piece.keys.len() == PIECE_GROUPS {
                    self.merge_piece(&mut piece, cx, emit)?;
                    piece.additions = later.next().unwrap_or_default();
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
        let is_full = piece.additions.len() >= PIECE_ADDITIONS;
        if is_full || is_passing != piece.is_passing || (is_passing && follows_stored) {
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
            additions.iter().try_for_each(|&(group, times, state)| {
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

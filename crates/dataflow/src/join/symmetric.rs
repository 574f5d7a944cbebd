//! The ordinary join, of every kind, kept up to date from both sides.
//!
//! State: the rows of the left side in part 0 and of the right in part 1, by join key, in
//! [pages](super::pages) that are a [`log`] or [`hashed`]. Where time frees rows, it also picks their
//! section. A change of one side meets the stored rows of the other that have its key. Where
//! unmatched rows matter, each row counts its matches, and enters or leaves the output when that
//! count crosses zero.
//!
//! A row is freed when it is deleted or, in a join by window or time range, when the watermark
//! leaves it nothing to match. By then its part of the output is final.

use std::ops::RangeInclusive;

use arrow::datatypes::SchemaRef;
use freshet_sql::stream::{Join, JoinExpiry, Node};
use freshet_store::KeyedState;
use freshet_types::{Changes, Result};

use super::candidates::{Candidates, ENTRIES_AT_ONCE};
use super::delta::Delta;
use super::matching::Matcher;
use super::pairs::{Pairing, tested_schema};
use super::{hashed, log};
use crate::encoding::Decoder;
use crate::operator::{Context, Emit, Operator, States};
use crate::piece::PIECE_ROWS;

/// No more stored rows are read once those at hand have this many bytes, or are [`PIECE_ROWS`].
const CANDIDATE_BYTES: usize = 4 << 20;

pub(crate) struct SymmetricJoin {
    matcher: Matcher,
    /// The columns that the condition is tested on.
    tested: SchemaRef,
    expiry: Option<JoinExpiry>,
    is_log: [bool; 2],
    schemas: [SchemaRef; 2],
    decoders: [Decoder; 2],
    states: [KeyedState; 2],
}

/// One batch of changes on its way through the join.
struct Pass {
    side: usize,
    delta: Delta,
    /// Those that the changes have yet to meet.
    candidates: Candidates,
}

impl SymmetricJoin {
    pub fn open(spec: &Join, node: &Node, states: &States) -> Result<SymmetricJoin> {
        let schemas = [0, 1].map(|side| node.inputs[side].schema.clone());
        let matcher =
            Matcher::new(spec.kind, &spec.matching, [&schemas[0], &schemas[1]], &node.schema);
        Ok(SymmetricJoin {
            tested: tested_schema(&matcher.pair, spec.matching.condition.as_ref()),
            matcher,
            expiry: spec.expiry.clone(),
            is_log: [0, 1].map(|side| Join::is_log(&node.inputs[side])),
            decoders: [Decoder::of(schemas[0].fields())?, Decoder::of(schemas[1].fields())?],
            states: [states.open(spec.id, 0)?, states.open(spec.id, 1)?],
            schemas,
        })
    }

    /// The sections of the other side that can hold a match for a row of `side` in `section`.
    fn reach(&self, side: usize, section: i64) -> RangeInclusive<i64> {
        let Some(JoinExpiry { difference, granule, .. }) = &self.expiry else { return 0..=0 };
        let (least, most) = (*difference.start(), *difference.end());
        let (back, ahead) = if side == 0 { (-most, -least) } else { (least, most) };
        let first = section.saturating_mul(*granule);
        let last = first.saturating_add(granule - 1);
        first.saturating_add(back).div_euclid(*granule)
            ..=last.saturating_add(ahead).div_euclid(*granule)
    }

    /// Has the changes meet all stored rows that they may match, a bounded number at a time.
    fn probe(&mut self, pass: &mut Pass, cx: &Context, emit: Emit) -> Result<()> {
        let (other, snapshot, mut first) = (1 - pass.side, cx.step.snapshot, 0);
        while let Some(&own) = pass.delta.groups.sections.get(first) {
            let next = pass.delta.groups.sections[first..].iter().take(ENTRIES_AT_ONCE);
            let groups = first..first + next.take_while(|&&section| section == own).count();
            first = groups.end;
            for section in Vec::from_iter(self.states[other].sections(self.reach(pass.side, own))) {
                let stored = (&mut self.states[other], snapshot);
                let mut unread =
                    pass.candidates.read_heads(stored, section, &pass.delta, groups.clone())?;
                loop {
                    let rows = &pass.candidates.rows;
                    if rows.len() >= PIECE_ROWS || rows.byte_len() >= CANDIDATE_BYTES {
                        self.meet(pass, cx, emit)?;
                    }
                    let pages: Vec<_> = unread.by_ref().take(ENTRIES_AT_ONCE).collect();
                    if pages.is_empty() {
                        break;
                    }
                    let stored = (&mut self.states[other], snapshot);
                    pass.candidates.read_pages(stored, section, &pass.delta, &pages)?;
                }
            }
        }
        self.meet(pass, cx, emit)
    }

    /// Emits what follows from the candidates at hand, for pairs and for the candidates on their
    /// own, and counts the matches of both sides.
    fn meet(&mut self, pass: &mut Pass, cx: &Context, emit: Emit) -> Result<()> {
        let (side, delta) = (pass.side, &mut pass.delta);
        let (other, candidates) = (1 - side, &std::mem::take(&mut pass.candidates));
        if candidates.rows.is_empty() {
            return Ok(());
        }
        let (matcher, gained) = (&self.matcher, &mut vec![0; candidates.rows.len()]);
        if matcher.has_condition() || matcher.kind.emits_pairs() {
            let theirs = self.decoders[other].rows(candidates.rows.iter())?;
            let tested = &self.tested;
            Pairing { matcher, tested, side, delta, candidates, theirs, gained }.run(cx, emit)?;
        } else {
            candidates.match_all(delta, gained);
        }

        if !matcher.kind.counts_matches(other) {
            return Ok(());
        }
        let flips =
            candidates.recount((&mut self.states[other], cx.step.snapshot), delta, gained)?;
        let rows = flips.iter().map(|flip| candidates.rows.get(flip.candidate));
        let rows =
            Changes::batch(&self.schemas[other], self.decoders[other].rows(rows)?, flips.len())?;
        let changes = (0..).zip(&flips).flat_map(|(row, flip)| {
            let copies = candidates.copies[flip.candidate];
            [(row, -copies, !flip.has_match), (row, copies, flip.has_match)]
        });
        self.emit_alone(other, &Changes::inserts(rows), changes, emit)
    }

    /// Emits the output for `rows` of `side` on their own, given as an index, a weight and whether
    /// it has a match.
    fn emit_alone(
        &self,
        side: usize,
        rows: &Changes,
        which: impl Iterator<Item = (u32, i64, bool)>,
        emit: Emit,
    ) -> Result<()> {
        let kind = self.matcher.kind;
        let shown =
            which.filter(|&(_, weight, matches)| weight != 0 && kind.emits_alone(side, matches));
        let (indices, weights, has_match): (Vec<_>, Vec<_>, Vec<_>) = shown.collect();
        if indices.is_empty() {
            return Ok(());
        }
        let columns = self.matcher.alone(side, rows.take(&indices)?.rows(), has_match);
        emit(Changes::weighted(
            Changes::batch(&self.matcher.output, columns, indices.len())?,
            weights,
        ))
    }
}

impl Operator for SymmetricJoin {
    fn push(&mut self, side: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        let timed = self.expiry.as_ref().map(|expiry| (expiry.times[side], expiry.granule));
        let delta = Delta::new(self.matcher.keyed(side, &changes, cx)?, timed, !self.is_log[side])?;
        let mut pass = Pass { side, delta, candidates: Candidates::default() };
        self.probe(&mut pass, cx, emit)?;

        let mut delta = pass.delta;
        if self.matcher.kind.counts_matches(side) {
            let rows = (0..).zip(&delta.copies).zip(&delta.matches);
            let rows = rows.map(|((row, &copies), &matches)| (row, copies, matches > 0));
            self.emit_alone(side, &delta.keyed.changes, rows, emit)?;
        } else {
            // Nothing keeps these counts up to date.
            delta.matches.fill(0);
        }
        let store = if self.is_log[side] { log::append } else { hashed::apply };
        store(&mut self.states[side], cx.step.snapshot, &delta)
    }

    fn finish(&mut self, cx: &Context, _: Emit) -> Result<()> {
        let Some(JoinExpiry { timelines, granule, .. }) = &self.expiry else { return Ok(()) };
        let [left, right] = [0, 1].map(|side| timelines[side].open_from(cx.step.watermarks));
        let Some(open) = left.min(right).map(|time| time.div_euclid(*granule)) else {
            return Ok(());
        };
        for side in 0..2 {
            // A side must keep what the other can still reach, and what it can itself still change.
            let keep_from = open.min(*self.reach(1 - side, open).start());
            self.states[side].drop_sections_before(keep_from);
        }
        Ok(())
    }

    fn states(&mut self) -> &mut [KeyedState] {
        &mut self.states
    }
}

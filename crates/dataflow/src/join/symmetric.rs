//! The ordinary join, of every kind, kept up to date from both sides.
//!
//! State: the rows of the left [side](super::side) in part 0 and of the right in part 1. A change
//! of one side meets the stored rows of the other that have its key. Where unmatched rows matter,
//! each row counts its matches, and enters or leaves the output when that count crosses zero.
//!
//! A row is freed when it is deleted or, in a join by window or time range, when the watermark
//! leaves it nothing to match. By then its part of the output is final.

use std::ops::{Range, RangeInclusive};

use arrow::array::{Array, RecordBatch, UInt32Array};
use arrow::compute::take_arrays;
use arrow::datatypes::SchemaRef;
use freshet_sql::stream::{Join, JoinExpiry, Node};
use freshet_store::KeyedState;
use freshet_types::{Changes, Result};

use super::matching::Matcher;
use super::side::{Candidates, Delta};
use crate::encoding::{Decoder, micros};
use crate::operator::{Context, Emit, Operator, PIECE_ROWS, States};

pub(crate) struct SymmetricJoin {
    matcher: Matcher,
    expiry: Option<JoinExpiry>,
    schemas: [SchemaRef; 2],
    decoders: [Decoder; 2],
    states: [KeyedState; 2],
}

/// One batch of changes on its way through the join.
struct Round<'a> {
    side: usize,
    rows: &'a RecordBatch,
    delta: Delta,
    candidates: Candidates,
    /// For some entries of the delta, which of the candidates each may match.
    probes: Vec<(u32, Range<usize>)>,
}

impl SymmetricJoin {
    pub fn open(spec: &Join, node: &Node, states: &States) -> Result<SymmetricJoin> {
        let schemas = [0, 1].map(|side| node.inputs[side].schema.clone());
        Ok(SymmetricJoin {
            matcher: Matcher::new(
                spec.kind,
                &spec.matching,
                [&schemas[0], &schemas[1]],
                &node.schema,
            ),
            expiry: spec.expiry.clone(),
            decoders: [Decoder::of(schemas[0].fields())?, Decoder::of(schemas[1].fields())?],
            states: [states.open(spec.id, 0)?.ordered(), states.open(spec.id, 1)?.ordered()],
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

    /// Tests the round's probes, emits what follows for pairs and for the candidates, and counts the
    /// matches of both.
    fn meet(&mut self, round: &mut Round, cx: &Context, emit: Emit) -> Result<()> {
        let (other, mut candidates) = (1 - round.side, std::mem::take(&mut round.candidates));
        let columns = self.decoders[other].rows(candidates.rows())?;
        let theirs = Changes::batch(&self.schemas[other], columns, candidates.entries.len())?;
        let mut gained = vec![0; candidates.entries.len()];

        let probes = std::mem::take(&mut round.probes);
        let mut all =
            probes.into_iter().flat_map(|(own, span)| span.map(move |c| (own as usize, c)));
        loop {
            let piece: Vec<(usize, usize)> = all.by_ref().take(PIECE_ROWS).collect();
            if piece.is_empty() {
                break;
            }
            let (own, found) = (&mut round.delta.entries, &candidates.entries);
            let indices =
                UInt32Array::from_iter_values(piece.iter().map(|p| round.delta.rows[p.0]));
            let mut halves = [take_arrays(round.rows.columns(), &indices, None)?, Vec::new()];
            let indices = UInt32Array::from_iter_values(piece.iter().map(|p| p.1 as u32));
            halves[1] = take_arrays(theirs.columns(), &indices, None)?;
            halves.rotate_left(round.side);
            let weights = piece.iter().map(|&(o, c)| own[o].copies * found[c].copies).collect();
            let pairs = Changes::batch(&self.matcher.pair, halves.concat(), piece.len())?;
            let pairs = Changes::weighted(pairs, weights);

            let verdicts = self.matcher.test(&pairs)?;
            cx.rejections.borrow_mut().failed(&pairs, &verdicts.failures);
            for (&(o, c), _) in piece.iter().zip(&verdicts.matches).filter(|(_, matches)| **matches)
            {
                own[o].matches += found[c].copies;
                gained[c] += own[o].copies;
            }
            if self.matcher.kind.emits_pairs() {
                let pairs = pairs.filter(&verdicts.matches.into())?;
                emit(pairs.with_columns(&self.matcher.output, pairs.rows().columns().to_vec())?)?;
            }
        }

        if !self.matcher.kind.counts_matches(other) {
            return Ok(());
        }
        let changed: Vec<_> = (0..gained.len()).filter(|&c| gained[c] != 0).collect();
        let mut flips = Vec::new();
        for &c in &changed {
            let entry = &mut candidates.entries[c];
            let had_match = entry.matches > 0;
            entry.matches += gained[c];
            if had_match != (entry.matches > 0) {
                flips.extend([
                    (c as u32, -entry.copies, had_match),
                    (c as u32, entry.copies, !had_match),
                ]);
            }
        }
        candidates.store(&changed, &mut self.states[other], cx.step.snapshot)?;
        emit(self.alone(other, &theirs, flips)?)
    }

    /// The output for rows of `side` on their own, given as an index, a weight and whether it has a
    /// match.
    fn alone(
        &self,
        side: usize,
        rows: &RecordBatch,
        mut which: Vec<(u32, i64, bool)>,
    ) -> Result<Changes> {
        which.retain(|&(_, weight, has_match)| {
            weight != 0 && self.matcher.kind.emits_alone(side, has_match)
        });
        if which.is_empty() {
            return Ok(Changes::inserts(RecordBatch::new_empty(self.matcher.output.clone())));
        }
        let indices: Vec<_> = which.iter().map(|row| row.0).collect();
        let rows = Changes::inserts(rows.clone()).take(&indices)?;
        let columns =
            self.matcher.alone(side, rows.rows(), which.iter().map(|row| row.2).collect());
        let rows = Changes::batch(&self.matcher.output, columns, which.len())?;
        Ok(Changes::weighted(rows, which.iter().map(|row| row.1).collect()))
    }
}

impl Operator for SymmetricJoin {
    fn push(&mut self, side: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        let (keyed, snapshot) = (self.matcher.keyed(side, &changes, cx)?, cx.step.snapshot);
        let rows = keyed.changes.rows();
        let times = self.expiry.as_ref().map(|e| {
            Ok::<_, freshet_types::Error>((micros(rows.column(e.times[side]))?, e.granule))
        });
        let times = times.transpose()?;
        let delta = Delta::new(&keyed, |row| {
            times.as_ref().map_or(0, |(times, granule)| times.value(row).div_euclid(*granule))
        })?;

        // A row that can match nothing, now or later, is not stored.
        let mut stored: Vec<u32> = (0..delta.entries.len() as u32).collect();
        stored.retain(|&entry| {
            let row = delta.rows[entry as usize] as usize;
            delta.entries[entry as usize].copies != 0
                && keyed.can_match(row)
                && times.as_ref().is_none_or(|(times, _)| times.is_valid(row))
        });
        stored.sort_by_key(|&entry| delta.join_key(entry));

        let mut round =
            Round { side, rows, delta, candidates: Candidates::default(), probes: Vec::new() };
        let mut rest = &stored[..];
        while let Some(&first) = rest.first() {
            let Round { delta, candidates, probes, .. } = &mut round;
            let same_key;
            (same_key, rest) = rest
                .split_at(rest.partition_point(|&e| delta.join_key(e) == delta.join_key(first)));
            let reach = |entry: &u32| self.reach(side, delta.entries[*entry as usize].section);
            let sections = same_key
                .iter()
                .map(reach)
                .reduce(|a, b| *a.start().min(b.start())..=*a.end().max(b.end()));
            let wanted = (delta.join_key(first), sections.unwrap_or(0..=0));
            let found = candidates.read(&self.states[1 - side], snapshot, wanted)?;
            for entry in same_key {
                let (reach, all) = (reach(entry), &candidates.entries[found.clone()]);
                let start = found.start + all.partition_point(|c| c.section < *reach.start());
                probes.push((
                    *entry,
                    start..found.start + all.partition_point(|c| c.section <= *reach.end()),
                ));
            }
            if candidates.entries.len() >= PIECE_ROWS || rest.is_empty() {
                self.meet(&mut round, cx, emit)?;
            }
        }

        let mut delta = round.delta;
        let alone =
            delta.entries.iter().zip(&delta.rows).map(|(e, &row)| (row, e.copies, e.matches > 0));
        emit(self.alone(side, rows, alone.collect())?)?;
        if !self.matcher.kind.counts_matches(side) {
            // Nothing keeps these counts up to date.
            delta.entries.iter_mut().for_each(|entry| entry.matches = 0);
        }
        delta.store(&stored, &mut self.states[side], snapshot)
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

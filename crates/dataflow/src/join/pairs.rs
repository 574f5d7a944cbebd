//! Pairing changes with the stored rows that have their keys.
//!
//! The condition is tested on just the columns that it reads. The others are copied only for the
//! pairs that pass.

use std::sync::Arc;

use arrow::array::{ArrayRef, NullArray, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use freshet_sql::stream::Scalar;
use freshet_types::{Changes, Result};

use super::candidates::Candidates;
use super::delta::Delta;
use super::matching::Matcher;
use crate::operator::{Context, Emit, too_many_rows};
use crate::piece::{piece_rows, widest_row};

/// The columns of a pair, in which those that `condition` does not read have no type.
pub(super) fn tested_schema(pair: &Schema, condition: Option<&Scalar>) -> SchemaRef {
    let is_read = |column| condition.is_some_and(|it| it.columns().contains(&column));
    let fields = pair.fields().iter().enumerate().map(|(column, field)| {
        let ty = if is_read(column) { field.data_type().clone() } else { DataType::Null };
        field.as_ref().clone().with_data_type(ty).with_nullable(true)
    });
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// Changes of one side, and candidates of the other.
pub(super) struct Pairing<'a> {
    pub matcher: &'a Matcher,
    pub tested: &'a SchemaRef,
    /// That of the changes.
    pub side: usize,
    pub delta: &'a mut Delta,
    pub candidates: &'a Candidates,
    /// The columns of the candidates.
    pub theirs: Vec<ArrayRef>,
    /// For each candidate, the weight of the changes that it has been found to match.
    pub gained: &'a mut [i64],
}

/// For some pairs, the row of the changes and the candidate.
type Picks = [Vec<u32>; 2];

impl Pairing<'_> {
    /// Tests all pairs, counts the matches of both sides, and emits the pairs if the join does.
    pub fn run(mut self, cx: &Context, emit: Emit) -> Result<()> {
        let pair_bytes =
            widest_row(self.delta.keyed.changes.rows().columns()) + widest_row(&self.theirs);
        let (at_once, mut picks) = (piece_rows(pair_bytes), Picks::default());
        for (origin, rows) in &self.candidates.origins {
            for member in self.delta.groups.span(origin.group) {
                let own = self.delta.groups.rows[member];
                for candidate in rows.clone() {
                    picks[0].push(own);
                    picks[1].push(candidate as u32);
                    if picks[0].len() == at_once {
                        self.test(std::mem::take(&mut picks), cx, emit)?;
                    }
                }
            }
        }
        if picks[0].is_empty() { Ok(()) } else { self.test(picks, cx, emit) }
    }

    fn test(&mut self, mut picks: Picks, cx: &Context, emit: Emit) -> Result<()> {
        if self.matcher.has_condition() {
            let verdicts = self.matcher.test(&self.pairs(self.tested, &picks)?)?;
            if !verdicts.failures.is_empty() {
                let pairs = self.pairs(&self.matcher.pair, &picks)?;
                cx.rejections.borrow_mut().failed(&pairs, &verdicts.failures);
            }
            picks.iter_mut().for_each(|picks| keep(picks, &verdicts.matches));
        }
        if self.matcher.kind.counts_matches(0) {
            for (&own, &candidate) in picks[0].iter().zip(&picks[1]) {
                self.delta.matches[own as usize] += self.candidates.copies[candidate as usize];
                self.gained[candidate as usize] += self.delta.copies[own as usize];
            }
        }
        if self.matcher.kind.emits_pairs() && !picks[0].is_empty() {
            emit(self.pairs(&self.matcher.output, &picks)?)?;
        }
        Ok(())
    }

    /// The pairs, with those of their columns that have a type in `schema`.
    fn pairs(&self, schema: &SchemaRef, [own, theirs]: &Picks) -> Result<Changes> {
        let mut halves = [
            (self.delta.keyed.changes.rows().columns(), UInt32Array::from(own.clone())),
            (&self.theirs[..], UInt32Array::from(theirs.clone())),
        ];
        halves.rotate_left(self.side);
        let all = halves.iter().flat_map(|(all, picks)| all.iter().map(move |it| (it, picks)));
        let columns = all.zip(schema.fields()).map(|((column, picks), field)| {
            Ok(match field.data_type() {
                DataType::Null => Arc::new(NullArray::new(picks.len())),
                _ => take(column, picks, None)?,
            })
        });
        let rows = Changes::batch(schema, columns.collect::<Result<_>>()?, own.len())?;
        let mut overflowed = false;
        let weights = own.iter().zip(theirs).map(|(&own, &candidate)| {
            let copies = self.candidates.copies[candidate as usize];
            let (weight, overflows) = self.delta.copies[own as usize].overflowing_mul(copies);
            overflowed |= overflows;
            weight
        });
        let weights = weights.collect();
        if overflowed { Err(too_many_rows()) } else { Ok(Changes::weighted(rows, weights)) }
    }
}

/// Keeps the `picks` that have `matches`, without a branch that would be hard to predict.
fn keep(picks: &mut Vec<u32>, matches: &[bool]) {
    let mut kept = 0;
    for (at, &matches) in matches.iter().enumerate() {
        picks[kept] = picks[at];
        kept += usize::from(matches);
    }
    picks.truncate(kept);
}

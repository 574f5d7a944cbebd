//! Users' aggregates, over rows that are only appended and come in a definite order.
//!
//! Saves the row encoding of a group's progress. Such states cannot be merged, nor a row retracted.
//!
//! This is the one kind of aggregate that a row can fail in. So all those of a `GROUP BY` take each
//! row together, before any other does: a row that fails in one is left out of all.

use std::any::Any;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::compute::{interleave, take_arrays};
use freshet_sql::postgres::MAX_LIST_BYTES;
use freshet_sql::stream::Fold;
use freshet_store::varint;
use freshet_types::{Changes, Error, Packed, Result, SqlState, row};

use super::accumulator::{Accumulator, Accumulators, Rows, zero};
use crate::encoding::encode_rows;
use crate::evaluate::isolate_with;

pub(super) struct Folded {
    fold: Arc<Fold>,
    /// The columns that it reads.
    inputs: Vec<usize>,
    /// Every progress since the reset, after that of a group without rows.
    saved: Packed,
    /// Which of them each group has.
    of_group: Vec<usize>,
}

impl Folded {
    pub fn new(fold: &Arc<Fold>, inputs: &[usize]) -> Result<Folded> {
        let saved = encode_rows(&fold.start(1)?, 1)?;
        Ok(Folded { fold: Arc::clone(fold), inputs: inputs.to_vec(), saved, of_group: Vec::new() })
    }

    fn progress(&self) -> Result<Vec<ArrayRef>> {
        row::decode(&self.fold.progress_types(), self.of_group.iter().map(|&at| self.saved.get(at)))
    }

    /// The progress after `rows`, given that before.
    fn step(&self, progress: &[ArrayRef], rows: &[ArrayRef]) -> Result<Vec<ArrayRef>> {
        let inputs: Vec<_> = self.inputs.iter().map(|&column| rows[column].clone()).collect();
        let next = self.fold.step(progress, &inputs)?;
        // After every row, or whether one is set aside would depend on where its batch ends.
        if can_grow(&self.fold)
            && encode_rows(&next, next[0].len())?.iter().any(|it| it.len() as i64 > MAX_LIST_BYTES)
        {
            let name = self.fold.name();
            let message = format!("the state of {name}() takes more than {MAX_LIST_BYTES} bytes");
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
        }
        Ok(next)
    }
}

/// Whether the state of `fold` has no fixed size.
pub(super) fn can_grow(fold: &Fold) -> bool {
    let ty = fold.state_type().arrow();
    !ty.is_primitive() && ty != arrow::datatypes::DataType::Boolean
}

impl Accumulator for Folded {
    fn reset(&mut self, groups: usize) {
        self.saved.truncate(1);
        zero(&mut self.of_group, groups);
    }

    fn add(&mut self, _: Rows, _: &ArrayRef) -> Result<()> {
        Ok(())
    }

    fn save(&mut self, group: usize, out: &mut Vec<u8>) {
        varint::put_bytes(out, self.saved.get(self.of_group[group]));
    }

    fn absorb(&mut self, group: usize, saved: &mut &[u8]) -> Result<()> {
        self.of_group[group] = self.saved.len();
        self.saved.push(varint::take_bytes(saved)?);
        Ok(())
    }

    fn results(&mut self, _: &mut Vec<usize>) -> Result<ArrayRef> {
        Ok(self.progress()?.remove(0))
    }
}

/// Folds each row of `changes` into its group. Returns the rows that failed, in order.
pub(super) fn add(
    accumulators: &mut Accumulators,
    groups: &[u32],
    changes: &Changes,
) -> Result<Vec<(usize, Error)>> {
    let all = accumulators.each().map(|it| &mut **it as &mut dyn Any);
    let folds: Vec<&mut Folded> = all.filter_map(|it| it.downcast_mut()).collect();
    let mut failures = Vec::new();
    if folds.is_empty() {
        return Ok(failures);
    }
    let before = folds.iter().map(|fold| fold.progress()).collect::<Result<Vec<_>>>()?.concat();
    let step = |round: &RecordBatch| {
        let (progress, rows) = round.columns().split_at(before.len());
        let steps = folds.iter().zip(progress.chunks(Fold::WIDTH));
        Ok(steps.map(|(fold, own)| fold.step(own, rows)).collect::<Result<Vec<_>>>()?.concat())
    };
    let columns = before.iter().chain(changes.rows().columns());
    let schema = RecordBatch::try_from_iter_with_nullable(
        columns.map(|column| ("", column.slice(0, 0), true)),
    )?
    .schema();

    let after = Fold::in_rounds(&before, groups, |progress, rows| {
        let columns = [&progress[..], &take_arrays(changes.rows().columns(), rows, None)?].concat();
        let round = Changes::inserts(Changes::batch(&schema, columns, rows.len())?);
        let outcome = isolate_with(&step, &round)?;
        if outcome.failures.is_empty() {
            return Ok(outcome.values);
        }
        let (mut failed, mut passed) = (outcome.failures.into_iter().peekable(), 0..);
        let pick = |at: usize| match failed.next_if(|(row, _)| *row == at) {
            Some((_, error)) => {
                failures.push((rows.value(at) as usize, error));
                (0, at)
            }
            None => (1, passed.next().unwrap_or_default()),
        };
        let picks: Vec<_> = (0..rows.len()).map(pick).collect();
        let pairs = progress.iter().zip(&outcome.values);
        pairs.map(|(old, new)| Ok(interleave(&[old, new], &picks)?)).collect()
    })?;
    for (fold, progress) in folds.into_iter().zip(after.chunks(Fold::WIDTH)) {
        fold.saved.truncate(1);
        fold.saved.extend(encode_rows(progress, fold.of_group.len())?.iter());
        fold.of_group = (1..fold.saved.len()).collect();
    }
    failures.sort_by_key(|(row, _)| *row);
    Ok(failures)
}

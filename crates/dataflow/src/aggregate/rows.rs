//! Aggregating rows straight into the stored groups, for functions that must see each row or value.

use arrow::array::ArrayRef;
use freshet_types::{Changes, Result};

use super::distinct::Target;
use super::groups::Groups;
use super::{GroupBy, fold, key_columns};
use crate::operator::{Context, Emit};

impl GroupBy {
    pub(super) fn aggregate_waiting(&mut self, cx: &Context, emit: Emit) -> Result<()> {
        let pieces = std::mem::take(&mut self.waiting);
        if std::mem::take(&mut self.waiting_rows) == 0 {
            return Ok(());
        }
        let changes = Changes::concat(&self.input_schema, &pieces)?;
        if let Some(gap) = self.spec.session_gap() {
            return self.aggregate_sessions(gap, &changes, cx, emit);
        }
        let groups = self.group(&key_columns(&self.spec, &changes), changes.len())?;
        let at_once = self.groups_at_once();
        if groups.first_rows.len() <= at_once {
            return self.aggregate_groups(&groups, &changes, cx, emit);
        }
        let piece_of = |row: &u32| groups.of_row[*row as usize] as usize / at_once;
        let mut rows: Vec<u32> = (0..changes.len() as u32).collect();
        rows.sort_by_key(piece_of);
        rows.chunk_by(|row, next| piece_of(row) == piece_of(next)).try_for_each(|rows| {
            let changes = changes.take(rows)?;
            let groups = self.group(&key_columns(&self.spec, &changes), changes.len())?;
            self.aggregate_groups(&groups, &changes, cx, emit)
        })
    }

    fn aggregate_groups(
        &mut self,
        groups: &Groups,
        changes: &Changes,
        cx: &Context,
        emit: Emit,
    ) -> Result<()> {
        self.update(&groups.keys, &groups.sections, cx, emit, |this| {
            let failures = fold::add(&mut this.accumulators, &groups.of_row, changes)?;
            if failures.is_empty() {
                return this.add(groups, changes, cx);
            }
            cx.rejections.borrow_mut().failed(changes, &failures);
            let mut failed = failures.iter().map(|(row, _)| *row as u32).peekable();
            let mut rows: Vec<u32> = (0..changes.len() as u32).collect();
            rows.retain(|row| failed.next_if_eq(row).is_none());
            let of_row = rows.iter().map(|&row| groups.of_row[row as usize]).collect();
            this.add(&Groups { of_row, ..groups.clone() }, &changes.take(&rows)?, cx)
        })
    }

    pub(super) fn add(&mut self, groups: &Groups, changes: &Changes, cx: &Context) -> Result<()> {
        self.accumulators.add(&groups.of_row, changes)?;
        let (accumulators, state) = (&mut self.accumulators, &mut self.states[1]);
        let mut target = Target { accumulators, state, snapshot: cx.step.snapshot };
        self.counted.iter().try_for_each(|argument| argument.add(&mut target, groups, changes))
    }

    pub(super) fn group(&self, keys: &[ArrayRef], rows: usize) -> Result<Groups> {
        Groups::new(keys, rows, self.spec.closing.as_ref().map(|closing| closing.key))
    }
}

//! Top-N: `LIMIT` and `OFFSET`, `DISTINCT ON`, and a bound on `row_number`, `rank` or `dense_rank`.
//!
//! State, part 0: the [`leaders`] of each partition, under its key. Part 1, only if rows can be
//! retracted: the [`reserve`] of all other rows, each under its partition's key, its order and its
//! row. Where a partition has a window bound, that is the section, and the watermark frees the
//! whole of it. Otherwise a row is freed when it is retracted.
//!
//! A change behind the leaders costs one comparison, and one key of the reserve. A change among
//! them numbers them anew. Only a gap that is left after that makes for a read of the reserve.

mod leaders;
mod reserve;

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use freshet_sql::stream::{Node, Ranking, Top, TopOutput};
use freshet_store::{KeyedState, Snapshot};
use freshet_types::{Changes, Result};

use self::leaders::{Leaders, NewLeaders, Numbering, Picked};
use self::reserve::Moves;
use super::difference::{Difference, Output};
use super::entry::{Change, Entry, Partition, Waiting, by_partition};
use crate::operator::{Context, Emit, Operator, States};

pub(crate) struct TopN {
    spec: Top,
    can_retract: bool,
    /// The leaders, then the reserve.
    states: [KeyedState; 2],
    output: Output,
    waiting: Waiting,
}

impl TopN {
    pub fn open(spec: &Top, node: &Node, states: &States) -> Result<TopN> {
        Ok(TopN {
            spec: spec.clone(),
            can_retract: !node.inputs[0].properties.append_only,
            states: [states.open(spec.id, 0)?, states.open(spec.id, 1)?.ordered()],
            output: Output::new(&spec.sorting, node)?,
            waiting: Waiting::default(),
        })
    }

    fn rank_waiting(&mut self, snapshot: &Snapshot, emit: Emit) -> Result<()> {
        let Some(encoded) = self.waiting.take(&self.spec.sorting)? else { return Ok(()) };
        let (changes, [leaders, reserve]) = (encoded.sorted(), &mut self.states);
        let slots =
            leaders.load(snapshot, by_partition(&changes).map(|(partition, _)| partition))?;

        // The reserve must be up to date before any gap is filled from it.
        let (mut behind, mut contested) = (Moves::new(self.can_retract), Vec::new());
        for ((partition, changes), slot) in by_partition(&changes).zip(slots) {
            let stored = Leaders::read(leaders.get(slot))?;
            let near = changes.partition_point(|it| stored.reach(&it.entry, self.spec.ranking));
            changes[near..].iter().for_each(|change| behind.add(partition, &change.entry));
            contested.extend((near > 0).then_some((slot, partition, &changes[..near])));
        }
        behind.apply(reserve, snapshot)?;

        let (mut contest, mut value) = (Contest::new(&self.spec, self.can_retract), Vec::new());
        for (slot, partition, changes) in contested {
            let stored = Leaders::read(leaders.get(slot))?;
            let boundary = stored.boundary;
            contest.merge(partition, stored, changes)?;
            if let Some(boundary) = boundary.filter(|_| !contest.new.numbering.is_full(&self.spec))
            {
                reserve::offer(reserve, snapshot, partition, &boundary, |entry| {
                    contest.promote(partition, entry)
                })?;
            }
            leaders.set(slot, contest.new.value(&self.spec, &mut value));
        }
        let Contest { moves, mut difference, .. } = contest;
        moves.apply(reserve, snapshot)?;

        if self.spec.output == TopOutput::OtherRows {
            changes.iter().for_each(|it| difference.add(it.entry.row, &[], it.entry.copies));
        }
        let is_numbered = self.spec.output == TopOutput::NumberedRows;
        let numbers =
            |added: Vec<&[u8]>| Ok(is_numbered.then(|| column(added)).into_iter().collect());
        difference.emit(&self.output, numbers, emit)
    }
}

impl Operator for TopN {
    fn push(&mut self, _: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        if !self.spec.numbers.is_empty() && self.waiting.push(changes) {
            self.rank_waiting(cx.step.snapshot, emit)?;
        }
        Ok(())
    }

    fn finish(&mut self, cx: &Context, emit: Emit) -> Result<()> {
        self.rank_waiting(cx.step.snapshot, emit)?;
        super::close(&self.spec.sorting, &mut self.states, cx);
        Ok(())
    }

    fn states(&mut self) -> &mut [KeyedState] {
        &mut self.states
    }
}

/// Finds the new leaders of one partition after another, and gathers what follows from that.
struct Contest<'a> {
    spec: &'a Top,
    old: Numbering,
    new: NewLeaders,
    moves: Moves,
    difference: Difference,
}

impl<'a> Contest<'a> {
    fn new(spec: &'a Top, can_retract: bool) -> Self {
        let (old, new, difference) = Default::default();
        Contest { spec, old, new, moves: Moves::new(can_retract), difference }
    }

    /// Applies `changes` to the leaders. Those that no longer fit go to the reserve.
    fn merge(
        &mut self,
        partition: Partition,
        mut stored: Leaders,
        changes: &[Change],
    ) -> Result<()> {
        self.old.reset();
        self.new.reset();
        let mut changes = changes.iter().map(|change| change.entry).peekable();
        while let Some(leader) = stored.take()? {
            while let Some(new) = changes.next_if(|change| change.place() < leader.place()) {
                self.renumber(partition, Entry { copies: 0, ..new }, new.copies)?;
            }
            let change = changes.next_if(|change| change.row == leader.row);
            self.renumber(partition, leader, change.map_or(0, |change| change.copies))?;
        }
        changes.try_for_each(|new| self.renumber(partition, Entry { copies: 0, ..new }, new.copies))
    }

    fn renumber(&mut self, partition: Partition, old: Entry, weight: i64) -> Result<()> {
        let new = old.plus(weight)?;
        let (before, after) = (self.old.admit(&old, self.spec), self.new.admit(&new, self.spec));
        if after.is_none() {
            self.moves.add(partition, &new);
        }
        self.report(old.row, before, after);
        Ok(())
    }

    /// Takes `entry` out of the reserve, unless there is no room for it.
    fn promote(&mut self, partition: Partition, entry: Entry) -> bool {
        let Some(picked) = self.new.admit(&entry, self.spec) else { return false };
        self.moves.add(partition, &Entry { copies: -entry.copies, ..entry });
        self.report(entry.row, None, Some(picked));
        // Its peers would share its rank.
        self.spec.ranking != Ranking::RowNumber || !self.new.numbering.is_full(self.spec)
    }

    fn report(&mut self, row: &[u8], before: Option<Picked>, after: Option<Picked>) {
        if before == after {
            return;
        }
        if self.spec.output == TopOutput::NumberedRows {
            for (picked, sign) in [(before, -1), (after, 1)] {
                let (numbers, each) = picked.unwrap_or_default();
                numbers.for_each(|n| self.difference.add(row, &n.to_be_bytes(), sign * each));
            }
            return;
        }
        let copies =
            |picked: Option<Picked>| picked.map_or(0, |(n, each)| (n.end - n.start) * each);
        let sign = if self.spec.output == TopOutput::OtherRows { -1 } else { 1 };
        match copies(after) - copies(before) {
            0 => {}
            more => self.difference.add(row, &[], sign * more),
        }
    }
}

fn column(numbers: Vec<&[u8]>) -> ArrayRef {
    let number = |bytes: &[u8]| bytes.first_chunk().copied().map(i64::from_be_bytes);
    Arc::new(numbers.into_iter().map(number).collect::<Int64Array>())
}

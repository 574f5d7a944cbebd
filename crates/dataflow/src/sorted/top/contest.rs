//! Finding the new leaders of one partition after another, and gathering what follows from that.

use std::ops::Range;

use freshet_sql::stream::{Ranking, Top, TopOutput};
use freshet_types::Result;

use super::leaders::{Leaders, NewLeaders, Numbering, Picked};
use super::reserve::Moves;
use crate::sorted::difference::{Difference, Row};
use crate::sorted::entry::{Change, Entry, Partition};

pub(super) struct Contest<'a> {
    spec: &'a Top,
    old: Numbering,
    pub new: NewLeaders,
    pub moves: Moves,
    pub difference: Difference,
}

impl<'a> Contest<'a> {
    pub fn new(spec: &'a Top) -> Self {
        let (old, new, difference) = Default::default();
        Contest { spec, old, new, moves: Moves::new(spec.keeps_rest), difference }
    }

    /// Applies `changes` to the leaders. Those that no longer fit go to the reserve.
    pub fn merge(
        &mut self,
        partition: Partition,
        mut stored: Leaders,
        changes: &[Change],
    ) -> Result<()> {
        self.old.reset();
        self.new.reset();
        let mut changes = changes.iter().peekable();
        while let Some(leader) = stored.take()? {
            while let Some(new) = changes.next_if(|change| change.entry.place() < leader.place()) {
                self.renumber(partition, Entry { copies: 0, ..new.entry }, Some(new))?;
            }
            let change = changes.next_if(|change| change.entry.row == leader.row);
            self.renumber(partition, leader, change)?;
        }
        changes.try_for_each(|new| {
            self.renumber(partition, Entry { copies: 0, ..new.entry }, Some(new))
        })
    }

    /// Takes `entry` out of the reserve, unless there is no room for it.
    pub fn promote(&mut self, partition: Partition, entry: Entry) -> bool {
        let Some(picked) = self.new.admit(&entry, self.spec) else { return false };
        self.moves.add(partition, &Entry { copies: -entry.copies, ..entry });
        self.report(Row::Stored(entry.row), None, Some(picked));
        // Its peers would share its rank.
        self.spec.ranking != Ranking::RowNumber || !self.new.numbering.is_full(self.spec)
    }

    fn renumber(
        &mut self,
        partition: Partition,
        old: Entry,
        change: Option<&Change>,
    ) -> Result<()> {
        let new = old.plus(change.map_or(0, |change| change.entry.copies))?;
        let (before, after) = (self.old.admit(&old, self.spec), self.new.admit(&new, self.spec));
        if after.is_none() {
            self.moves.add(partition, &new);
        }
        let is_new = old.copies == 0 && self.spec.output != TopOutput::OtherRows;
        let source = change.filter(|_| is_new).map(|change| Row::Arrived(change.source));
        self.report(source.unwrap_or(Row::Stored(old.row)), before, after);
        Ok(())
    }

    fn report(&mut self, row: Row, before: Option<Picked>, after: Option<Picked>) {
        let [(was, each_was), (is, each_is)] = [before, after].map(Option::unwrap_or_default);
        if self.spec.output != TopOutput::NumberedRows {
            let more = (is.end - is.start) * each_is - (was.end - was.start) * each_was;
            let sign = if self.spec.output == TopOutput::OtherRows { -1 } else { 1 };
            return self.difference.add(row, &[], sign * more);
        }
        let copies = |numbers: &Range<i64>, each, n| if numbers.contains(&n) { each } else { 0 };
        for n in was.clone().chain(is.clone().filter(|n| !was.contains(n))) {
            let more = copies(&is, each_is, n) - copies(&was, each_was, n);
            self.difference.add(row, &n.to_be_bytes(), more);
        }
    }
}

//! Top-N: `LIMIT` and `OFFSET`, `DISTINCT ON`, and a bound on `row_number`, `rank` or `dense_rank`.
//!
//! State, part 0: the [`leaders`] of each partition, under its key. Part 1, only if a leader can
//! give way to a row that was behind it: the [`reserve`] of all other rows, each under its
//! partition's key, its order and its row. Where a partition has a window bound, that is the
//! section, and the watermark frees the whole of it. Otherwise a row is freed when it is retracted.
//!
//! A change behind the leaders costs one comparison, and one key of the reserve; without a reserve
//! it is [`sift`]ed out before it is encoded. A change among them numbers them anew. Only a gap that
//! is left after that makes for a read of the reserve.

mod contest;
mod leaders;
mod reserve;
mod sift;

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use freshet_sql::stream::{Node, Top, TopOutput};
use freshet_store::{KeyedState, Snapshot};
use freshet_types::{Changes, Result};

use self::contest::Contest;
use self::leaders::Leaders;
use self::reserve::Moves;
use super::arrivals::Waiting;
use super::difference::{Output, Row};
use super::entry::by_partition;
use crate::operator::{Context, Emit, Operator, States};

pub(crate) struct TopN {
    spec: Top,
    /// The leaders, then the reserve.
    states: [KeyedState; 2],
    output: Output,
    waiting: Waiting,
}

impl TopN {
    pub fn open(spec: &Top, node: &Node, states: &States) -> Result<TopN> {
        Ok(TopN {
            spec: spec.clone(),
            states: [states.open(spec.id, 0)?, states.open(spec.id, 1)?],
            output: Output::new(&spec.sorting, node)?,
            waiting: Waiting::default(),
        })
    }

    fn rank_waiting(&mut self, snapshot: &Snapshot, emit: Emit) -> Result<()> {
        let (spec, [leaders, reserve]) = (&self.spec, &mut self.states);
        let Some(mut arrivals) = self.waiting.take(&spec.sorting)? else { return Ok(()) };
        let slots = leaders.load(snapshot, arrivals.partitions())?;
        if !spec.keeps_rest && spec.output != TopOutput::OtherRows {
            let boundary =
                |&slot| Ok(Leaders::read(leaders.get(slot))?.boundary.map(|it| it.order));
            let boundaries = slots.iter().map(boundary).collect::<Result<Vec<_>>>()?;
            sift::sift(&mut arrivals, spec, &boundaries)?;
        }
        let encoded = arrivals.encode(&spec.sorting)?;
        let changes = encoded.sorted();

        // The reserve must be up to date before any gap is filled from it.
        let (mut behind, mut contested) = (Moves::new(spec.keeps_rest), Vec::new());
        for (partition, changes) in by_partition(&changes) {
            let slot = slots[changes[0].group as usize];
            let stored = Leaders::read(leaders.get(slot))?;
            let near = changes.partition_point(|it| stored.reach(&it.entry, spec.ranking));
            changes[near..].iter().for_each(|change| behind.add(partition, &change.entry));
            contested.extend((near > 0).then_some((slot, partition, &changes[..near])));
        }
        behind.apply(reserve, snapshot)?;

        let (mut contest, mut value) = (Contest::new(spec), Vec::new());
        for (slot, partition, changes) in contested {
            let stored = Leaders::read(leaders.get(slot))?;
            let boundary = stored.boundary;
            contest.merge(partition, stored, changes)?;
            match boundary.filter(|_| !contest.new.numbering.is_full(spec)) {
                Some(boundary) if spec.keeps_rest => {
                    reserve::offer(reserve, snapshot, partition, &boundary, |entry| {
                        contest.promote(partition, entry)
                    })?;
                }
                Some(boundary) => contest.new.keep_gap(boundary),
                None => {}
            }
            leaders.set(slot, contest.new.value(spec, &mut value));
        }
        let Contest { moves, mut difference, .. } = contest;
        moves.apply(reserve, snapshot)?;

        if spec.output == TopOutput::OtherRows {
            for change in &changes {
                difference.add(Row::Stored(change.entry.row), &[], change.entry.copies);
            }
            difference.net();
        }
        let is_numbered = spec.output == TopOutput::NumberedRows;
        let numbers =
            |added: Vec<&[u8]>| Ok(is_numbered.then(|| column(added)).into_iter().collect());
        difference.emit(&encoded.batch, &self.output, numbers, emit)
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

fn column(numbers: Vec<&[u8]>) -> ArrayRef {
    let number = |bytes: &[u8]| i64::from_be_bytes(bytes.try_into().unwrap_or_default());
    Arc::new(Int64Array::from_iter_values(numbers.into_iter().map(number)))
}

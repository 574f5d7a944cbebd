//! An aggregate whose partial results can be merged.
//!
//! Each worker aggregates whatever rows it gets, and only its groups go on to their shards. So a key
//! that has most of the rows is no more work for its shard than any other.

use std::sync::Mutex;

use freshet_types::{Changes, Error, Result};

use super::Visit;
use super::meter::Gauge;
use super::pipeline::Pipeline;
use super::round::{Round, Sink, lock};
use super::shards::Shards;
use crate::aggregate::{GroupBy, Partial, Partials};
use crate::encoding::encode_keys;
use crate::operator::Operator;
use crate::piece::PIECE_ROWS;

pub(super) struct TwoPhase {
    pub input: Pipeline,
    /// One for each worker.
    pub lanes: Vec<Lane>,
    pub shards: Shards<GroupBy>,
    /// The columns by which each shard's output is sorted, if all of it must be.
    pub order: Option<Vec<usize>>,
}

/// The rows that one worker has aggregated.
pub(super) struct Lane {
    pub partial: Partial,
    pub gauge: Gauge,
}

impl Lane {
    fn add(&mut self, changes: Changes) -> Result<()> {
        self.gauge.measure(changes.len(), &mut |_| Ok(()), |_| self.partial.add(&changes))
    }
}

impl TwoPhase {
    pub fn run(&mut self, round: &Round, sink: Sink) -> Result<()> {
        let TwoPhase { input, lanes, shards, order } = self;
        let mut added = 0;
        input.waves(round, |chain, wave, is_last| {
            added += wave.rows;
            if let Some(chain) = chain.share(&wave, round)? {
                let idle = Mutex::new(lanes.iter_mut().collect::<Vec<_>>());
                round.share(wave.morsels(round.workers()), |morsel, cx| {
                    let lane = lock(&idle).pop();
                    let lane = lane.ok_or_else(|| Error::internal("a worker has no lane"))?;
                    let done = chain.apply(morsel, cx, &mut |changes| lane.add(changes));
                    lock(&idle).push(lane);
                    done
                })?;
            } else {
                chain.run(wave, round, &mut |changes| lanes[0].add(changes))?;
            }
            if !is_last && lanes.iter().all(|lane| lane.partial.bytes() < round.allowance.partial) {
                return Ok(());
            }

            // All lanes at once, or a retraction could get ahead of its insertion.
            let filled = lanes.iter_mut().filter(|lane| !lane.partial.is_empty()).collect();
            let (count, rows) = (shards.count(), std::mem::take(&mut added));
            let divided = round.map(rows, filled, |lane: &mut Lane, _| lane.partial.take(count))?;
            // One wave of rows may have become many groups, and a group may fall in many windows.
            let rows = rows.max(divided.iter().flatten().map(Partials::len).sum());
            let merge = |sink: Sink| {
                shards.run(divided, rows, round, sink, |shard, parts, cx, emit| {
                    shard.merge(parts, is_last, cx, emit)?;
                    if is_last { shard.finish(cx, emit) } else { Ok(()) }
                })
            };
            match order {
                Some(order) => sorted(order, round, merge, sink),
                None => merge(sink),
            }
        })
    }

    pub fn visit<'a>(&'a mut self, visit: Visit<'a, '_>) {
        let meter = self.lanes.iter().fold(self.shards.meter(), |sum, lane| sum + lane.gauge.meter);
        visit(meter, &mut self.shards.operators().map(|operator| operator as _));
        self.input.visit(visit);
    }
}

/// Gives `sink` all that `produce` makes, sorted by the columns `order`.
fn sorted(
    order: &[usize],
    round: &Round,
    produce: impl FnOnce(Sink) -> Result<()>,
    sink: Sink,
) -> Result<()> {
    let (mut pieces, mut bytes) = (Vec::new(), 0);
    produce(&mut |changes| {
        bytes += changes.bytes();
        pieces.push(changes);
        round.allowance.check_output(bytes)
    })?;
    let Some(first) = pieces.first() else { return Ok(()) };
    let all = Changes::concat(first.rows().schema_ref(), &pieces)?;
    drop(pieces);
    let columns: Vec<_> = order.iter().map(|&at| all.rows().column(at).clone()).collect();
    let keys = encode_keys(&columns, all.len())?;
    let mut rows: Vec<u32> = (0..all.len() as u32).collect();
    // The stable sort finds the shards' runs, and only merges them.
    rows.sort_by_key(|&row| keys.get(row as usize));
    rows.chunks(PIECE_ROWS).try_for_each(|rows| sink(all.take(rows)?))
}

//! The copies of an operator that each have a share of its keys.

use std::sync::Mutex;

use freshet_types::{Changes, Result};

use super::meter::{Gauge, Meter};
use super::round::{Held, Round, Sink, lock};
use crate::operator::{Context, Emit};

pub(super) struct Shards<O>(Vec<(O, Gauge)>);

impl<O: Send> Shards<O> {
    pub fn new(operators: Vec<O>, gauge: Gauge) -> Self {
        Shards(operators.into_iter().map(|operator| (operator, gauge)).collect())
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn meter(&self) -> Meter {
        self.0.iter().fold(Meter::default(), |sum, (_, gauge)| sum + gauge.meter)
    }

    pub fn operators(&mut self) -> impl Iterator<Item = &mut O> {
        self.0.iter_mut().map(|(operator, _)| operator)
    }

    /// Runs `work` on each shard with its part of every one of `divided`, which have `rows` rows
    /// in all. Each shard's output gets to `sink` in order, but not in any with that of the others.
    pub fn run<T: Send>(
        &mut self,
        divided: Vec<Vec<T>>,
        rows: usize,
        round: &Round,
        sink: Sink,
        work: impl Fn(&mut O, Vec<T>, &Context, Emit) -> Result<()> + Sync,
    ) -> Result<()> {
        let mut jobs: Vec<_> = self.0.iter_mut().map(|shard| (shard, Vec::new())).collect();
        for parts in divided {
            jobs.iter_mut().zip(parts).for_each(|((_, own), part)| own.push(part));
        }
        let run = |((operator, gauge), parts): (&mut (O, Gauge), _), cx: &Context, emit: Emit| {
            gauge.measure(0, emit, |emit| work(operator, parts, cx, emit))
        };
        if !round.is_worth_sharing(rows) {
            return round.alone(|cx| jobs.into_iter().try_for_each(|job| run(job, cx, sink)));
        }

        // Output is held, so that what comes next can be shared too. Once there is no room for
        // more, the shards take turns at pushing theirs onward.
        let (held, sink) = (Held::new(round), Mutex::new(sink));
        let pass_on = |output: Vec<Changes>| output.into_iter().try_for_each(&mut **lock(&sink));
        let outputs = round.share(jobs, |job, cx| {
            let mut output = Vec::new();
            run(job, cx, &mut |changes| {
                let has_room = held.admits(&changes);
                output.push(changes);
                if has_room { Ok(()) } else { pass_on(std::mem::take(&mut output)) }
            })?;
            Ok(output)
        })?;
        outputs.into_iter().try_for_each(pass_on)
    }
}

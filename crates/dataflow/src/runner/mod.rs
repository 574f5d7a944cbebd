//! Drives the operators of a view through a step, on as many workers as the step is worth.
//!
//! A plan is cut into [pipelines](pipeline): an operator that keeps state, and above it a chain of
//! those that look at each row alone. Any worker can take any piece through a chain. Operators with
//! keyed state have one [shard](shards) per worker, and rows reach theirs through an [`exchange`],
//! or as [partial results](two_phase) where an aggregate allows.
//!
//! Changes are pushed towards the root in waves of bounded size, so no operator's output is ever
//! held whole. A small wave takes the same way on the calling thread.

mod allowance;
mod build;
mod exchange;
mod meter;
mod pipeline;
mod round;
mod shards;
mod two_phase;
mod wave;

use freshet_sql::stream::StreamPlan;
use freshet_store::{KeyedState, Snapshot};
use freshet_types::{Changes, RelationId, Result, Workers};

pub use self::allowance::Allowance;
use self::build::Builder;
pub use self::meter::Meter;
use self::pipeline::Pipeline;
use self::round::Round;
use crate::operator::{Operator, States};
use crate::{Rejections, Step};

/// The operators of one view, with their cached state.
pub struct Dataflow {
    root: Pipeline,
    workers: Workers,
    allowance: Allowance,
}

/// Is shown each node of a plan: what it has done, and its operator or the shards of that.
type Visit<'a, 'b> = &'b mut dyn FnMut(Meter, &mut dyn Iterator<Item = &'a mut dyn Operator>);

impl Dataflow {
    /// Builds the operators of `view` on the state in `snapshot`.
    pub fn open(
        view: RelationId,
        plan: &StreamPlan,
        snapshot: &Snapshot,
        allowance: Allowance,
        workers: &Workers,
    ) -> Result<Dataflow> {
        let states = States::new(view, snapshot, allowance.preload as u64);
        let builder = Builder { states: &states, workers: workers.count(), looks_up: false };
        let root = builder.pipeline(&plan.root, true)?;
        Ok(Dataflow { root, workers: workers.clone(), allowance })
    }

    /// Runs one step, giving the view's changes to `emit`. Returns the rows that were set aside.
    /// After an error the cached state is in no known condition, and `self` must be dropped.
    pub fn step(
        &mut self,
        step: Step,
        mut emit: impl FnMut(Changes) -> Result<()> + Send,
    ) -> Result<Rejections> {
        let (round, mut bytes) = (Round::new(step, &self.workers, self.allowance), 0);
        self.root.run(&round, &mut |changes| {
            bytes += changes.bytes();
            round.allowance.check_output(bytes)?;
            emit(changes)
        })?;
        Ok(round.into_rejections())
    }

    /// Ends a commit's steps. Call it before flushing the states.
    pub fn settle(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.operators().into_iter().try_for_each(|operator| operator.settle(snapshot))
    }

    /// Every shard of every operator's state. A commit must flush all of them or none.
    pub fn states(&mut self) -> Vec<&mut KeyedState> {
        self.operators().into_iter().flat_map(|operator| operator.states()).collect()
    }

    /// The meter of each operator, in the order of [`StreamPlan::nodes`].
    pub fn meters(&mut self) -> Vec<Meter> {
        let mut meters = Vec::new();
        self.root.visit(&mut |meter, shards| {
            let states = shards.flat_map(|operator| operator.states());
            meters.push(Meter { state_bytes: states.map(|it| it.stored_bytes()).sum(), ..meter });
        });
        meters
    }

    fn operators(&mut self) -> Vec<&mut dyn Operator> {
        let mut operators = Vec::new();
        self.root.visit(&mut |_, shards| operators.extend(shards));
        operators
    }
}

//! Builds the operators of a plan, and drives them through a step.
//!
//! Changes are pushed depth first: each piece that an operator emits goes all the way to the root
//! before the next is made, so no operator's output is ever held whole.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use arrow::datatypes::SchemaRef;
use freshet_sql::stream::{Node, Operation, StreamPlan};
use freshet_store::{KeyedState, Snapshot};
use freshet_types::{Changes, Error, RelationId, Result};

use crate::aggregate::GroupBy;
use crate::aging::AgeRows;
use crate::filter::Filter;
use crate::hold::HoldWindows;
use crate::join::{LookupJoin, SymmetricJoin};
use crate::on_time::RejectLate;
use crate::operator::{Context, Emit, Operator, PIECE_ROWS, States};
use crate::project::Project;
use crate::scan::{Scan, Values};
use crate::session::AssignSessions;
use crate::sorted::{TopN, WindowFunctions};
use crate::union::Union;
use crate::unnest::Flatten;
use crate::window::AssignWindows;
use crate::{Rejections, Step};

/// The operators of one view, with their cached state.
pub struct Dataflow {
    root: Runner,
}

/// What one operator has done since it was built.
#[derive(Clone, Copy, Debug, Default)]
pub struct Meter {
    /// The rows that it was given, retractions too.
    pub rows_in: u64,
    /// The rows that it emitted.
    pub rows_out: u64,
    /// The time spent in it, without that spent on its output.
    pub busy: Duration,
    /// The size of its state at the last flush.
    pub state_bytes: u64,
}

impl Dataflow {
    /// Builds the operators of `view` on the state in `snapshot`. A state, or a window's part of
    /// one, of up to `preload_bytes` is read into the cache whole when it is first needed.
    pub fn open(
        view: RelationId,
        plan: &StreamPlan,
        snapshot: &Snapshot,
        preload_bytes: u64,
    ) -> Result<Dataflow> {
        Ok(Dataflow { root: Runner::new(&plan.root, &States { view, snapshot, preload_bytes })? })
    }

    /// Runs one step, giving the view's changes to `emit`. Returns the rows that were set aside.
    /// After an error the cached state is in no known condition, and `self` must be dropped.
    pub fn step(
        &mut self,
        step: Step,
        mut emit: impl FnMut(Changes) -> Result<()>,
    ) -> Result<Rejections> {
        let cx = Context { step, rejections: RefCell::default() };
        self.root.run(&cx, &mut emit)?;
        Ok(cx.rejections.into_inner())
    }

    /// Ends a commit's steps. Call it before flushing the states.
    pub fn settle(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.operators().into_iter().try_for_each(|(operator, _)| operator.settle(snapshot))
    }

    /// The states of all operators, for flushing and eviction.
    pub fn states(&mut self) -> Vec<&mut KeyedState> {
        self.operators().into_iter().flat_map(|(operator, _)| operator.states()).collect()
    }

    /// The meter of each operator, in the order of [`StreamPlan::nodes`].
    pub fn meters(&mut self) -> Vec<Meter> {
        let meters = self.operators().into_iter().map(|(operator, meter)| Meter {
            state_bytes: operator.states().iter().map(KeyedState::stored_bytes).sum(),
            ..meter
        });
        meters.collect()
    }

    fn operators(&mut self) -> Vec<(&mut Box<dyn Operator>, Meter)> {
        let (mut operators, mut runners) = (Vec::new(), vec![&mut self.root]);
        while let Some(Runner { operator, inputs, meter, .. }) = runners.pop() {
            operators.push((operator, *meter));
            runners.extend(inputs.iter_mut().rev());
        }
        operators
    }
}

struct Runner {
    operator: Box<dyn Operator>,
    inputs: Vec<Runner>,
    append_only: bool,
    meter: Meter,
}

impl Runner {
    fn new(node: &Node, states: &States) -> Result<Runner> {
        let schema: SchemaRef = node.schema.clone();
        let operator: Box<dyn Operator> = match &node.operation {
            Operation::Scan(relation) => Box::new(Scan { relation: *relation, schema }),
            Operation::Values(rows) => Box::new(Values(rows.clone())),
            Operation::Filter(condition) => Box::new(Filter(condition.clone())),
            Operation::Project(columns) => Box::new(Project { columns: columns.clone(), schema }),
            Operation::Union(others) => Box::new(Union { others: others.clone(), schema }),
            Operation::Window(window) => Box::new(AssignWindows { spec: window.clone(), schema }),
            Operation::Aggregate(spec) => Box::new(GroupBy::open(spec, node, states)?),
            Operation::Lookup(spec) => Box::new(LookupJoin::open(spec, node, states)?),
            Operation::Join(spec) => Box::new(SymmetricJoin::open(spec, node, states)?),
            Operation::Unnest(spec) => Box::new(Flatten { spec: spec.clone(), schema }),
            Operation::Top(spec) => Box::new(TopN::open(spec, node, states)?),
            Operation::Over(spec) => Box::new(WindowFunctions::open(spec, node, states)?),
            Operation::Sessions(spec) => Box::new(AssignSessions::open(spec, node, states)?),
            Operation::Aging(spec) => Box::new(AgeRows::open(spec, node, states)?),
            Operation::Hold(spec) => Box::new(HoldWindows::open(spec, node, states)?),
            Operation::OnTime(spec) => Box::new(RejectLate(spec.clone())),
        };
        let inputs = node.inputs.iter().map(|input| Runner::new(input, states));
        let inputs = inputs.collect::<Result<_>>()?;
        Ok(Runner {
            operator,
            inputs,
            append_only: node.properties.append_only,
            meter: Meter::default(),
        })
    }

    fn run(&mut self, cx: &Context, emit: Emit) -> Result<()> {
        let Runner { operator, inputs, append_only, meter } = self;
        let mut checked = |changes: Changes| match changes.weights() {
            _ if changes.is_empty() => Ok(()),
            // Storage and the operators downstream ignore the weights of append-only rows.
            Some(weights) if *append_only => {
                if weights.iter().any(|&weight| weight < 0) {
                    return Err(Error::internal("an append-only operator retracted"));
                }
                changes.copies(PIECE_ROWS).try_for_each(|rows| emit(Changes::inserts(rows?)))
            }
            _ => emit(changes),
        };
        for (index, input) in inputs.iter_mut().enumerate() {
            input.run(cx, &mut |changes| {
                meter.rows_in += changes.len() as u64;
                meter.measure(&mut checked, |emit| operator.push(index, changes, cx, emit))
            })?;
        }
        meter.measure(&mut checked, |emit| operator.finish(cx, emit))
    }
}

impl Meter {
    fn measure(&mut self, emit: Emit, work: impl FnOnce(Emit) -> Result<()>) -> Result<()> {
        let mut since = Instant::now();
        let done = work(&mut |changes| {
            self.busy += since.elapsed();
            self.rows_out += changes.len() as u64;
            emit(changes).inspect(|()| since = Instant::now())
        });
        self.busy += since.elapsed();
        done
    }
}

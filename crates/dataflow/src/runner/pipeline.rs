//! A node that keeps state or has several inputs, and the chain of row-wise operators above it.

use std::sync::Mutex;

use freshet_types::{Changes, Error, Result};

use super::Visit;
use super::exchange::Exchange;
use super::meter::Gauge;
use super::round::{Held, Round, Sink, lock};
use super::two_phase::TwoPhase;
use super::wave::Wave;
use crate::operator::{Context, Emit, Operator, Transform};

pub(super) struct Pipeline {
    pub source: Source,
    pub chain: Chain,
    /// For each operator of the chain, its reference relation if it is a lookup.
    pub references: Vec<Option<Pipeline>>,
}

/// Where the rows of a pipeline come from.
pub(super) enum Source {
    /// An operator of which there is one, and its inputs.
    Single(Box<dyn Operator>, Gauge, Vec<Pipeline>),
    Sharded(Exchange),
    TwoPhase(Box<TwoPhase>),
}

/// Row-wise operators, the lowest first. They emit nothing at the end of a step.
#[derive(Default)]
pub(super) struct Chain {
    /// Each with the number of the input that the rows are.
    pub operators: Vec<(Box<dyn Operator>, usize)>,
    pub gauges: Vec<Gauge>,
}

/// A chain that several threads can use at once.
pub(super) struct SharedChain<'a> {
    transforms: Vec<&'a dyn Transform>,
    gauges: Mutex<&'a mut [Gauge]>,
}

impl Pipeline {
    /// Runs one step, and gives its output to `sink` in order.
    pub fn run(&mut self, round: &Round, sink: Sink) -> Result<()> {
        if self.chain.operators.is_empty() {
            return self.source.run(round, sink);
        }
        self.waves(round, |chain, wave, _| chain.run(wave, round, sink))
    }

    /// Runs one step of all but the chain. Gives `each` the waves that are to go through that, and
    /// tells it which is the last.
    pub fn waves(
        &mut self,
        round: &Round,
        mut each: impl FnMut(&mut Chain, Wave, bool) -> Result<()> + Send,
    ) -> Result<()> {
        let Pipeline { source, chain, references } = self;
        for (at, reference) in references.iter_mut().enumerate() {
            let Some(reference) = reference else { continue };
            let ((lookup, _), gauge) = (&mut chain.operators[at], &mut chain.gauges[at]);
            reference.run(round, &mut |changes| {
                let emit = &mut |_| Err(Error::internal("a change of a reference emitted rows"));
                round.alone(|cx| {
                    gauge.measure(changes.len(), emit, |emit| lookup.push(0, changes, cx, emit))
                })
            })?;
        }
        let mut wave = Wave::default();
        source.run(round, &mut |changes| {
            wave.push(changes, round).map_or(Ok(()), |full| each(chain, full, false))
        })?;
        each(chain, wave, true)
    }

    /// Shows `visit` each node, before its inputs.
    pub fn visit<'a>(&'a mut self, visit: Visit<'a, '_>) {
        let links = self.chain.operators.iter_mut().zip(&self.chain.gauges);
        for (((operator, _), gauge), reference) in links.zip(&mut self.references).rev() {
            visit(gauge.meter, &mut std::iter::once(&mut **operator as _));
            reference.iter_mut().for_each(|reference| reference.visit(visit));
        }
        match &mut self.source {
            Source::Single(operator, gauge, inputs) => {
                visit(gauge.meter, &mut std::iter::once(&mut **operator as _));
                inputs.iter_mut().for_each(|input| input.visit(visit));
            }
            Source::Sharded(exchange) => exchange.visit(visit),
            Source::TwoPhase(aggregate) => aggregate.visit(visit),
        }
    }
}

impl Source {
    fn run(&mut self, round: &Round, sink: Sink) -> Result<()> {
        let (operator, gauge, inputs) = match self {
            Source::Single(operator, gauge, inputs) => (operator, gauge, inputs),
            Source::Sharded(exchange) => return exchange.run(round, sink),
            Source::TwoPhase(aggregate) => return aggregate.run(round, sink),
        };
        for (index, input) in inputs.iter_mut().enumerate() {
            input.run(round, &mut |changes| {
                round.alone(|cx| {
                    let rows = changes.len();
                    gauge.measure(rows, sink, |emit| operator.push(index, changes, cx, emit))
                })
            })?;
        }
        round.alone(|cx| gauge.measure(0, sink, |emit| operator.finish(cx, emit)))
    }
}

impl Chain {
    /// Takes `wave` through the operators, and gives their output to `sink` in order.
    pub fn run(&mut self, wave: Wave, round: &Round, sink: Sink) -> Result<()> {
        if !self.operators.is_empty()
            && let Some(shared) = self.share(&wave, round)?
        {
            return shared.run(wave.morsels(round.workers()), round, sink);
        }
        round.alone(|cx| {
            wave.pieces.into_iter().try_for_each(|changes| {
                through(
                    &mut self.operators,
                    &mut self.gauges,
                    changes,
                    sink,
                    &|link, rows, emit| link.0.push(link.1, rows, cx, emit),
                )
            })
        })
    }

    /// The chain for all workers, if it can be shared and `wave` is worth it.
    pub fn share(&mut self, wave: &Wave, round: &Round) -> Result<Option<SharedChain<'_>>> {
        if !round.is_worth_sharing(wave.rows) {
            return Ok(None);
        }
        let transforms = self.operators.iter_mut().map(|(it, _)| it.transform(round.step.snapshot));
        let transforms = transforms.collect::<Result<Option<_>>>()?;
        let gauges = Mutex::new(&mut self.gauges[..]);
        Ok(transforms.map(|transforms| SharedChain { transforms, gauges }))
    }
}

impl SharedChain<'_> {
    /// Takes one piece through the operators. A try that fails is not counted.
    pub fn apply(&self, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        let mut own: Vec<_> = lock(&self.gauges).iter().map(Gauge::fork).collect();
        through(
            &mut self.transforms.clone(),
            &mut own,
            changes,
            emit,
            &|transform, rows, emit| transform.apply(rows, cx, emit),
        )?;
        for (gauge, own) in lock(&self.gauges).iter_mut().zip(own) {
            gauge.meter = gauge.meter + own.meter;
        }
        Ok(())
    }

    /// Output is held until it is its turn. A morsel that makes more than there is room for is given
    /// up, which leaves no trace, and is done again when it can go straight to `sink`.
    fn run(&self, morsels: Vec<Changes>, round: &Round, sink: Sink) -> Result<()> {
        let held = Held::new(round);
        let outputs = round.share(morsels.clone(), |morsel, cx| {
            let (mut output, mut gave_up) = (Vec::new(), held.is_full());
            if !gave_up {
                let done = self.apply(morsel, cx, &mut |changes| {
                    gave_up = !held.admits(&changes);
                    output.push(changes);
                    if gave_up { Err(Error::internal("no room for output")) } else { Ok(()) }
                });
                done.or_else(|error| if gave_up { Ok(()) } else { Err(error) })?;
            }
            if gave_up {
                cx.rejections.take();
            }
            Ok((!gave_up).then_some(output))
        })?;
        morsels.into_iter().zip(outputs).try_for_each(|(morsel, output)| match output {
            Some(output) => output.into_iter().try_for_each(&mut *sink),
            None => round.alone(|cx| self.apply(morsel, cx, sink)),
        })
    }
}

/// Pushes `changes` through `links` depth first: each piece gets to `emit` before the next is made.
fn through<L>(
    links: &mut [L],
    gauges: &mut [Gauge],
    changes: Changes,
    emit: Emit,
    push: &impl Fn(&mut L, Changes, Emit) -> Result<()>,
) -> Result<()> {
    let ([link, links @ ..], [gauge, gauges @ ..]) = (links, gauges) else { return emit(changes) };
    let onward = &mut |changes| through(links, gauges, changes, emit, push);
    gauge.measure(changes.len(), onward, |emit| push(link, changes, emit))
}

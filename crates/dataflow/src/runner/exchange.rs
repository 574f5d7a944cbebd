//! Sending each row to the shard of an operator that has its key.
//!
//! Rows with equal keys keep their order, and a shard gets all of one input before any of the next.

use freshet_sql::stream::Scalar;
use freshet_store::Shard;
use freshet_types::{Changes, Result};

use super::Visit;
use super::meter::Meter;
use super::pipeline::Pipeline;
use super::round::{Round, Sink};
use super::shards::Shards;
use super::wave::Wave;
use crate::encoding::encode_keys;
use crate::evaluate::{Isolated, isolate};
use crate::operator::Operator;

pub(super) struct Exchange {
    pub shards: Shards<Box<dyn Operator>>,
    pub inputs: Vec<(Pipeline, Key)>,
    pub rows_in: u64,
}

/// What decides the shard of a row.
pub(super) enum Key {
    Columns(Vec<usize>),
    Computed(Vec<Scalar>),
}

impl Exchange {
    pub fn run(&mut self, round: &Round, sink: Sink) -> Result<()> {
        let Exchange { shards, inputs, rows_in } = self;
        let (count, last) = (shards.count(), inputs.len() - 1);
        for (index, (input, key)) in inputs.iter_mut().enumerate() {
            let mut deliver = |Wave { pieces, rows, .. }, ends_step: bool| {
                *rows_in += rows as u64;
                let divided = round.map(rows, pieces, |piece, _| key.divide(&piece, count))?;
                shards.run(divided, rows, round, sink, |operator, pieces, cx, emit| {
                    for changes in pieces.into_iter().filter(|changes| !changes.is_empty()) {
                        operator.push(index, changes, cx, emit)?;
                    }
                    if ends_step { operator.finish(cx, emit) } else { Ok(()) }
                })
            };
            let mut wave = Wave::default();
            input.run(round, &mut |changes| {
                wave.push(changes, round).map_or(Ok(()), |full| deliver(full, false))
            })?;
            if index == last || wave.rows > 0 {
                deliver(wave, index == last)?;
            }
        }
        Ok(())
    }

    pub fn visit<'a>(&'a mut self, visit: Visit<'a, '_>) {
        let meter = Meter { rows_in: self.rows_in, ..self.shards.meter() };
        visit(meter, &mut self.shards.operators().map(|operator| &mut **operator as _));
        self.inputs.iter_mut().for_each(|(input, _)| input.visit(visit));
    }
}

impl Key {
    /// The rows of each of `count` shards.
    fn divide(&self, changes: &Changes, count: usize) -> Result<Vec<Changes>> {
        let (values, failures) = match self {
            Key::Columns(columns) => {
                (columns.iter().map(|&at| changes.rows().column(at).clone()).collect(), Vec::new())
            }
            Key::Computed(scalars) => {
                let Isolated { values, failures, .. } = isolate(scalars, changes)?;
                (values, failures)
            }
        };
        let keys = encode_keys(&values, changes.len() - failures.len())?;
        let (mut keys, mut failed) = (keys.iter(), failures.iter().map(|(row, _)| *row).peekable());
        let mut rows = vec![Vec::new(); count];
        for row in 0..changes.len() {
            // A row without a key fails again in the operator, which sets it aside.
            let key = failed.next_if_eq(&row).map_or_else(|| keys.next(), |_| None);
            rows[key.map_or(0, |key| Shard::of(key, count))].push(row as u32);
        }
        rows.iter().map(|rows| changes.take(rows)).collect()
    }
}

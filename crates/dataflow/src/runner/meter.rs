//! What surrounds every call of an operator: counting, timing, and checking its output.

use std::ops::Add;
use std::time::{Duration, Instant};

use freshet_types::{Changes, Error, Result};

use crate::operator::Emit;
use crate::piece::PIECE_ROWS;

/// What one operator has done since it was built, on all workers together.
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

impl Add for Meter {
    type Output = Meter;

    fn add(self, other: Meter) -> Meter {
        Meter {
            rows_in: self.rows_in + other.rows_in,
            rows_out: self.rows_out + other.rows_out,
            busy: self.busy + other.busy,
            state_bytes: self.state_bytes + other.state_bytes,
        }
    }
}

/// The meter of an operator on one thread, with what its output must be like.
#[derive(Clone, Copy)]
pub(super) struct Gauge {
    pub meter: Meter,
    append_only: bool,
}

impl Gauge {
    pub fn new(append_only: bool) -> Gauge {
        Gauge { meter: Meter::default(), append_only }
    }

    /// One for the same operator on another thread.
    pub fn fork(&self) -> Gauge {
        Gauge::new(self.append_only)
    }

    /// Runs `work` on `rows` rows of input, and passes its output on to `emit`.
    pub fn measure(
        &mut self,
        rows: usize,
        emit: Emit,
        work: impl FnOnce(Emit) -> Result<()>,
    ) -> Result<()> {
        let Gauge { meter, append_only } = self;
        meter.rows_in += rows as u64;
        let mut since = Instant::now();
        let done = work(&mut |changes| {
            if changes.is_empty() {
                return Ok(());
            }
            meter.busy += since.elapsed();
            meter.rows_out += changes.len() as u64;
            let passed = if *append_only { unweighted(changes, emit) } else { emit(changes) };
            since = Instant::now();
            passed
        });
        meter.busy += since.elapsed();
        done
    }
}

/// Storage and the operators downstream ignore the weights of append-only rows.
fn unweighted(changes: Changes, emit: Emit) -> Result<()> {
    match changes.weights() {
        None => emit(changes),
        Some(weights) if weights.iter().any(|&weight| weight < 0) => {
            Err(Error::internal("an append-only operator retracted"))
        }
        Some(_) => changes.copies(PIECE_ROWS).try_for_each(|rows| emit(Changes::inserts(rows?))),
    }
}

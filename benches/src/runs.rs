//! The repeated runs of one set-up, and their medians.

use crate::Result;
use crate::measure::Usage;
use crate::report::{Spread, grouped};

/// At least one run.
pub struct Runs(Vec<Usage>);

impl Runs {
    /// Measures `rounds` times.
    pub fn of(rounds: u32, mut measure: impl FnMut() -> Result<Usage>) -> Result<Self> {
        Ok(Self((0..rounds).map(|_| measure()).collect::<Result<_>>()?))
    }

    /// Measures each of `setups` in turn, `rounds` times over, so that a machine whose speed drifts
    /// favours none of them.
    pub fn in_turn<T>(
        rounds: u32,
        setups: &[T],
        mut measure: impl FnMut(&T) -> Result<Usage>,
    ) -> Result<Vec<Self>> {
        let mut all: Vec<_> = setups.iter().map(|_| Self(Vec::new())).collect();
        for _ in 0..rounds {
            for (setup, runs) in setups.iter().zip(&mut all) {
                runs.0.push(measure(setup)?);
            }
        }
        Ok(all)
    }

    /// Thousands of rows a second, if each run took `rows`.
    pub fn rate(&self, rows: u64) -> Spread {
        Spread::of(self.0.iter().map(|usage| usage.rate(rows) / 1e3))
    }

    /// The median CPU time for one of `rows`, in nanoseconds.
    pub fn cpu(&self, rows: u64) -> f64 {
        Spread::of(self.0.iter().map(|usage| usage.cpu.as_nanos() as f64 / rows as f64)).median
    }

    /// The median of the peaks of memory.
    pub fn bytes(&self) -> f64 {
        Spread::of(self.0.iter().map(|usage| usage.peak_bytes as f64)).median
    }
}

/// A median, and the range if there is one.
pub fn with_range(spread: Spread) -> String {
    let median = grouped(spread.median);
    if spread.min < spread.max { format!("{median} ({})", spread.range()) } else { median }
}

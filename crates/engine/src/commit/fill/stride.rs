//! Sizing work that cannot be interrupted, so that it holds up writers for about a given time.

use std::time::Duration;

/// How fast some work went the last time, in rows or bytes.
pub(super) struct Stride {
    per_second: f64,
    /// Less than this would be mostly fixed costs, which no smaller size could save.
    least: usize,
}

impl Stride {
    /// For work that is thought to do `per_second` until it has been timed.
    pub fn new(per_second: usize, least: usize) -> Stride {
        Stride { per_second: per_second as f64, least }
    }

    /// How much can be done in `time`.
    pub fn within(&self, time: Duration) -> usize {
        ((self.per_second * time.as_secs_f64()) as usize).max(self.least)
    }

    /// Notes that work of this `size` `took` so long.
    pub fn note(&mut self, size: usize, took: Duration) {
        if size >= self.least {
            self.per_second = size as f64 / took.as_secs_f64();
        }
    }
}

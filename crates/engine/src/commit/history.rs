//! How many commits there were and how long they took: by the second, and by duration.
//!
//! Only a commit adds to it. A second without any is not stored, so it needs no timer.

use std::collections::VecDeque;
use std::time::Duration;

use freshet_types::Timestamp;

/// How many seconds are kept.
const SECONDS: i64 = 600;
const MICROS: i64 = 1_000_000;
/// The longest commit that each class of durations takes, in microseconds. One more takes the rest.
const BOUNDS: [u64; 16] = [
    100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000,
    1_000_000, 2_500_000, 5_000_000, 10_000_000,
];

/// Some commits, summed up.
#[derive(Clone, Copy, Default)]
pub(crate) struct Commits {
    pub count: u64,
    /// The changes that they wrote to streams and tables.
    pub rows: u64,
    pub total: Duration,
    pub longest: Duration,
}

impl Commits {
    fn add(&mut self, rows: u64, took: Duration) {
        self.count += 1;
        self.rows += rows;
        self.total += took;
        self.longest = self.longest.max(took);
    }
}

#[derive(Clone, Default)]
pub(crate) struct History {
    /// The latest seconds in which commits ended, counted from 1970, in ascending order.
    seconds: VecDeque<(i64, Commits)>,
    classes: [Commits; BOUNDS.len() + 1],
}

impl History {
    /// Notes a commit that has ended `now`, which is never earlier than the last time.
    pub(super) fn add(&mut self, now: Timestamp, rows: u64, took: Duration) {
        let class = BOUNDS.partition_point(|&bound| Duration::from_micros(bound) < took);
        self.classes[class].add(rows, took);

        let second = now.0.div_euclid(MICROS);
        if self.seconds.back().is_none_or(|&(last, _)| last < second) {
            if self.seconds.len() as i64 > SECONDS {
                self.seconds.pop_front();
            }
            self.seconds.push_back((second, Commits::default()));
        }
        if let Some((_, commits)) = self.seconds.back_mut() {
            commits.add(rows, took);
        }
    }

    /// Each second from `start` on that is over by `now` and still kept, with its commits.
    pub fn by_second(&self, start: Timestamp, now: Timestamp) -> Vec<(Timestamp, Commits)> {
        let [start, now] = [start, now].map(|time| time.0.div_euclid(MICROS));
        let commits = |second| {
            let place = self.seconds.binary_search_by_key(&second, |&(second, _)| second);
            (Timestamp(second * MICROS), place.map(|at| self.seconds[at].1).unwrap_or_default())
        };
        (start.max(now - SECONDS)..now).map(commits).collect()
    }

    /// Each class of durations, with the most seconds that its commits may take.
    pub fn by_duration(&self) -> Vec<(f64, Commits)> {
        let bounds = BOUNDS.iter().map(|&bound| bound as f64 / MICROS as f64);
        bounds.chain([f64::INFINITY]).zip(self.classes).collect()
    }
}

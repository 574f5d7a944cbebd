//! How long a commit of small writes waits for more of them.
//!
//! Most of what such a commit costs is the same for one row as for many. Clients that one fsync has
//! answered come back one after another, and taking each as it comes would pay that cost several
//! times for one round of them. So a commit waits for half of the writers that were lately about,
//! while they follow each other faster than commits are made. The other half's turn overlaps with
//! theirs: if all went together, the processors would rest during each fsync. A lone writer
//! never waits.

use std::time::{Duration, Instant};

use freshet_types::CommitId;

/// With this many writers, a commit's fixed cost is too small a part to wait for more.
const MAX_EXPECTED: usize = 16;
/// The longest that a commit waits in all.
const MAX_WAIT: Duration = Duration::from_millis(1);

/// What the last commits of small writes say of the next.
#[derive(Default)]
pub(super) struct Crowd {
    expected: usize,
    /// The last one, and how many writers it had.
    last: Option<(CommitId, usize)>,
    /// The time that one takes. It follows a fall at once, so that one stall holds up no other.
    commit_time: Duration,
}

impl Crowd {
    /// How long to wait for another write, with `present` of them gathered `since` then.
    pub fn patience(&self, present: usize, since: Instant) -> Duration {
        match present < self.expected {
            true => self.commit_time.min(MAX_WAIT.saturating_sub(since.elapsed())),
            false => Duration::ZERO,
        }
    }

    /// Notes that `commit` of so many `writers` `took` this long. When it began, all up to `durable`
    /// had been answered, so the writers of a later one are others.
    pub fn note(&mut self, commit: CommitId, writers: usize, took: Duration, durable: CommitId) {
        let before = self.last.replace((commit, writers)).filter(|(it, _)| *it > durable);
        let half = (writers + before.map_or(0, |(_, others)| others)).div_ceil(2);
        // The other half is not seen if it was answered in time, so only waiting in vain lowers it.
        let kept = if writers >= self.expected { self.expected } else { 0 };
        self.expected = half.max(kept).min(MAX_EXPECTED);
        self.commit_time = took.min((7 * self.commit_time + took) / 8);
    }
}

//! How `--memory` is shared out. Every buffer that can grow large takes its size from here.
//!
//! | 32nds | For | When it is used up |
//! |---|---|---|
//! | 4 | RocksDB's block cache and memtables | They turn over |
//! | 6 | The operators' caches | The least used keys are evicted |
//! | 7 | The commit under way, and its step | It ends, and steps get shorter |
//! | 3 | Fills, checks and backups | They write out what they hold |
//! | 4 | All queries | Sorts and aggregates spill; other large ones fail |
//! | 4 | All open transactions | Stream rows spill; large table writes fail |
//! | 2 | All subscribers' backlogs | The one that is furthest behind is ended |
//! | 2 | The queue of writes, and sources' and sinks' batches | Writers wait |
//!
//! A share is a ceiling, and takes no memory until there is work to fill it. Sizes that only batch
//! work stop growing where more would not be faster.

mod machine;
mod pool;

use std::path::Path;

use freshet_dataflow::Allowance;

pub(crate) use self::pool::{Claim, Need, Pool};

pub(crate) const MB: usize = 1 << 20;

/// The least budget that the process keeps to. A smaller one has smaller caches and batches, but
/// refuses no more work than this one does.
const LEAST_KEPT: usize = 256 * MB;

/// Rows are gathered in Arrow batches, whose offsets are 32 bits wide.
pub(crate) const MAX_BATCH: usize = 1024 * MB;

/// The budget if none is given: half of what the process may use. The rest is for the system's
/// page cache, through which RocksDB reads.
pub(crate) fn default_total() -> usize {
    machine::available(Path::new("/")).map_or(2048 * MB, |bytes| bytes / 2)
}

/// The sizes, in bytes, that follow from one memory budget.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    total: usize,
    workers: usize,
}

fn knob(name: &str, default: usize) -> usize {
    std::env::var(name).ok().and_then(|it| it.parse::<usize>().ok()).map_or(default, |it| it * MB)
}

impl Budget {
    pub fn new(total: usize, workers: usize) -> Budget {
        Budget { total, workers }
    }

    /// Logs the budget, with a warning if it is too small to be kept to.
    pub fn announce(self) {
        let (total, least) = (self.total / MB, LEAST_KEPT / MB);
        if total < least {
            tracing::warn!("the process may use more than --memory {total}MB: it needs {least}MB");
        } else {
            tracing::info!("the memory budget is {total} MB");
        }
    }

    /// RocksDB's block cache and memtables.
    pub fn store(self) -> usize {
        knob("K_STORE", self.share(4))
    }

    /// The caches of all operators.
    pub fn caches(self) -> usize {
        knob("K_CACHES", self.share(6))
    }

    /// A commit takes no further write once it holds this much, beside `cached` bytes of caches.
    /// It may have what they leave unused, since most of what it holds will stay in them.
    pub fn commit(self, cached: usize) -> usize {
        let own = knob("K_COMMIT", self.share(4));
        (own + self.caches().saturating_sub(cached)).clamp(4 * MB, knob("K_COMMIT_CAP", 256 * MB))
    }

    /// What one transaction may make a commit hold. It cannot be cut, so past this it fails.
    pub fn largest_commit(self) -> usize {
        self.limit(12)
    }

    /// The rows that a source may give its table at once.
    pub fn refresh(self) -> usize {
        self.limit(8).min(MAX_BATCH)
    }

    /// The rows that are gathered for one step.
    pub fn step_input(self) -> usize {
        knob("K_STEP", (self.share(1) / 2).clamp(2 * MB, 42 * MB))
    }

    /// What the views should emit in one step, which is sized to that end.
    pub fn step_output(self) -> usize {
        knob("K_OUT", self.share(2).clamp(4 * MB, 96 * MB))
    }

    /// What the operators of a view may hold.
    pub fn operators(self) -> Allowance {
        Allowance {
            preload: self.caches() / 8,
            wave: knob("K_WAVE", self.share(1).clamp(MB, 64 * MB)),
            partial: knob("K_PARTIAL", (self.share(2) / self.workers).clamp(MB, 64 * MB)),
            output: self.limit(8).min(MAX_BATCH),
        }
    }

    /// All fills, checks and backups.
    pub fn background(self) -> usize {
        self.share(3)
    }

    /// All running queries.
    pub fn queries(self) -> usize {
        self.limit(4)
    }

    /// The writes of all open transactions.
    pub fn transactions(self) -> usize {
        self.limit(4)
    }

    /// The changes that wait for all subscribers.
    pub fn subscribers(self) -> usize {
        self.limit(2)
    }

    /// Those that wait for one of them.
    pub fn subscriber(self) -> usize {
        self.subscribers().min(128 * MB)
    }

    /// The writes that wait for the commit loop.
    pub fn queue(self) -> usize {
        knob("K_QUEUE", self.share(1).clamp(4 * MB, 32 * MB))
    }

    /// One batch of one of so many sources and sinks.
    pub fn connector(self, count: usize) -> usize {
        (self.limit(1) / count.max(1)).max(MB)
    }

    fn share(self, thirty_seconds: usize) -> usize {
        self.total / 32 * thirty_seconds
    }

    /// A share past which work is refused.
    fn limit(self, thirty_seconds: usize) -> usize {
        self.total.max(LEAST_KEPT) / 32 * thirty_seconds
    }
}

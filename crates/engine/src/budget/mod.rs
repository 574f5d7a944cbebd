//! How `--memory` is shared out. Every buffer that can grow large takes its size from here.
//!
//! | 32nds | For | When it is used up |
//! |---|---|---|
//! | 4 | RocksDB's block cache and memtables, and the rows lately read by key | They turn over |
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
//!
//! Work that cannot be cut borrows from the other shares, and fails past a limit of its own: 16 for
//! the trees and plans of all long statements, 12 for what one transaction changes, and 8 each for
//! one refresh of a table and for what a view emits in one step.
//!
//! The shares leave out the program itself, the copies that a step makes in passing, and holes in
//! the heap. So the caches, the commit and its steps also give way when the process is measured to
//! be over the budget.

mod appetite;
mod machine;
mod pool;

use std::path::Path;

use freshet_dataflow::Allowance;
use freshet_sql::supervision::Headroom;

pub(crate) use self::appetite::Appetite;
pub(crate) use self::pool::{Claim, Need, Pool};

pub(crate) const MB: usize = 1 << 20;

/// The least budget that the process keeps to. A smaller one has smaller caches and batches, but
/// refuses no more work than this one does.
pub(crate) const LEAST_KEPT: usize = 256 * MB;

/// Rows are gathered in Arrow batches, whose offsets are 32 bits wide.
pub(crate) const MAX_BATCH: usize = 1024 * MB;

/// The budget if none is given: half of what the process may use. The rest is for the system's
/// page cache, through which RocksDB reads.
pub(crate) fn default_total() -> usize {
    machine::available(Path::new("/")).map_or(2048 * MB, |bytes| bytes / 2)
}

/// What the allocator tells of the whole process, in bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Gauges {
    pub allocated: fn() -> usize,
    pub overdraft: fn() -> usize,
}

/// The sizes, in bytes, that follow from one memory budget.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    total: usize,
    workers: usize,
    /// Has the allocator give back what it keeps for the calling thread.
    pub give_back: fn(),
    gauges: Gauges,
}

impl Budget {
    pub fn new(total: usize, workers: usize, give_back: fn(), gauges: Gauges) -> Budget {
        Budget { total, workers, give_back, gauges }
    }

    /// Warns if the budget is too small to be kept to.
    pub fn warn_if_small(self) {
        let (total, least) = (self.total / MB, LEAST_KEPT / MB);
        if total < least {
            tracing::warn!("the process may use more than --memory {total}MB: it needs {least}MB");
        }
    }

    /// RocksDB's block cache and memtables, and the cache of rows.
    pub fn store(self) -> usize {
        self.cache(4)
    }

    /// The caches of all operators.
    pub fn caches(self) -> usize {
        self.yielding(self.cache(6))
    }

    /// A commit takes no further write once it holds this much, beside `cached` bytes of caches.
    /// It may have what they leave unused, since most of what it holds will stay in them.
    pub fn commit(self, cached: usize) -> usize {
        (self.yielding(self.batch(4)) + self.caches().saturating_sub(cached)).min(256 * MB)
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
        self.batch(1).min(42 * MB)
    }

    /// What the views should emit in one step, which is sized to that end.
    pub fn step_output(self) -> usize {
        self.yielding(self.batch(1).min(96 * MB))
    }

    /// What they may emit in one, where a step of the usual size would have too few rows to be fast.
    pub fn long_step_output(self) -> usize {
        self.yielding(self.operators().output / 8)
    }

    /// What the operators of a view may hold.
    pub fn operators(self) -> Allowance {
        Allowance {
            preload: self.cache(6) / 8,
            wave: self.batch(1).min(64 * MB),
            partial: (self.batch(2) / self.workers).clamp(MB, 64 * MB),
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

    /// The syntax trees and plans of all long statements. They borrow from the other shares.
    pub fn statements(self) -> usize {
        self.limit(16)
    }

    /// How full the process may be for a statement to compute large values. What is allocated counts
    /// room to grow that was never touched, so this is above what should be resident.
    pub fn headroom(self) -> Headroom {
        Headroom {
            allocated: self.gauges.allocated,
            most: self.limit(32).saturating_add(self.limit(16)),
        }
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
        self.batch(1).clamp(4 * MB, 24 * MB)
    }

    /// One batch of one of so many sources and sinks.
    pub fn connector(self, count: usize) -> usize {
        (self.limit(1) / count.max(1)).max(MB)
    }

    /// What is left of a share that makes up for the overdraft: at least a quarter. The shares give
    /// up twice as much as that, since it shrinks as they do.
    fn yielding(self, share: usize) -> usize {
        let caches_and_commit = self.limit(6 + 4);
        let percent = ((self.gauges.overdraft)() / (caches_and_commit / 200)).min(75);
        share - share / 100 * percent
    }

    fn share(self, thirty_seconds: usize) -> usize {
        self.total / 32 * thirty_seconds
    }

    /// A share for a cache. Where the budget cannot be kept anyway, it is up to a quarter.
    fn cache(self, thirty_seconds: usize) -> usize {
        self.limit(thirty_seconds).min(self.total / 4)
    }

    /// A share that batches work. Where the budget cannot be kept anyway, it is up to doubled,
    /// since short commits are slow and save little beside what the program itself takes.
    fn batch(self, thirty_seconds: usize) -> usize {
        self.limit(thirty_seconds).min(2 * self.share(thirty_seconds)).max(MB)
    }

    /// A share past which work is refused.
    fn limit(self, thirty_seconds: usize) -> usize {
        self.total.max(LEAST_KEPT) / 32 * thirty_seconds
    }
}

//! The memory and the workers that a fill gets for one slice.

use freshet_types::{Timestamp, Workers};

use crate::budget::Budget;
use crate::commit::committer::Committer;

/// While writers are about, a fill holds them up for no larger a write than this.
const SHORT_WRITE_BYTES: usize = 8 << 20;

/// What a fill has to work with.
pub(super) struct Means {
    pub workers: Workers,
    /// The arrival time of the view's rows.
    pub now: Timestamp,
    pub budget: Budget,
    pub has_writers: bool,
    pub cache_bytes: usize,
    /// How much may change before it is written.
    pub pending_bytes: usize,
}

impl Committer {
    /// Half of the fills' memory is for caches, and half for what is not yet written. They borrow
    /// what the views' caches leave unused, and while nobody writes, a commit's share too.
    pub(super) fn means(&self) -> Means {
        let fills = self.fills.all.values().filter(|job| job.is_filling()).count().max(1);
        let (budget, has_writers) = (self.budget, self.fills.pace.has_writers());
        let (half, caches) = (budget.background() / 2, budget.caches());
        // With less, a state that is small enough to be read whole would be so after every flush.
        let cache_bytes = (half + caches.saturating_sub(self.cached_bytes)).max(caches / 2);
        let pending_bytes = match has_writers {
            true => half.min(SHORT_WRITE_BYTES),
            false => half.max(budget.commit(caches)),
        };
        Means {
            workers: self.workers.clone(),
            now: self.head.arrival,
            budget,
            has_writers,
            cache_bytes: cache_bytes / fills,
            pending_bytes: pending_bytes / fills,
        }
    }
}

//! Giving the caches' memory back while nothing is written.
//!
//! Filling them again costs reads, so a load that keeps coming back is waited for longer.

use std::time::{Duration, Instant};

use super::committer::Committer;
use crate::budget::MB;

/// The least and the most time without a write after which the caches shrink.
const PATIENCE: [Duration; 2] = [Duration::from_secs(5), Duration::from_secs(600)];
/// What the operators' caches shrink to, and the block cache too.
const RESTING_BYTES: usize = 2 * MB;

pub(super) struct Rest {
    last_write: Instant,
    patience: Duration,
    is_resting: bool,
    /// Whether this rest has cost the operators any keys.
    has_evicted: bool,
}

impl Default for Rest {
    fn default() -> Rest {
        Rest {
            last_write: Instant::now(),
            patience: PATIENCE[0],
            is_resting: true,
            has_evicted: false,
        }
    }
}

impl Rest {
    /// Notes work that may have filled the caches.
    pub fn stir(&mut self) {
        let pause = std::mem::replace(&mut self.last_write, Instant::now()).elapsed();
        if std::mem::take(&mut self.is_resting) && self.has_evicted {
            let [least, most] = PATIENCE;
            self.patience = if pause < most { (2 * pause).clamp(least, most) } else { least };
        }
    }

    /// Shrinks the caches if it is time. Returns whether that is done.
    pub fn settle(&mut self, committer: &mut Committer) -> bool {
        // What a failed commit has left may be unwritten, and so cannot be evicted.
        if !self.is_resting && !committer.is_spoiled && self.last_write.elapsed() >= self.patience {
            self.has_evicted = committer.cached_bytes > RESTING_BYTES;
            committer.evict_to(RESTING_BYTES);
            committer.store.evict_to(RESTING_BYTES);
            committer.workers.broadcast(committer.budget.give_back);
            (committer.budget.give_back)();
            self.is_resting = true;
        }
        self.is_resting
    }
}

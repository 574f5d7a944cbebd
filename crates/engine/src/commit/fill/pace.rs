//! How the commit loop's time is divided between writers and fills.
//!
//! Fills earn a third of the time, and spend it in short slices. A slice that runs over is paid for
//! by a longer rest, and a long commit by a longer slice. A rest ends early if no writer uses it.

use std::time::{Duration, Instant};

/// Writers get this many times as long as fills. Half their rate would take one, but a fill also
/// leaves work for compaction.
const WRITERS_SHARE: u32 = 2;
/// The usual length of a slice, and the most that can be saved up for one.
const SLICE: Duration = Duration::from_millis(10);
const LONGEST_SLICE: Duration = Duration::from_millis(200);
/// How often a fill that waits for compaction looks again.
pub(super) const STALL: Duration = Duration::from_millis(5);
/// A writer that waits for each commit is back within this time, even on a slow disk.
const QUIET: Duration = Duration::from_millis(100);
/// After this long without a write, there are no writers to be considerate of.
const DESERTED: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Pace {
    last_write: Option<Instant>,
    /// When the last rest is over, unless the next slice may start at once.
    rested: Option<Instant>,
    /// When the time that the slice under way has earned is used up.
    earned_until: Option<Instant>,
    /// No slice starts before this, even with no writers about.
    not_before: Option<Instant>,
}

impl Pace {
    pub fn note_write(&mut self) {
        self.last_write = Some(Instant::now());
    }

    pub fn has_writers(&self) -> bool {
        self.last_write.is_some_and(|write| write.elapsed() < DESERTED)
    }

    /// Lets the next slice start at once. For most views it is the only one.
    pub fn hurry(&mut self) {
        self.rested = None;
    }

    /// When the next slice should start.
    pub fn due(&self) -> Instant {
        let rest = self.rested.zip(self.last_write);
        let rested = rest.map(|(rested, write)| rested.min(write + QUIET));
        rested.max(self.not_before).unwrap_or_else(Instant::now)
    }

    /// Returns when the slice should end.
    pub fn start_slice(&mut self) -> Instant {
        let now = Instant::now();
        let overdue = self.rested.map_or(Duration::ZERO, |at| now.saturating_duration_since(at));
        let saved = (overdue / WRITERS_SHARE).min(LONGEST_SLICE);
        self.earned_until = Some(now + saved);
        now + saved + SLICE
    }

    /// Begins the rest that makes up for the slice, which may have ended because it `is_blocked`.
    pub fn end_slice(&mut self, is_blocked: bool) {
        let now = Instant::now();
        let owed = now.saturating_duration_since(self.earned_until.unwrap_or(now));
        self.rested = Some(now + owed * WRITERS_SHARE);
        self.not_before = is_blocked.then(|| now + STALL);
    }
}

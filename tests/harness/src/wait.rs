//! Waiting on a condition, so that no test depends on how fast the machine is.

use std::time::{Duration, Instant};

/// How long anything may take before a test gives up: generous, since only failures wait it out.
pub const DEADLINE: Duration = Duration::from_secs(60);

/// The longest pause between two looks at a condition.
const MAX_PAUSE: Duration = Duration::from_millis(100);

/// Returns once `condition` holds, and panics if it has not by the [`DEADLINE`].
#[track_caller]
pub fn eventually(mut condition: impl FnMut() -> bool) {
    eventually_some(|| condition().then_some(()));
}

/// Returns the first value that `probe` finds, and panics if there is none by the [`DEADLINE`].
#[track_caller]
pub fn eventually_some<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    let mut pause = Duration::from_millis(1);
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(started.elapsed() < DEADLINE, "the condition did not hold within {DEADLINE:?}");
        std::thread::sleep(pause);
        pause = (pause * 2).min(MAX_PAUSE);
    }
}

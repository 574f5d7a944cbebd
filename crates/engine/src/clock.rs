//! Where the database gets the time of day.

use std::time::{SystemTime, UNIX_EPOCH};

use freshet_types::Timestamp;

/// The source of `now()`, of arrival times, and of whatever else follows the clock.
pub trait Clock: Send + Sync {
    /// The time of day. It may jump either way.
    fn now(&self) -> Timestamp;
}

/// The operating system's clock.
pub(crate) struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Timestamp {
        Timestamp(0).after(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default())
    }
}

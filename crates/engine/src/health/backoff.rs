//! How long a connector waits after a failure.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

const FIRST_DELAY: Duration = Duration::from_millis(100);
const LONGEST_DELAY: Duration = Duration::from_secs(2);

/// A wait that doubles with each failure, from [`FIRST_DELAY`] to [`LONGEST_DELAY`].
#[derive(Default)]
pub(crate) struct Backoff {
    delay: Duration,
    not_before: Option<Instant>,
}

impl Backoff {
    pub fn failed(&mut self) {
        self.delay = (self.delay * 2).clamp(FIRST_DELAY, LONGEST_DELAY);
        self.not_before = Some(Instant::now() + self.delay);
    }

    pub fn succeeded(&mut self) {
        self.delay = Duration::ZERO;
    }

    /// Waits out the last failure. Cancel-safe.
    pub async fn wait(&mut self) {
        if let Some(instant) = self.not_before {
            sleep_until(instant).await;
            self.not_before = None;
        }
    }
}

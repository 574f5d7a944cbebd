//! A source that is opened when needed, and tried again after a failure that may pass.
//!
//! The wait doubles from [`FIRST_DELAY`] to [`LONGEST_DELAY`], and starts over only once records
//! arrive, so a peer that accepts and hangs up at once is not called in a tight loop.

use std::time::Duration;

use freshet_connectors::{Batch, Connector, Fault, Source, Start};
use freshet_types::Result;
use tokio::time::{Instant, sleep_until};

const FIRST_DELAY: Duration = Duration::from_millis(100);
const LONGEST_DELAY: Duration = Duration::from_secs(2);

pub(super) struct Retrying {
    connector: Connector,
    start: Start,
    source: Option<Box<dyn Source>>,
    not_before: Option<Instant>,
    delay: Duration,
}

impl Retrying {
    pub(super) fn new(connector: Connector, start: Start) -> Self {
        Self { connector, start, source: None, not_before: None, delay: FIRST_DELAY }
    }

    /// Opens the source, unless it is open.
    pub(super) fn open(&mut self) -> Result<&mut Box<dyn Source>, Fault> {
        let source = match self.source.take() {
            Some(source) => source,
            None => self.connector.open(self.start.clone())?,
        };
        Ok(self.source.insert(source))
    }

    /// The next batch or failure, after any wait that the last failure calls for. Cancel-safe.
    pub(super) async fn read(&mut self) -> Result<Batch, Fault> {
        if let Some(instant) = self.not_before {
            sleep_until(instant).await;
            self.not_before = None;
        }
        let result = match self.open() {
            Ok(source) => source.read().await,
            Err(fault) => Err(fault),
        };
        match &result {
            Ok(batch) if batch.records() > 0 => self.delay = FIRST_DELAY,
            Ok(_) => {}
            Err(_) => {
                self.not_before = Some(Instant::now() + self.delay);
                self.delay = LONGEST_DELAY.min(self.delay * 2);
            }
        }
        result
    }

    /// Closes the source, and returns its last batch.
    pub(super) fn close(&mut self) -> Result<Batch> {
        self.source.take().map_or_else(|| Ok(Batch::default()), Source::close)
    }
}

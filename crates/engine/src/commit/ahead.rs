//! Writing the bytes of new chunks ahead of their commit, while the views go on with the next rows.

use std::thread::JoinHandle;

use freshet_store::{Batch, Store};
use freshet_types::{Error, Result};

/// At most one write under way. Nothing lists its chunks yet, so no reader can tell when it ends.
#[derive(Default)]
pub(super) struct WriteAhead(Option<JoinHandle<Result<()>>>);

impl WriteAhead {
    /// Starts writing `batch`, once the write before it has ended.
    pub fn start(&mut self, store: &Store, batch: Batch) -> Result<()> {
        self.finish()?;
        let store = store.clone();
        self.0 = Some(super::thread("ahead").spawn(move || store.write(batch))?);
        Ok(())
    }

    /// Waits for the write under way. Whatever is written afterwards follows it in the log.
    pub fn finish(&mut self) -> Result<()> {
        let Some(write) = self.0.take() else { return Ok(()) };
        write.join().unwrap_or_else(|_| Err(Error::internal("a write failed unexpectedly")))
    }
}

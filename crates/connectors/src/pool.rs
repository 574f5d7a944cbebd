//! Where a built-in source does its decoding, and how much at a time.

use std::sync::Arc;

use freshet_types::Workers;

/// The engine's workers. A source that was opened without them decodes on its own thread.
#[derive(Clone, Default)]
pub(crate) struct Pool {
    workers: Option<Workers>,
    batch_bytes: Option<Arc<dyn Fn() -> usize + Send + Sync>>,
}

impl Pool {
    pub(crate) fn new(
        workers: Workers,
        batch_bytes: impl Fn() -> usize + Send + Sync + 'static,
    ) -> Pool {
        Pool { workers: Some(workers), batch_bytes: Some(Arc::new(batch_bytes)) }
    }

    /// The memory that the next batch should keep to.
    pub(crate) fn batch_bytes(&self) -> usize {
        self.batch_bytes.as_ref().map_or(usize::MAX, |bytes| bytes())
    }

    /// How many pieces of work can run at a time.
    pub(crate) fn size(&self) -> usize {
        self.workers.as_ref().map_or(1, Workers::count)
    }

    /// See [`Workers::run`].
    pub(crate) fn run<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        match &self.workers {
            Some(workers) => workers.run(work),
            None => work(),
        }
    }

    /// See [`Workers::map`].
    pub(crate) fn map<T: Send, R: Send>(
        &self,
        items: Vec<T>,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        match &self.workers {
            Some(workers) => workers.map(items, work),
            None => items.into_iter().map(work).collect(),
        }
    }
}

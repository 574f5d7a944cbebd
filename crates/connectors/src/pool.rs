//! Where a built-in source does its decoding.

use freshet_types::Workers;

/// The engine's workers. A source that was opened without them decodes on its own thread.
#[derive(Clone, Default)]
pub(crate) struct Pool(pub(crate) Option<Workers>);

impl Pool {
    /// How many pieces of work can run at a time.
    pub(crate) fn size(&self) -> usize {
        self.0.as_ref().map_or(1, Workers::count)
    }

    /// See [`Workers::run`].
    pub(crate) fn run<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        match &self.0 {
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
        match &self.0 {
            Some(workers) => workers.map(items, work),
            None => items.into_iter().map(work).collect(),
        }
    }
}

//! The threads that do the heavy work: decoding input, running operators and encoding state.
//!
//! All of it shares one pool, so `--workers` bounds the cores that it takes. Work of a few
//! microseconds is better done in place: handing it over costs more.

use std::num::NonZeroUsize;
use std::sync::Arc;

use rayon::iter::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// A handle to a pool of worker threads, which end when the last handle is dropped.
#[derive(Clone, Debug)]
pub struct Workers(Arc<ThreadPool>);

impl Workers {
    /// Starts `count` threads, each with a stack of `stack_bytes`.
    pub fn start(count: NonZeroUsize, stack_bytes: usize) -> Result<Workers> {
        let pool = ThreadPoolBuilder::new()
            .num_threads(count.get())
            .stack_size(stack_bytes)
            .thread_name(|index| format!("freshet-work-{index}"))
            // The default aborts the process. The panic has been logged by now.
            .panic_handler(drop)
            .build();
        let pool =
            pool.map_err(|cause| Error::internal(format!("cannot start threads: {cause}")))?;
        Ok(Workers(Arc::new(pool)))
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.0.current_num_threads()
    }

    /// Runs `work` on a worker and waits for it. A panic goes on in the caller.
    pub fn run<R: Send>(&self, work: impl FnOnce() -> R + Send) -> R {
        self.0.install(work)
    }

    /// Runs `work` on each item, as many at a time as there are free workers, and waits for the
    /// results, which are in the order of the items. A panic goes on in the caller.
    pub fn map<T: Send, R: Send>(&self, items: Vec<T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
        if self.0.current_thread_index().is_some() {
            return items.into_par_iter().with_max_len(1).map(&work).collect();
        }
        // The caller itself waits. A worker that did would take up other work meanwhile, and keep
        // these results back until that was done: a source would stand still for a whole step.
        let (mut results, work) = (Vec::from_iter(items.iter().map(|_| None)), &work);
        self.0.in_place_scope(|scope| {
            for (item, result) in items.into_iter().zip(&mut results) {
                scope.spawn(move |_| *result = Some(work(item)));
            }
        });
        results.into_iter().flatten().collect()
    }

    /// Has every worker run `work` once, when it is next free.
    pub fn broadcast(&self, work: fn()) {
        self.0.spawn_broadcast(move |_| work());
    }

    /// Queues `work`, which must not wait for other work. A panic ends it alone.
    ///
    /// The caller bounds how much it queues.
    pub fn spawn(&self, work: impl FnOnce() + Send + 'static) {
        self.0.spawn_fifo(work);
    }
}

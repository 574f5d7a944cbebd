//! Works on several runs of chunks at once, and yields the results in the order of the runs.

use std::sync::Arc;

use freshet_sql::supervision::Headroom;
use freshet_types::{Error, Result};
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::Semaphore;

use super::chunks::Run;
use crate::task::{attached, blocking, unblock};

/// The threads that the large scans of all queries share. They are not the workers themselves, which
/// must never wait for the disk, nor keep a commit waiting behind a query.
#[derive(Clone, Debug)]
pub(crate) struct Lanes {
    count: usize,
    bytes: usize,
    free: Arc<Semaphore>,
}

impl Lanes {
    /// Lets `count` runs be worked on at a time, and what a scan makes of them take `bytes` in all.
    pub fn new(count: usize, bytes: usize) -> Lanes {
        Lanes { count, bytes, free: Arc::new(Semaphore::new(count)) }
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Does `work` as soon as a lane is free. A task of its own gives the lane back even if the
    /// reader is a cursor that nobody reads.
    pub(super) fn start<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> BoxFuture<'static, Result<T>> {
        let (free, work) = (self.free.clone(), Headroom::inherit(work));
        Box::pin(attached(async move {
            let lane = free.acquire_owned().await;
            let lane = lane.map_err(|closed| Error::internal(closed.to_string()))?;
            blocking(move || {
                let _lane = lane;
                crate::fault::bug("query-scan");
                work()
            })
            .await
        }))
    }

    /// Calls `work` on each of `runs` until it has taken all of that run's chunks.
    ///
    /// It is called ahead of the reader on one run more than there are lanes, but only once on each.
    /// So `work` bounds the memory in use by leaving chunks for later.
    pub(super) fn each<T: Send + 'static>(
        &self,
        runs: impl Iterator<Item = Result<Run>> + Send + 'static,
        work: impl Fn(&mut Run) -> Result<T> + Send + Sync + 'static,
    ) -> BoxStream<'static, Result<T>> {
        let (work, lanes) = (Arc::new(work), self.clone());
        let start = move |mut run: Run| {
            let work = work.clone();
            lanes.start(move || Ok((work(&mut run)?, run)))
        };
        let resume = start.clone();
        let finish = move |(first, run)| {
            let resume = resume.clone();
            let rest = stream::try_unfold(run, move |run: Run| {
                let next = (!run.is_empty()).then(|| resume(run));
                async move { if let Some(next) = next { next.await.map(Some) } else { Ok(None) } }
            });
            stream::iter([Ok(first)]).chain(rest)
        };
        unblock(runs)
            .map_ok(start)
            .try_buffered(self.count + 1)
            .map_ok(finish)
            .try_flatten()
            .boxed()
    }
}

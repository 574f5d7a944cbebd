//! Where a statement's work runs, so that it harms no other.
//!
//! Store reads block, so they run on Tokio's blocking threads, a page at a time: a client that is
//! slow to read holds no thread. `oversight` holds the work to its time and memory, and `panics`
//! makes a panic an error of the statement that caused it.

mod oversight;
mod panics;

use arrow::array::RecordBatch;
use freshet_types::{Error, Result};
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};
use tokio::task::JoinError;
use tokio_util::task::AbortOnDropHandle;

pub(crate) use self::oversight::{Oversight, aside, before, for_statement, timed_out, within};
pub(crate) use self::panics::{contain, contain_stream, from_panic};
use crate::commit::shutting_down;

/// Rows that are computed as they are asked for.
pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Rows whose reading blocks.
pub(crate) type BlockingBatches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// Runs `work` where it may block.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(from_join)?
}

/// Runs `work` to its end, even if the caller stops waiting.
pub(crate) async fn detached<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    tokio::spawn(work).await.map_err(from_join)?
}

/// Starts `work` at once, and ends it if the caller stops waiting.
pub(crate) fn attached<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> impl Future<Output = Result<T>> + Send {
    AbortOnDropHandle::new(tokio::spawn(work)).map(|ended| ended.map_err(from_join)?)
}

/// Advances `items` where it may block.
pub(crate) fn unblock<T: Send + 'static>(
    items: impl Iterator<Item = Result<T>> + Send + 'static,
) -> BoxStream<'static, Result<T>> {
    stream::try_unfold(items, |mut items| {
        blocking(move || Ok(items.next().transpose()?.map(|item| (item, items))))
    })
    .boxed()
}

fn from_join(error: JoinError) -> Error {
    match error.try_into_panic() {
        Ok(panic) => from_panic(&*panic),
        Err(_) => shutting_down(),
    }
}

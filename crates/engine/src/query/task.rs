//! Keeps one statement's work from harming the others.
//!
//! Store reads block, so they run on Tokio's blocking threads, a page at a time: a client that is
//! slow to read holds no thread. A panic becomes an error of the statement that caused it.

use std::any::Any;
use std::panic::AssertUnwindSafe;

use arrow::array::RecordBatch;
use freshet_types::{Error, Result, SqlState};
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};
use tokio::task::JoinError;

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

/// Advances `items` where it may block.
pub(crate) fn unblock<T: Send + 'static>(
    items: impl Iterator<Item = Result<T>> + Send + 'static,
) -> BoxStream<'static, Result<T>> {
    stream::try_unfold(items, |mut items| {
        blocking(move || Ok(items.next().transpose()?.map(|item| (item, items))))
    })
    .boxed()
}

/// Turns a panic in `work` into an error. The caller must discard what `work` was changing.
pub(crate) async fn contain<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    AssertUnwindSafe(work).catch_unwind().await.unwrap_or_else(|panic| Err(from_panic(&*panic)))
}

/// Turns a panic in `batches` into an error, and ends them for good at their first error.
pub(crate) fn contain_stream(batches: Batches) -> Batches {
    let advance = |mut batches: Batches| {
        contain(async move { Ok(batches.next().await.transpose()?.map(|batch| (batch, batches))) })
    };
    stream::try_unfold(batches, advance).fuse().boxed()
}

fn from_join(error: JoinError) -> Error {
    match error.try_into_panic() {
        Ok(panic) => from_panic(&*panic),
        Err(_) => Error::new(SqlState::ADMIN_SHUTDOWN, "the database is shutting down"),
    }
}

fn from_panic(panic: &(dyn Any + Send)) -> Error {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
    Error::internal(format!("the statement panicked: {text}"))
}

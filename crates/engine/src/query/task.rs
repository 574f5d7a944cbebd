//! Keeps one statement's work from harming the others.
//!
//! Store reads block, so they run on Tokio's blocking threads, a page at a time: a client that is
//! slow to read holds no thread. A panic becomes an error of the statement that caused it.

use std::any::Any;
use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use arrow::array::RecordBatch;
use freshet_sql::supervision::{Headroom, Stop, stoppable};
use freshet_types::{Error, Result, SqlState};
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::task::{JoinError, block_in_place};
use tokio::time::{Instant, timeout_at};
use tokio_util::task::AbortOnDropHandle;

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

/// What the work of one statement is held to.
pub(crate) struct Oversight {
    pub text_bytes: usize,
    pub stop: Arc<dyn Stop + Send + Sync>,
    pub headroom: Headroom,
}

/// Runs the `work` of a statement. That is boxed: it is large, and each future around it would copy it.
pub(crate) fn for_statement<T>(
    Oversight { text_bytes, stop, headroom }: Oversight,
    work: impl Future<Output = Result<T>>,
) -> impl Future<Output = Result<T>> {
    let mut work = contain(Box::pin(work));
    poll_fn(move |cx| {
        aside(text_bytes, || stoppable(stop.clone(), || headroom.over(|| work.poll_unpin(cx))))
    })
}

/// Does `work` on a text of `text_bytes`. Parsing and planning never yield and can take seconds for
/// a long one, so then the runtime is first told to move other connections off this thread.
pub(crate) fn aside<T>(text_bytes: usize, work: impl FnOnce() -> T) -> T {
    /// Below this, planning costs less than the move.
    const LONG_BYTES: usize = 512;
    let can_move =
        || Handle::try_current().is_ok_and(|it| it.runtime_flavor() == RuntimeFlavor::MultiThread);
    if text_bytes >= LONG_BYTES && can_move() { block_in_place(work) } else { work() }
}

/// Computes `batches` within `headroom`, whoever asks for them.
pub(crate) fn within(headroom: Headroom, mut batches: Batches) -> Batches {
    stream::poll_fn(move |cx| headroom.over(|| batches.poll_next_unpin(cx))).boxed()
}

/// Awaits `work`, unless the `deadline` that `statement_timeout` set comes first.
pub(crate) async fn before<T>(
    deadline: Option<Instant>,
    work: impl Future<Output = Result<T>>,
) -> Result<T> {
    let Some(deadline) = deadline else { return work.await };
    // A timeout alone would never fire on work that is always ready.
    if Instant::now() < deadline
        && let Ok(result) = timeout_at(deadline, work).await
    {
        return result;
    }
    Err(timed_out())
}

/// The error of a statement that has run past `statement_timeout`.
pub(crate) fn timed_out() -> Error {
    Error::new(SqlState::QUERY_CANCELED, "canceling statement due to statement timeout")
}

/// Turns a panic in `work` into an error. The caller must discard what `work` was changing.
pub(crate) fn contain<T>(work: impl Future<Output = Result<T>>) -> impl Future<Output = Result<T>> {
    let caught = AssertUnwindSafe(work).catch_unwind();
    caught.map(|ended| ended.unwrap_or_else(|panic| Err(from_panic(&*panic))))
}

/// Turns a panic in `batches` into an error, and ends them for good at their first error.
pub(crate) fn contain_stream(batches: Batches) -> Batches {
    let advance = |mut batches: Batches| {
        contain(async move {
            crate::fault::bug("query-rows");
            Ok(batches.next().await.transpose()?.map(|batch| (batch, batches)))
        })
    };
    stream::try_unfold(batches, advance).fuse().boxed()
}

fn from_join(error: JoinError) -> Error {
    match error.try_into_panic() {
        Ok(panic) => from_panic(&*panic),
        Err(_) => Error::new(SqlState::ADMIN_SHUTDOWN, "the database is shutting down"),
    }
}

pub(crate) fn from_panic(panic: &(dyn Any + Send)) -> Error {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
    Error::internal(format!("the statement panicked: {text}"))
}

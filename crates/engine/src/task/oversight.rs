//! Holds a statement to its deadline and its memory, and lets it be cancelled while it is planned.

use std::future::poll_fn;
use std::sync::Arc;

use freshet_sql::supervision::{Headroom, Stop, stoppable};
use freshet_types::{Error, Result, SqlState};
use futures::{FutureExt, StreamExt, stream};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::task::block_in_place;
use tokio::time::{Instant, timeout_at};

use super::{Batches, contain};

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

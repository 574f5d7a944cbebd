//! Turns a panic into an error of the statement that caused it.

use std::any::Any;
use std::panic::AssertUnwindSafe;

use freshet_types::{Error, Result};
use futures::{FutureExt, StreamExt, stream};

use super::Batches;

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

pub(crate) fn from_panic(panic: &(dyn Any + Send)) -> Error {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
    Error::internal(format!("the statement panicked: {text}"))
}

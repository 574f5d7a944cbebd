//! How the engine ends a statement from within work that never yields: planning it, and computing
//! one batch.
//!
//! Both run through DataFusion, which has no place to pass anything along, so what is to be asked
//! is thread-local. Nothing is set while views and sources compute: whether one of their rows is
//! set aside must depend on the row alone.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use freshet_types::{Error, Result, SqlState};

thread_local! {
    static STOP: RefCell<Option<Arc<dyn Stop>>> = const { RefCell::new(None) };
    static HEADROOM: Cell<Option<Headroom>> = const { Cell::new(None) };
}

/// Is asked, again and again, whether planning may go on.
pub trait Stop {
    /// Fails if it may not.
    fn check(&self) -> Result<()>;
}

/// Does `work`, in which planning fails as soon as `stop` does.
pub fn stoppable<T>(stop: Arc<dyn Stop>, work: impl FnOnce() -> T) -> T {
    let mut outer = STOP.replace(Some(stop));
    let _restore = Finally(|| STOP.set(outer.take()));
    work()
}

/// Fails if the statement that this thread is planning is to end.
pub(crate) fn check_stop() -> Result<()> {
    STOP.with_borrow(|stop| stop.as_ref().map_or(Ok(()), |stop| stop.check()))
}

/// How full the process may be for a statement to compute large values.
#[derive(Clone, Copy, Debug)]
pub struct Headroom {
    /// Tells the bytes that the whole process has in use.
    pub allocated: fn() -> usize,
    /// The most of them.
    pub most: usize,
}

impl Headroom {
    /// Does `work`, in which making a large column fails if the process is too full.
    #[inline]
    pub fn over<T>(self, work: impl FnOnce() -> T) -> T {
        let outer = HEADROOM.replace(Some(self));
        let _restore = Finally(|| HEADROOM.set(outer));
        work()
    }

    /// Wraps `work`, which another thread is to do for this one, in the headroom that this one has.
    pub fn inherit<T>(work: impl FnOnce() -> T) -> impl FnOnce() -> T {
        let headroom = HEADROOM.get();
        move || if let Some(headroom) = headroom { headroom.over(work) } else { work() }
    }
}

/// Fails if this thread works for a statement, and the process has no room for `more` bytes.
pub(crate) fn check_headroom(more: usize) -> Result<()> {
    match HEADROOM.get() {
        Some(Headroom { allocated, most }) if allocated() + more > most => Err(too_full(most)),
        _ => Ok(()),
    }
}

#[cold]
fn too_full(most: usize) -> Error {
    Error::new(SqlState::OUT_OF_MEMORY, "out of memory for the values of this statement")
        .with_detail(format!(
            "Large values are computed only while the server holds less than {} MB, one and a half \
             times --memory.",
            most >> 20
        ))
        .with_hint("Compute fewer or smaller values at a time, or raise --memory.")
}

/// Runs when it is dropped, also in a panic.
struct Finally<F: FnMut()>(F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

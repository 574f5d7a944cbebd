//! One step of one view, as all of its threads share it.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use freshet_types::{Changes, Result, Workers};

use crate::operator::Context;
use crate::{Allowance, Rejections, Step};

/// Fewer rows than this take less time than waking the workers does.
const SHARED_ROWS: usize = 8_192;

/// Takes changes on towards the root, from whichever thread has them.
pub(super) type Sink<'a> = &'a mut (dyn FnMut(Changes) -> Result<()> + Send);

pub(super) struct Round<'a> {
    pub step: Step<'a>,
    pub allowance: Allowance,
    workers: &'a Workers,
    is_sharing: AtomicBool,
    rejections: Mutex<Rejections>,
}

impl<'a> Round<'a> {
    pub fn new(step: Step<'a>, workers: &'a Workers, allowance: Allowance) -> Self {
        let (is_sharing, rejections) = Default::default();
        Round { step, allowance, workers, is_sharing, rejections }
    }

    pub fn workers(&self) -> usize {
        self.workers.count()
    }

    /// Whether work on this many rows should go to the workers.
    ///
    /// Never from within shared work. That may hold a lock, and a worker that waits takes up other
    /// jobs, among them one that wants the same lock.
    pub fn is_worth_sharing(&self, rows: usize) -> bool {
        rows >= SHARED_ROWS && !self.is_sharing.load(Ordering::Relaxed)
    }

    /// Runs `work` on this thread, and keeps the rows that it sets aside.
    pub fn alone<R>(&self, work: impl FnOnce(&Context) -> Result<R>) -> Result<R> {
        let cx = Context::new(self.step, self.allowance);
        let result = work(&cx)?;
        self.keep(cx.rejections.into_inner());
        Ok(result)
    }

    /// Runs `work` on each item, on the workers. Results and rows set aside are in order of items.
    pub fn share<T: Send, R: Send>(
        &self,
        items: Vec<T>,
        work: impl Fn(T, &Context) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        self.is_sharing.store(true, Ordering::Relaxed);
        let outcomes = self.workers.map(items, |item| {
            let cx = Context::new(self.step, self.allowance);
            (work(item, &cx), cx.rejections.into_inner())
        });
        self.is_sharing.store(false, Ordering::Relaxed);
        let keep = |(result, rejections)| {
            self.keep(rejections);
            result
        };
        outcomes.into_iter().map(keep).collect()
    }

    /// Runs `work` on each item: on the workers if `rows` rows are worth it, else on this thread.
    pub fn map<T: Send, R: Send>(
        &self,
        rows: usize,
        items: Vec<T>,
        work: impl Fn(T, &Context) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        if self.is_worth_sharing(rows) {
            return self.share(items, work);
        }
        self.alone(|cx| items.into_iter().map(|item| work(item, cx)).collect())
    }

    pub fn into_rejections(self) -> Rejections {
        self.rejections.into_inner().unwrap_or_else(PoisonError::into_inner)
    }

    fn keep(&self, rejections: Rejections) {
        if !rejections.is_empty() {
            lock(&self.rejections).merge(rejections);
        }
    }
}

/// Counts the output that workers hold back while they share one wave.
pub(super) struct Held {
    bytes: AtomicUsize,
    limit: usize,
}

impl Held {
    pub fn new(round: &Round) -> Held {
        Held { bytes: AtomicUsize::new(0), limit: 2 * round.allowance.wave }
    }

    /// Counts `changes`, and returns whether they may be held.
    pub fn admits(&self, changes: &Changes) -> bool {
        self.bytes.fetch_add(changes.bytes(), Ordering::Relaxed);
        !self.is_full()
    }

    pub fn is_full(&self) -> bool {
        self.bytes.load(Ordering::Relaxed) > self.limit
    }
}

/// A panic fails the whole step, so nothing that it leaves behind a lock is used for long.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

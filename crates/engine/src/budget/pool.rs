//! A share of the budget that many draw on at once.
//!
//! Nobody waits for it, so whoever holds on to some stalls no one. Large holders cannot have all of
//! it either: those that can spill stop first, and the last eighth is for small ones alone. So a
//! big sort or an idle transaction never makes a short statement fail.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool, MemoryReservation};

/// A holder is small if it has at most one part in this many of the pool.
const SMALL: usize = 32;

/// A handle to a number of bytes.
#[derive(Clone, Debug)]
pub(crate) struct Pool {
    size: usize,
    used: Arc<AtomicUsize>,
}

/// What a holder does if it is refused.
#[derive(Clone, Copy)]
pub(crate) enum Need {
    /// It writes to disk instead.
    Spills,
    /// It fails.
    Fixed,
}

/// Bytes of a pool, which return to it when this is dropped.
pub(crate) struct Claim {
    pool: Pool,
    bytes: usize,
}

impl Pool {
    pub fn new(size: usize) -> Pool {
        Pool { size, used: Arc::default() }
    }

    /// How full a holder that is not small may make it.
    pub fn ceiling(&self, need: Need) -> usize {
        match need {
            Need::Spills => self.size / 8 * 5,
            Need::Fixed => self.size / 8 * 7,
        }
    }

    /// A claim to nothing yet.
    pub fn claim(&self) -> Claim {
        Claim { pool: self.clone(), bytes: 0 }
    }

    /// Takes `more` bytes for one that has `held`, if there is room.
    fn take(&self, held: usize, more: usize, need: Need) -> bool {
        let is_small = held.saturating_add(more) <= self.size / SMALL;
        let ceiling = if is_small { self.size } else { self.ceiling(need) };
        let grown = |used: usize| used.checked_add(more).filter(|&it| more == 0 || it <= ceiling);
        self.used.fetch_update(Relaxed, Relaxed, grown).is_ok()
    }

    fn give_back(&self, bytes: usize) {
        self.used.fetch_sub(bytes, Relaxed);
    }
}

impl Claim {
    pub fn pool(&self) -> &Pool {
        &self.pool
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Adds `more` bytes if there is room. Its holder has `elsewhere` in other claims.
    pub fn grow(&mut self, more: usize, elsewhere: usize, need: Need) -> bool {
        let fits = self.pool.take(self.bytes + elsewhere, more, need);
        self.bytes += if fits { more } else { 0 };
        fits
    }

    /// Gives back all past `bytes`.
    pub fn shrink_to(&mut self, bytes: usize) {
        let surplus = self.bytes.saturating_sub(bytes);
        if surplus > 0 {
            self.pool.give_back(surplus);
            self.bytes = bytes;
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

impl MemoryPool for Pool {
    fn name(&self) -> &str {
        "queries"
    }

    fn grow(&self, _: &MemoryReservation, more: usize) {
        self.used.fetch_add(more, Relaxed);
    }

    fn shrink(&self, _: &MemoryReservation, less: usize) {
        self.give_back(less);
    }

    fn try_grow(&self, reservation: &MemoryReservation, more: usize) -> Result<()> {
        let (operator, held) = (reservation.consumer(), reservation.size());
        if self.take(held, more, if operator.can_spill() { Need::Spills } else { Need::Fixed }) {
            return Ok(());
        }
        let (name, megabytes) = (operator.name(), held.saturating_add(more).div_ceil(super::MB));
        Err(DataFusionError::ResourcesExhausted(format!(
            "{name} needs {megabytes} MB. All queries share an eighth of --memory: {self}."
        )))
    }

    fn reserved(&self) -> usize {
        self.used.load(Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.size)
    }
}

impl fmt::Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} MB, of which {} are in use", self.size >> 20, self.reserved() >> 20)
    }
}

//! How large a source's batches may be, as the commit loop finds out.
//!
//! A batch commits whole, with its position. So where the views make much of each row, only smaller
//! batches can keep a commit within its share.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Until the views have seen some rows.
const FIRST_BYTES: usize = 256 << 10;

/// The bytes of one source's rows that make a step. Clones share it.
#[derive(Clone)]
pub(crate) struct Appetite(Arc<AtomicUsize>);

impl Default for Appetite {
    fn default() -> Appetite {
        Appetite(Arc::new(AtomicUsize::new(FIRST_BYTES)))
    }
}

impl Appetite {
    pub fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub fn set(&self, bytes: usize) {
        self.0.store(bytes, Relaxed);
    }
}

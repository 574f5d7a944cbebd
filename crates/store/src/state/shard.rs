//! Dividing an operator's keys among the workers. Nothing stored depends on it.

use std::hash::{BuildHasher, Hasher};

use foldhash::quality::FixedState;

/// One of several disjoint sets of keys.
#[derive(Clone, Copy, Debug)]
pub struct Shard {
    pub(super) index: usize,
    pub(super) count: usize,
    /// Where in a key the bytes that decide its shard begin, if they run to its end.
    pub(super) offset: Option<usize>,
}

impl Shard {
    /// Which of `count` shards `key` belongs to.
    #[inline]
    pub fn of(key: &[u8], count: usize) -> usize {
        if count == 1 {
            return 0;
        }
        let mut hasher = FixedState::default().build_hasher();
        hasher.write(key);
        ((u128::from(hasher.finish()) * count as u128) >> 64) as usize
    }

    #[inline]
    pub(super) fn may_hold(self, key: &[u8]) -> bool {
        let deciding = self.offset.and_then(|offset| key.get(offset..));
        deciding.is_none_or(|bytes| Shard::of(bytes, self.count) == self.index)
    }

    /// In how many caches a key lands when each shard reads a section whole.
    pub(super) fn copies(self) -> u64 {
        if self.offset.is_some() { 1 } else { self.count as u64 }
    }
}

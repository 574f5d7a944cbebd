//! A hash table that numbers keys which are kept elsewhere.
//!
//! A slot holds a key's hash beside its number. So a probe looks at a key only when it is all but
//! certain to be the right one, and growing looks at none. Slots are in order of hash, which makes
//! growing one sequential pass.

use std::hash::{BuildHasher, RandomState};
use std::hint::select_unpredictable;
use std::sync::LazyLock;

/// Random, so that nobody can prepare keys that collide. No result depends on them.
static SEEDS: LazyLock<[u64; 3]> = LazyLock::new(|| {
    let random = RandomState::new();
    [0, 1, 2].map(|seed| random.hash_one(seed))
});

/// A table of up to so many slots is kept sparse, which halves the probes for an absent key.
const SPARSE_SLOTS: usize = 1 << 14;

/// Numbers keys from zero, in the order in which they are first seen.
pub struct HashIndex {
    /// A hash in the upper half and a number plus one in the lower, or zero. Collisions move right.
    /// The length is zero or a power of two.
    slots: Vec<u64>,
    len: u32,
    seeds: [u64; 3],
}

impl Default for HashIndex {
    fn default() -> Self {
        HashIndex { slots: Vec::new(), len: 0, seeds: *SEEDS }
    }
}

impl HashIndex {
    /// The hash of a byte string.
    #[inline]
    pub fn hash(&self, key: &[u8]) -> u32 {
        let word = |bytes: &[u8; 8]| u64::from_le_bytes(*bytes);
        let half = |bytes: &[u8; 4]| u64::from(u32::from_le_bytes(*bytes));
        let mut state = self.seeds[0].rotate_left(key.len() as u32);
        let mut rest = key;
        while let (17.., [first, second, ..]) = (rest.len(), rest.as_chunks().0) {
            (state, rest) = (self.mix(state, word(first), word(second)), &rest[16..]);
        }
        // The two ends overlap, which covers every length without a loop.
        let (first, last) = if let Some(last) = key.last_chunk() {
            (rest.first_chunk().map_or(0, word), word(last))
        } else if let (Some(first), Some(last)) = (key.first_chunk(), key.last_chunk()) {
            (half(first), half(last))
        } else {
            (key.iter().fold(0, |all, &byte| all << 8 | u64::from(byte)), 0)
        };
        self.finish(self.mix(state, first, last) ^ key.len() as u64)
    }

    /// The hash of a key of fixed size.
    #[inline]
    pub(super) fn hash_words<const N: usize>(&self, key: &[u64; N]) -> u32 {
        let mix = |state, pair: &[u64]| self.mix(state, pair[0], pair.get(1).map_or(0, |it| *it));
        self.finish(key.chunks(2).fold(self.seeds[0], mix))
    }

    /// The number of the key with this `hash` for which `is_it` holds.
    #[inline]
    pub fn find(&self, hash: u32, is_it: impl Fn(u32) -> bool) -> Option<u32> {
        self.probe(hash, is_it).ok()
    }

    /// As [`find`](Self::find), but a key that is not found gets the next number.
    #[inline]
    pub fn number(&mut self, hash: u32, is_it: impl Fn(u32) -> bool) -> u32 {
        let eighths = if self.slots.len() <= SPARSE_SLOTS { 3 } else { 5 };
        if self.len as usize >= self.slots.len() / 8 * eighths {
            self.grow();
        }
        self.probe(hash, is_it).unwrap_or_else(|free| {
            self.len += 1;
            self.slots[free] = u64::from(hash) << 32 | u64::from(self.len);
            self.len - 1
        })
    }

    /// The number that a key with this `hash` most likely has, or else zero. It takes no branch
    /// that is hard to predict, so in a loop over many hashes their cache misses overlap.
    #[inline]
    pub fn guess(&self, hash: u32) -> u32 {
        let (home, mut number) = (self.home(hash), 0);
        if let Some(&[first, second]) = self.slots.get(home..home + 2) {
            for slot in [second, first] {
                number = select_unpredictable((slot >> 32) as u32 == hash, slot as u32, number);
            }
        }
        number.saturating_sub(1)
    }

    /// The memory held.
    pub fn memory(&self) -> usize {
        size_of_val(&self.slots[..])
    }

    /// The number of a key, or the free slot where it belongs.
    #[inline]
    fn probe(&self, hash: u32, is_it: impl Fn(u32) -> bool) -> Result<u32, usize> {
        let mut at = self.home(hash);
        while let Some(&slot @ 1..) = self.slots.get(at) {
            if (slot >> 32) as u32 == hash && is_it(slot as u32 - 1) {
                return Ok(slot as u32 - 1);
            }
            at = (at + 1) & (self.slots.len() - 1);
        }
        Err(at)
    }

    #[inline]
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.slots.len() as u64) >> 32) as usize
    }

    #[cold]
    fn grow(&mut self) {
        let larger = vec![0; (2 * self.slots.len()).max(16)];
        let mut old = std::mem::replace(&mut self.slots, larger);
        // Closing the gaps first spares a branch on each slot that goes either way.
        let mut taken = 0;
        for at in 0..old.len() {
            old[taken] = old[at];
            taken += usize::from(old[at] != 0);
        }
        for &slot in &old[..taken] {
            if let Err(free) = self.probe((slot >> 32) as u32, |_| false) {
                self.slots[free] = slot;
            }
        }
    }

    #[inline]
    fn mix(&self, state: u64, first: u64, second: u64) -> u64 {
        folded_product(first ^ state, second ^ self.seeds[1])
    }

    /// A second round, since after one, keys in arithmetic progression can still lie in runs.
    #[inline]
    fn finish(&self, state: u64) -> u32 {
        (folded_product(state, self.seeds[2] | 1) >> 32) as u32
    }
}

#[inline]
fn folded_product(left: u64, right: u64) -> u64 {
    let product = u128::from(left) * u128::from(right);
    product as u64 ^ (product >> 64) as u64
}

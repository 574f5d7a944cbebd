//! Looking for bytes eight at a time.
//!
//! Fields are mostly a few bytes long, and a call of `memchr` for each costs more than its search.
//! A [`Word`] is tested with plain arithmetic, which gives the [`Hits`] among its bytes.

use std::ops::BitOr;

/// The lowest bit of each byte.
const ONES: u64 = u64::MAX / 0xFF;

/// All bits but the highest of each byte.
const LOW: u64 = ONES * 0x7F;

/// Multiplying by this gathers the highest bit of each byte in the highest byte.
const GATHER: u64 = 0x0002_0408_1020_4081;

/// Eight bytes of input, the first of them lowest.
#[derive(Clone, Copy)]
pub struct Word(u64);

/// Some bytes of a word, each marked by its highest bit. Yields their indexes, in order.
pub struct Hits(u64);

impl Word {
    /// How many bytes it holds.
    pub const BYTES: usize = 8;

    /// The start of `bytes`. Past their end it holds 0xFF, which no ASCII byte matches.
    #[inline]
    pub fn first(bytes: &[u8]) -> Self {
        Self(match bytes.first_chunk() {
            Some(word) => u64::from_le_bytes(*word),
            None => bytes.iter().rfold(u64::MAX, |word, byte| word << 8 | u64::from(*byte)),
        })
    }

    /// The bytes that are `byte`.
    #[inline]
    pub fn equal(self, byte: u8) -> Hits {
        Self(self.0 ^ (ONES * u64::from(byte))).below(1)
    }

    /// The bytes that are less than `limit`, which is at most 0x80.
    #[inline]
    pub fn below(self, limit: u8) -> Hits {
        // The sum reaches a byte's highest bit from `limit` on, and never carries into the next.
        Hits(!(((self.0 & LOW) + ONES * u64::from(0x80 - limit)) | self.0 | LOW))
    }
}

impl Hits {
    /// A bit for each byte of the word, the first of them lowest.
    #[inline]
    pub fn bits(self) -> u64 {
        self.0.wrapping_mul(GATHER) >> 56
    }
}

impl BitOr for Hits {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Iterator for Hits {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let index = (self.0 != 0).then(|| self.0.trailing_zeros() as usize / 8)?;
        self.0 &= self.0 - 1;
        Some(index)
    }
}

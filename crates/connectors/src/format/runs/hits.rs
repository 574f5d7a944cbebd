//! The places of the bytes that give a line its shape, found 64 bytes at a time.

const BLOCK: usize = 64;

/// Multiplying eight bytes of 0 or 1 by this gathers them, as bits, in the highest byte.
const GATHER: u64 = 0x0102_0408_1020_4080;

/// Yields the place of each line feed, carriage return and `wanted` byte, in order.
pub(super) struct Hits<'a> {
    text: &'a [u8],
    wanted: [u8; 2],
    /// Where the block at hand begins, and a bit for each of its hits that is still to come.
    base: usize,
    mask: u64,
}

impl<'a> Hits<'a> {
    #[inline]
    pub(super) fn new(text: &'a [u8], wanted: [u8; 2]) -> Self {
        Self { text, wanted, base: 0, mask: mask(text, wanted) }
    }
}

impl Iterator for Hits<'_> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        while self.mask == 0 {
            self.base += BLOCK;
            self.mask = mask(self.text.get(self.base..)?, self.wanted);
        }
        let at = self.base + self.mask.trailing_zeros() as usize;
        self.mask &= self.mask - 1;
        Some(at)
    }
}

/// A bit for each hit in the first block of `text`.
#[inline(always)]
fn mask(text: &[u8], wanted: [u8; 2]) -> u64 {
    let Some(block) = text.first_chunk::<BLOCK>() else { return short_mask(text, wanted) };
    // In two steps, the comparisons are compiled to vector instructions.
    let mut flags = [0; BLOCK];
    for (flag, byte) in flags.iter_mut().zip(block) {
        *flag = u8::from(is_hit(*byte, wanted));
    }
    let bits = |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(GATHER) >> 56;
    flags.as_chunks().0.iter().enumerate().fold(0, |mask, (at, it)| mask | bits(it) << (8 * at))
}

#[cold]
fn short_mask(text: &[u8], wanted: [u8; 2]) -> u64 {
    text.iter().rfold(0, |mask, byte| mask << 1 | u64::from(is_hit(*byte, wanted)))
}

#[inline(always)]
fn is_hit(byte: u8, [one, other]: [u8; 2]) -> bool {
    (byte == one) | (byte == other) | (byte == b'\n') | (byte == b'\r')
}

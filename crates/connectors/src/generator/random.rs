//! Random choices that are a pure function of a seed, a row's number, and what is being chosen.
//!
//! The arithmetic is spelled out, since a stream must continue the same after an upgrade.

use std::ops::Range;

/// One of many sequences of rows.
#[derive(Clone, Copy)]
pub(super) struct Random(u64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(mix(seed))
    }

    /// 64 bits that are independent of those for any other `row` or `choice`.
    #[inline]
    pub fn bits(self, row: u64, choice: u64) -> u64 {
        mix(mix(self.0 ^ row).wrapping_add(choice))
    }

    /// A number in `range`, which must not be empty.
    #[inline]
    pub fn within(self, row: u64, choice: u64, range: Range<u64>) -> u64 {
        range.start + self.bits(row, choice) % (range.end - range.start)
    }
}

/// Appends `length` lower-case letters that follow from `bits`.
#[inline]
pub(super) fn letters(mut bits: u64, length: usize, out: &mut Vec<u8>) {
    let end = out.len() + length;
    while out.len() < end {
        bits = mix(bits);
        out.extend_from_slice(&eight_letters(bits));
    }
    out.truncate(end);
}

/// Turns each byte into `b'a' + byte * 26 / 256`, four to a multiplication.
#[inline]
fn eight_letters(bits: u64) -> [u8; 8] {
    const EVEN: u64 = 0x00FF_00FF_00FF_00FF;
    let (even, odd) = ((bits & EVEN) * 26, ((bits >> 8) & EVEN) * 26);
    ((((even >> 8) & EVEN) | (odd & !EVEN)) + u64::from_le_bytes([b'a'; 8])).to_le_bytes()
}

/// The SplitMix64 step.
#[inline]
fn mix(state: u64) -> u64 {
    let z = state.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let z = (z ^ (z >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    z ^ (z >> 31)
}

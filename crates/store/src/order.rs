//! Putting keys in order with few comparisons of whole keys.

use freshet_types::key;

/// The numbers below `count`, in the order of their keys. Equal keys come in no definite order.
pub(crate) fn ordered<'a>(count: usize, key: impl Fn(usize) -> &'a [u8]) -> Vec<u32> {
    let mut order: Vec<_> = (0..count as u32).collect();
    if !(0..count).map(&key).is_sorted() {
        key::sort(&mut order, |index| key(index as usize));
    }
    order
}

/// The eight bytes of `key` from `at` on, padded with zeros. Words never order against their keys.
#[inline]
pub(crate) fn word(key: &[u8], at: usize) -> u64 {
    let rest = key.get(at..).unwrap_or_default();
    match (rest.first_chunk(), key.last_chunk()) {
        (Some(bytes), _) => u64::from_be_bytes(*bytes),
        (None, Some(bytes)) => u64::from_be_bytes(*bytes).unbounded_shl(64 - 8 * rest.len() as u32),
        (None, None) => {
            let word = rest.iter().fold(0u64, |word, &byte| word << 8 | u64::from(byte));
            word.unbounded_shl(64 - 8 * rest.len() as u32)
        }
    }
}

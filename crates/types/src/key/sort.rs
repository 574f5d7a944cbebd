//! Sorting byte strings without going back to them for every comparison.
//!
//! Each string is read once for the seven bytes after those that all share, and these are sorted
//! as integers. Only strings that tie are read again, further on.

/// So few strings are simply compared.
const FEW: usize = 12;
/// The bytes of a string in one digit. The eighth tells how many there were, or that more follow.
const DIGIT_BYTES: usize = 7;

/// Orders `items` by the bytes that `key` gives for each. Equal ones come in no definite order.
pub fn sort<'a>(items: &mut [u32], key: impl Fn(u32) -> &'a [u8]) {
    if items.len() <= FEW {
        return items.sort_unstable_by_key(|&item| key(item));
    }
    let mut digits: Vec<(u64, u32)> = Vec::with_capacity(items.len());
    // Stretches of `items` that are equal in so many leading bytes.
    let mut unsorted = vec![(0..items.len(), 0)];
    while let Some((stretch, equal)) = unsorted.pop() {
        let (mut start, items) = (stretch.start, &mut items[stretch]);
        let equal = equal + shared_len(items.iter().map(|&item| &key(item)[equal..]));
        digits.clear();
        digits.extend(items.iter().map(|&item| (digit(&key(item)[equal..]), item)));
        digits.sort_unstable_by_key(|&(digit, _)| digit);
        items.iter_mut().zip(&digits).for_each(|(item, sorted)| *item = sorted.1);

        let first = start;
        for tied in digits.chunk_by(|a, b| a.0 == b.0) {
            let end = start + tied.len();
            match tied.len() {
                _ if usize::from(tied[0].0 as u8) <= DIGIT_BYTES => {}
                1 => {}
                ..=FEW => items[start - first..end - first].sort_unstable_by_key(|&it| key(it)),
                _ => unsorted.push((start..end, equal + DIGIT_BYTES)),
            }
            start = end;
        }
    }
}

/// How many leading bytes all `strings` have in common.
pub fn shared_len<'a>(mut strings: impl Iterator<Item = &'a [u8]>) -> usize {
    let mut shared = strings.next().unwrap_or_default();
    while !shared.is_empty()
        && let Some(string) = strings.next()
    {
        if !string.starts_with(shared) {
            shared = &shared[..shared.iter().zip(string).take_while(|(a, b)| a == b).count()];
        }
    }
    shared.len()
}

#[inline]
fn digit(string: &[u8]) -> u64 {
    match string.first_chunk() {
        Some(bytes) => u64::from_be_bytes(*bytes) | 0xff,
        None => (0..).zip(string).fold(string.len() as u64, |digit, (place, &byte)| {
            digit | u64::from(byte) << (56 - 8 * place)
        }),
    }
}

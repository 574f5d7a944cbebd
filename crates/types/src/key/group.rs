//! Numbering the distinct rows of some columns, and encoding the key of each only once.
//!
//! Rows go through in blocks, one short loop after the other: turn them into [words](super::words),
//! hash those, and try the likeliest group of each. None of that branches on the data. Only the
//! rows that are left, mostly those of new groups, are then looked up one by one.

use arrow::array::ArrayRef;

use super::HashIndex;
use super::encode::RowEncoder;
use super::words::Lane;
use crate::column::Column;
use crate::{Packed, Result};

/// The rows whose words and hashes stay in the first-level cache.
const BLOCK: usize = 256;

/// Numbers groups from zero, in order of their first rows. Rows are in one group if their keys are
/// equal.
#[derive(Default)]
pub struct Grouper {
    index: HashIndex,
    keys: Packed,
    /// The words of each group. They mean nothing for an odd one.
    words: Vec<u64>,
    /// The groups that go by their keys.
    odd: GroupSet,
}

/// A bit for each group, up to the last that is in the set.
#[derive(Default)]
struct GroupSet(Vec<u64>);

impl GroupSet {
    #[inline]
    fn has(&self, group: u32) -> bool {
        self.0.get(group as usize / 64).is_some_and(|bits| bits >> (group % 64) & 1 == 1)
    }

    fn insert(&mut self, group: u32) {
        let word = group as usize / 64;
        self.0.resize(self.0.len().max(word + 1), 0);
        self.0[word] |= 1 << (group % 64);
    }
}

/// The groups of one batch.
#[derive(Debug, Default)]
pub struct Grouped {
    /// The group of each row.
    pub of_row: Vec<u32>,
    /// The first row of each group that no earlier batch had.
    pub first_rows: Vec<u32>,
}

impl Grouper {
    /// Groups the `rows` rows of `columns`, which must have the same types in every call.
    pub fn add(&mut self, columns: &[ArrayRef], rows: usize) -> Result<Grouped> {
        let columns = Column::open_all(columns, rows)?;
        let encoder = RowEncoder::new(&columns);
        let mut grouped = Grouped { of_row: vec![0; rows], first_rows: Vec::new() };
        match Lane::all(&columns) {
            Some((_, 0)) if rows > 0 && self.keys.is_empty() => {
                self.keys.push(&[]);
                grouped.first_rows.push(0);
            }
            Some((_, 0)) => {}
            Some((lanes, 1)) => self.number::<1>(lanes, &encoder, &mut grouped),
            Some((lanes, 2)) => self.number::<2>(lanes, &encoder, &mut grouped),
            Some((lanes, 3)) => self.number::<3>(lanes, &encoder, &mut grouped),
            Some((lanes, 4)) => self.number::<4>(lanes, &encoder, &mut grouped),
            Some((lanes, 5 | 6)) => self.number::<6>(lanes, &encoder, &mut grouped),
            _ => self.number::<1>(Vec::new(), &encoder, &mut grouped),
        }
        Ok(grouped)
    }

    /// The key of each group.
    pub fn keys(&self) -> &Packed {
        &self.keys
    }

    /// The key of each group, without the means to find it again.
    pub fn into_keys(self) -> Packed {
        self.keys
    }

    /// The memory in use.
    pub fn memory(&self) -> usize {
        self.index.memory()
            + self.keys.byte_len()
            + self.keys.len() * size_of::<usize>()
            + size_of_val(&self.words[..])
    }

    /// Without `lanes`, every row is odd.
    fn number<const N: usize>(
        &mut self,
        mut lanes: Vec<Lane>,
        encoder: &RowEncoder,
        Grouped { of_row, first_rows }: &mut Grouped,
    ) {
        let mut words = vec![[0; N]; of_row.len().min(BLOCK)];
        let (mut hashes, mut left, mut odd_keys) = ([0; BLOCK], [0; BLOCK], Packed::new());
        for (first, groups) in (0..).step_by(BLOCK).zip(of_row.chunks_mut(BLOCK)) {
            let (words, hashes) = (&mut words[..groups.len()], &mut hashes[..groups.len()]);
            let odd = &mut [lanes.is_empty(); BLOCK][..groups.len()];
            lanes.iter_mut().for_each(|lane| lane.fill(first, words, odd));
            hashes.iter_mut().zip(&*words).for_each(|(hash, it)| *hash = self.index.hash_words(it));
            odd_keys.clear();
            if odd.contains(&true) {
                for row in (0..groups.len()).filter(|&row| odd[row]) {
                    odd_keys.push_with(|out| encoder.append(first + row, out));
                    hashes[row] = self.index.hash(odd_keys.get(odd_keys.len() - 1));
                }
            }

            groups.iter_mut().zip(&*hashes).for_each(|(it, &hash)| *it = self.index.guess(hash));
            let (known, mut missed) = (self.words.as_chunks::<N>().0, 0);
            // The shorter a loop, the more of its cache misses overlap.
            let guessed = groups.iter().filter_map(|&group| known.get(group as usize));
            std::hint::black_box(guessed.fold(0, |bits, known| bits | known[0]));
            for (row, &group) in groups.iter().enumerate() {
                let is_right = known.get(group as usize).is_some_and(|known| {
                    same(known, &words[row]) & !self.odd.has(group) & !odd[row]
                });
                left[missed] = row as u16;
                missed += usize::from(!is_right);
            }

            let mut odd_keys = odd_keys.iter();
            for row in left[..missed].iter().map(|&row| usize::from(row)) {
                let key = if odd[row] { odd_keys.next() } else { None };
                let known = self.words.as_chunks::<N>().0;
                groups[row] = self.index.number(hashes[row], |group| match key {
                    Some(key) => self.keys.get(group as usize) == key,
                    None => same(&known[group as usize], &words[row]) && !self.odd.has(group),
                });
                if groups[row] as usize == self.keys.len() {
                    match key {
                        Some(key) => self.keys.push(key),
                        None => self.keys.push_with(|out| encoder.append(first + row, out)),
                    }
                    self.words.extend_from_slice(&words[row]);
                    if odd[row] {
                        self.odd.insert(groups[row]);
                    }
                    first_rows.push((first + row) as u32);
                }
            }
        }
    }
}

#[inline]
fn same<const N: usize>(left: &[u64; N], right: &[u64; N]) -> bool {
    left.iter().zip(right).fold(0, |bits, (left, right)| bits | left ^ right) == 0
}

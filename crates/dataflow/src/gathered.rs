//! The rows of a batch, gathered by section and key without comparing keys for order.

use freshet_store::ByteMap;
use freshet_types::Packed;

/// Groups of rows. Sections ascend; within one, groups and their rows come as first seen.
#[derive(Default)]
pub(crate) struct Gathered {
    /// The section of each group.
    pub sections: Vec<i64>,
    /// The rows, one group after the other.
    pub rows: Vec<u32>,
    /// Where each group ends in `rows`.
    pub ends: Vec<u32>,
}

impl Gathered {
    /// Groups the given `rows` by their `keys`, and by their `sections` unless all are in 0.
    pub fn new(keys: &Packed, sections: Option<&[i64]>, mut rows: Vec<u32>) -> Gathered {
        let section = |row: &u32| sections.map_or(0, |sections| sections[*row as usize]);
        if sections.is_some() {
            rows.sort_by_key(section);
        }
        let (mut gathered, mut groups) = (Gathered::default(), Vec::with_capacity(rows.len()));
        for run in rows.chunk_by(|row, next| section(row) == section(next)) {
            let (first, mut seen) = (gathered.sections.len(), ByteMap::default());
            let keys = run.iter().map(|&row| keys.get(row as usize));
            seen.intern_all(keys, |number| groups.push(first + number as usize));
            gathered.sections.resize(first + seen.len(), section(&run[0]));
        }

        // A counting sort, in which each group's cursor goes from its start to its end.
        gathered.ends = vec![0; gathered.sections.len()];
        groups.iter().for_each(|&group| gathered.ends[group] += 1);
        gathered.ends.iter_mut().fold(0, |start, size| start + std::mem::replace(size, start));
        gathered.rows = vec![0; rows.len()];
        for (row, group) in rows.into_iter().zip(groups) {
            gathered.rows[gathered.ends[group] as usize] = row;
            gathered.ends[group] += 1;
        }
        gathered
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Where the rows of a group are in `rows`.
    #[inline]
    pub fn span(&self, group: usize) -> std::ops::Range<usize> {
        group.checked_sub(1).map_or(0, |last| self.ends[last]) as usize..self.ends[group] as usize
    }

    /// The rows of a group.
    #[inline]
    pub fn members(&self, group: usize) -> &[u32] {
        &self.rows[self.span(group)]
    }
}

/// Calls `visit` for each of `rows` that equals an earlier one, with the first such and then itself.
pub(crate) fn for_each_repeat(rows: &Packed, mut visit: impl FnMut(usize, usize)) {
    let (mut firsts, mut row) = (Vec::new(), 0);
    ByteMap::default().intern_all(rows.iter(), |number| {
        match firsts.get(number as usize) {
            Some(&first) => visit(first, row),
            None => firsts.push(row),
        }
        row += 1;
    });
}

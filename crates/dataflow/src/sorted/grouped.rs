//! The rows of a batch, gathered by section and key without comparing keys for order.

use freshet_store::ByteMap;
use freshet_types::Packed;

/// Groups of rows. Sections ascend; within one, groups and their rows come as first seen.
#[derive(Default)]
pub(crate) struct Grouped {
    /// The section of each group.
    pub sections: Vec<i64>,
    /// The rows, one group after the other.
    pub rows: Vec<u32>,
    /// Where each group ends in `rows`.
    pub ends: Vec<u32>,
}

impl Grouped {
    /// Groups the given `rows` by their `keys`, and by their `sections` unless all are in 0.
    pub fn new(keys: &Packed, sections: Option<&[i64]>, mut rows: Vec<u32>) -> Grouped {
        let section = |row: &u32| sections.map_or(0, |sections| sections[*row as usize]);
        if sections.is_some() {
            rows.sort_by_key(section);
        }
        let (mut grouped, mut groups) = (Grouped::default(), Vec::with_capacity(rows.len()));
        for run in rows.chunk_by(|row, next| section(row) == section(next)) {
            let (first, mut seen) = (grouped.sections.len(), ByteMap::default());
            let keys = run.iter().map(|&row| keys.get(row as usize));
            seen.intern_all(keys, |number| groups.push(first + number as usize));
            grouped.sections.resize(first + seen.len(), section(&run[0]));
        }

        // A counting sort, in which each group's cursor goes from its start to its end.
        grouped.ends = vec![0; grouped.sections.len()];
        groups.iter().for_each(|&group| grouped.ends[group] += 1);
        grouped.ends.iter_mut().fold(0, |start, size| start + std::mem::replace(size, start));
        grouped.rows = vec![0; rows.len()];
        for (row, group) in rows.into_iter().zip(groups) {
            grouped.rows[grouped.ends[group] as usize] = row;
            grouped.ends[group] += 1;
        }
        grouped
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

//! One batch of changes to one side of a symmetric join, gathered by join key.

use arrow::array::Array;
use freshet_types::{Packed, Result};

use super::matching::Keyed;
use super::pages::Record;
use crate::encoding::{encode_rows, micros};
use crate::gathered::{Gathered, for_each_repeat};

pub(super) struct Delta {
    pub keyed: Keyed,
    /// The encoding of each row.
    pub rows: Packed,
    /// The weight of each row. Once netted, that of all its copies if it is the first, and else 0.
    pub copies: Vec<i64>,
    /// For each row, how many rows of the other side it has been found to match.
    pub matches: Vec<i64>,
    /// The rows to store. One that can match nothing, now or later, is not among them.
    pub groups: Gathered,
}

impl Delta {
    /// Where time frees rows, `timed` has the column of that time and how much of it is a section.
    pub fn new(keyed: Keyed, timed: Option<(usize, i64)>, is_netted: bool) -> Result<Delta> {
        let (changes, count) = (&keyed.changes, keyed.changes.len());
        let rows = encode_rows(changes.rows().columns(), count)?;
        let mut copies = changes.weights().map_or_else(|| vec![1; count], Vec::from);
        if is_netted {
            for_each_repeat(&rows, |first, row| copies[first] += std::mem::take(&mut copies[row]));
        }

        let (mut stored, mut sections): (Vec<u32>, _) = ((0..count as u32).collect(), None);
        stored.retain(|&row| copies[row as usize] != 0 && keyed.can_match(row as usize));
        if let Some((column, granule)) = timed {
            let times = micros(changes.rows().column(column))?;
            stored.retain(|&row| times.is_valid(row as usize));
            sections = Some(Vec::from_iter(times.values().iter().map(|t| t.div_euclid(granule))));
        }
        let groups = Gathered::new(&keyed.keys, sections.as_deref(), stored);
        Ok(Delta { keyed, rows, copies, matches: vec![0; count], groups })
    }

    /// The join key of a group.
    #[inline]
    pub fn key(&self, group: usize) -> &[u8] {
        self.keyed.keys.get(self.groups.members(group)[0] as usize)
    }

    /// The section and the join key of each group.
    pub fn keys(&self) -> impl Iterator<Item = (i64, &[u8])> {
        self.groups.sections.iter().enumerate().map(|(group, &section)| (section, self.key(group)))
    }

    /// A row, with its weight for its copies.
    #[inline]
    pub fn record(&self, row: u32) -> Record<'_> {
        let row = row as usize;
        Record { copies: self.copies[row], matches: self.matches[row], row: self.rows.get(row) }
    }
}

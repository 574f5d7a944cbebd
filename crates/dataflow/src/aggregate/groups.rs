//! The distinct groups of one batch.

use std::rc::Rc;

use arrow::array::{Array, ArrayRef};
use freshet_types::key::{Grouped, Grouper};
use freshet_types::{Packed, Result};

use crate::encoding::{micros, stored};

/// Groups, numbered from zero in order of their first rows.
#[derive(Clone)]
pub(super) struct Groups {
    pub keys: Rc<Packed>,
    /// The group of each row.
    pub of_row: Vec<u32>,
    /// The first row of each group.
    pub first_rows: Vec<u32>,
    /// The section of the state that each group is in.
    pub sections: Vec<i64>,
}

impl Groups {
    /// Groups `rows` by `columns`, of which number `window` holds a window bound.
    pub fn new(columns: &[ArrayRef], rows: usize, window: Option<usize>) -> Result<Groups> {
        let mut grouper = Grouper::default();
        let Grouped { of_row, first_rows } = grouper.add(&stored(columns)?, rows)?;
        let sections = sections(window.map(|window| &columns[window]), &first_rows)?;
        Ok(Groups { keys: Rc::new(grouper.into_keys()), of_row, first_rows, sections })
    }

    /// A group in `section` for each of `keys`, which all differ, with one row each.
    pub fn of_keys(keys: Packed, section: i64) -> Groups {
        let of_row: Vec<_> = (0..keys.len() as u32).collect();
        let (first_rows, sections) = (of_row.clone(), vec![section; keys.len()]);
        Groups { keys: Rc::new(keys), of_row, first_rows, sections }
    }

    /// The section and key of each group.
    pub fn iter(&self) -> impl Iterator<Item = (i64, &[u8])> {
        self.sections.iter().copied().zip(self.keys.iter())
    }
}

/// The section of each of `rows`: its value of `bounds`, or zero.
pub(super) fn sections(bounds: Option<&ArrayRef>, rows: &[u32]) -> Result<Vec<i64>> {
    let Some(bounds) = bounds.map(micros).transpose()? else { return Ok(vec![0; rows.len()]) };
    let section = |row: usize| if bounds.is_valid(row) { bounds.value(row) } else { 0 };
    Ok(rows.iter().map(|&row| section(row as usize)).collect())
}

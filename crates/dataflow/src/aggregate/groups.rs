//! The distinct groups of one batch.

use std::rc::Rc;

use arrow::array::ArrayRef;
use freshet_store::ByteMap;
use freshet_types::{Packed, Result};

use crate::encoding::{encode_keys, micros};

/// Groups, numbered from zero in order of their first rows.
#[derive(Clone)]
pub(super) struct Groups {
    pub keys: Rc<ByteMap>,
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
        // Without columns, all rows are in the group of the first.
        if columns.is_empty() && rows > 1 {
            return Ok(Groups { of_row: vec![0; rows], ..Groups::new(columns, 1, window)? });
        }
        let (mut keys, mut first_rows) = (ByteMap::default(), Vec::new());
        let encoded = encode_keys(columns, rows)?;
        let number = |(row, key): (usize, &[u8])| {
            let group = keys.intern(key);
            if group as usize == first_rows.len() {
                first_rows.push(row as u32);
            }
            group
        };
        let of_row = encoded.iter().enumerate().map(number).collect();
        let sections = match window {
            None => vec![0; keys.len()],
            Some(window) => {
                let bounds = micros(&columns[window])?;
                first_rows.iter().map(|&row| bounds.value(row as usize)).collect()
            }
        };
        Ok(Groups { keys: Rc::new(keys), of_row, first_rows, sections })
    }

    /// A group in `section` for each of `keys`, which all differ, with one row each.
    pub fn of_keys(keys: &Packed, section: i64) -> Groups {
        let mut numbered = ByteMap::default();
        let of_row: Vec<_> = keys.iter().map(|key| numbered.intern(key)).collect();
        let (first_rows, sections) = (of_row.clone(), vec![section; keys.len()]);
        Groups { keys: Rc::new(numbered), of_row, first_rows, sections }
    }

    /// The section and key of each group.
    pub fn iter(&self) -> impl Iterator<Item = (i64, &[u8])> {
        self.sections.iter().copied().zip(self.keys.keys())
    }
}

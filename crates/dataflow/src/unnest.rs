//! `unnest`: a row for each element of a row's arrays. Keeps no state.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, UInt32Array, new_null_array};
use arrow::compute::take;
use arrow::datatypes::SchemaRef;
use freshet_sql::stream::Unnest;
use freshet_types::{Changes, Error, Result};

use crate::encoding::fit;
use crate::operator::{Context, Emit, Transform};
use crate::piece::{piece_rows, widest_row};

pub(crate) struct Flatten {
    pub spec: Unnest,
    pub schema: SchemaRef,
}

impl Transform for Flatten {
    fn apply(&self, changes: Changes, _: &Context, emit: Emit) -> Result<()> {
        let columns = changes.rows().columns();
        let lists = self.spec.arrays.iter().map(|&column| columns[column].as_list_opt::<i32>());
        let lists: Vec<_> =
            lists.collect::<Option<_>>().ok_or_else(|| Error::internal("unnest of no array"))?;
        // Repeating the arrays for each of their elements would take quadratic space.
        let others: Vec<_> =
            (0..columns.len()).filter(|it| !self.spec.arrays.contains(it)).collect();
        let others = changes.rows().project(&others)?;
        let others = changes.with_columns(others.schema_ref(), others.columns().to_vec())?;

        let at_once = piece_rows(widest_row(others.rows().columns()));
        let length = |row: usize| lists.iter().map(|list| elements(list, row).len()).max();
        let (mut rows, mut nths) = (Vec::new(), Vec::new());
        let mut run = match lists[..] {
            [list] if self.is_dense(list) => Some((list, list.value_offsets()[0] as usize)),
            _ => None,
        };
        let mut flush = |rows: &mut Vec<u32>,
                         nths: &mut Vec<u32>,
                         run: &mut Option<(&ListArray, usize)>| {
            let flat = match run {
                Some((list, start)) => {
                    *start += rows.len();
                    vec![list.values().slice(*start - rows.len(), rows.len())]
                }
                None => lists.iter().map(|list| pick(list, rows, nths)).collect::<Result<_>>()?,
            };
            let piece = self.output(&others.take(rows)?, flat)?;
            rows.clear();
            nths.clear();
            emit(piece)
        };
        for row in 0..changes.len() {
            let mut left = 0..length(row).unwrap_or(0).max(self.spec.keeps_empty.into());
            while !left.is_empty() {
                let count = left.len().min(at_once - rows.len());
                rows.resize(rows.len() + count, row as u32);
                if run.is_none() {
                    nths.extend(left.start as u32..(left.start + count) as u32);
                }
                left.start += count;
                if rows.len() == at_once {
                    flush(&mut rows, &mut nths, &mut run)?;
                }
            }
        }
        if rows.is_empty() { Ok(()) } else { flush(&mut rows, &mut nths, &mut run) }
    }
}

impl Flatten {
    /// Whether the output is exactly the elements of `list` as they lie, so that none is copied.
    fn is_dense(&self, list: &ListArray) -> bool {
        list.offsets().lengths().enumerate().all(|(row, length)| match length {
            0 => !self.spec.keeps_empty,
            _ => list.is_valid(row),
        })
    }

    /// Puts the `flat` columns back among the `others`.
    fn output(&self, others: &Changes, flat: Vec<ArrayRef>) -> Result<Changes> {
        let mut flat: Vec<_> = self.spec.arrays.iter().zip(flat).collect();
        flat.sort_by_key(|(column, _)| *column);
        let mut columns = others.rows().columns().to_vec();
        flat.into_iter().for_each(|(&column, values)| columns.insert(column, values));
        others.with_columns(&self.schema, fit(columns, &self.schema)?)
    }
}

/// Element `nths[i]` of row `rows[i]`, or NULL if it has not so many.
fn pick(list: &ListArray, rows: &[u32], nths: &[u32]) -> Result<ArrayRef> {
    if list.values().is_empty() {
        return Ok(new_null_array(&list.value_type(), rows.len()));
    }
    let element = |(&row, &nth): (&u32, &u32)| elements(list, row as usize).nth(nth as usize);
    let indices: UInt32Array = rows.iter().zip(nths).map(element).collect();
    Ok(take(list.values(), &indices, None)?)
}

/// Where the elements of a row are among those of all rows.
fn elements(list: &ListArray, row: usize) -> Range<u32> {
    let offsets = list.value_offsets();
    if list.is_valid(row) { offsets[row] as u32..offsets[row + 1] as u32 } else { 0..0 }
}

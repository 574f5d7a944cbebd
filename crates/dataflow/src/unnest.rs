//! `unnest`: a row for each element of a row's arrays. Keeps no state.

use std::ops::Range;

use arrow::array::{Array, AsArray, ListArray, UInt32Array, new_null_array};
use arrow::compute::take;
use arrow::datatypes::SchemaRef;
use freshet_sql::stream::Unnest;
use freshet_types::{Changes, Error, Result};

use crate::encoding::fit;
use crate::operator::{Context, Emit, Operator, PIECE_ROWS};

pub(crate) struct Flatten {
    pub spec: Unnest,
    pub schema: SchemaRef,
}

impl Operator for Flatten {
    fn push(&mut self, _: usize, changes: Changes, _: &Context, emit: Emit) -> Result<()> {
        let columns = changes.rows().columns();
        let lists = self.spec.arrays.iter().map(|&column| columns[column].as_list_opt::<i32>());
        let lists: Vec<_> =
            lists.collect::<Option<_>>().ok_or_else(|| Error::internal("unnest of no array"))?;
        // Repeating the arrays for each of their elements would take quadratic space.
        let mut others = columns.to_vec();
        for &column in &self.spec.arrays {
            others[column] = new_null_array(self.schema.field(column).data_type(), changes.len());
        }
        let others = changes.with_columns(&self.schema, others)?;

        let mut all = (0..changes.len()).flat_map(|row| {
            let longest = lists.iter().map(|list| elements(list, row).len()).max().unwrap_or(0);
            (0..longest.max(self.spec.keeps_empty.into())).map(move |nth| (row as u32, nth))
        });
        loop {
            let (rows, nths): (Vec<u32>, Vec<usize>) = all.by_ref().take(PIECE_ROWS).unzip();
            if rows.is_empty() {
                return Ok(());
            }
            let piece = others.take(&rows)?;
            let mut columns = piece.rows().columns().to_vec();
            for (&column, list) in self.spec.arrays.iter().zip(&lists) {
                let element = |(&row, &nth)| elements(list, row as usize).nth(nth);
                if !list.values().is_empty() {
                    let indices: UInt32Array = rows.iter().zip(&nths).map(element).collect();
                    columns[column] = take(list.values(), &indices, None)?;
                }
            }
            emit(piece.with_columns(&self.schema, fit(columns, &self.schema)?)?)?;
        }
    }
}

/// Where the elements of a row are among those of all rows.
fn elements(list: &ListArray, row: usize) -> Range<u32> {
    let offsets = list.value_offsets();
    if list.is_valid(row) { offsets[row] as u32..offsets[row + 1] as u32 } else { 0..0 }
}

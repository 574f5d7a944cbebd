//! Computes a monotone function of a column, such as a rounded time, for only a few of its rows.
//!
//! The range of the column is divided into cells, and the function is computed at their edges. Where
//! a cell's two edges agree, every row within it has that value. The rows in the cells that hold a
//! step are computed one by one. A chunk spans a short time, so most hold no step at all.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, UInt32Array};
use arrow::compute::{cast, take};
use arrow::datatypes::{DataType, Field, Int64Type, Schema};
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::aggregates::group_values::new_group_values;
use datafusion::physical_plan::aggregates::order::GroupOrdering;
use freshet_sql::from_datafusion;
use freshet_types::Result;

use super::columns::Coded;

/// There is at most one cell for this many rows.
const ROWS_PER_CELL: usize = 64;
/// At most one cell in this many may hold a step.
const CELLS_PER_STEP: usize = 4;
/// Fewer rows leave too few cells, and more might need more codes than there are.
const ROWS: std::ops::RangeInclusive<usize> = 1024..=32_768;
/// In place of the code of a cell that holds a step.
const STEP: u16 = u16::MAX;

/// The least and greatest of `values`, if there are any.
pub(super) fn bounds<T: Copy + Ord>(values: &[T]) -> Option<(T, T)> {
    let widen = |(least, greatest): (T, T), &value| (least.min(value), greatest.max(value));
    values.first().map(|&first| values.iter().fold((first, first), widen))
}

/// `function(column)`, unless it has too many steps for this to pay.
pub(super) fn find(
    column: &ArrayRef,
    function: impl Fn(ArrayRef) -> Result<ArrayRef>,
) -> Result<Option<Coded>> {
    if !ROWS.contains(&column.len()) || column.null_count() > 0 {
        return Ok(None);
    }
    let values = cast(column, &DataType::Int64)?;
    let values = values.as_primitive::<Int64Type>().values();
    let Some((least, greatest)) = bounds(values) else { return Ok(None) };
    let at = |points: Vec<i64>| function(cast(&Int64Array::from(points), column.data_type())?);

    let ends = at(vec![least, greatest])?;
    if *ends.slice(0, 1) == *ends.slice(1, 1) {
        return Ok(Some(Coded::try_new(vec![0; values.len()].into(), ends.slice(0, 1))?));
    }

    let span = greatest.abs_diff(least);
    let shift = u64::BITS - (span / (values.len() / ROWS_PER_CELL) as u64).leading_zeros();
    let edges = (0..=span >> shift).map(|cell| least.wrapping_add_unsigned(cell << shift));
    let edges = at(edges.chain([greatest]).collect())?;

    let schema = Schema::new(vec![Field::new("", edges.data_type().clone(), true)]);
    let mut entries =
        new_group_values(Arc::new(schema), &GroupOrdering::None).map_err(from_datafusion)?;
    let mut found = Vec::new();
    entries.intern(&[edges], &mut found).map_err(from_datafusion)?;
    let code = |edges: &[usize]| if edges[0] == edges[1] { edges[0] as u16 } else { STEP };
    let cells: Vec<_> = found.windows(2).map(code).collect();
    if cells.iter().filter(|&&code| code == STEP).count() * CELLS_PER_STEP > cells.len() {
        return Ok(None);
    }

    let cell = |value: &i64| cells[(value.wrapping_sub(least) as u64 >> shift) as usize];
    let mut codes: Vec<_> = values.iter().map(cell).collect();
    let near_steps = (0..).zip(&codes).filter_map(|(row, &code)| (code == STEP).then_some(row));
    let near_steps = UInt32Array::from_iter_values(near_steps);
    let exact = function(take(column, &near_steps, None)?)?;
    entries.intern(&[exact], &mut found).map_err(from_datafusion)?;
    for (&row, &code) in near_steps.values().iter().zip(&found) {
        codes[row as usize] = code as u16;
    }
    let entries = entries.emit(EmitTo::All).map_err(from_datafusion)?.swap_remove(0);
    Ok(Some(Coded::try_new(codes.into(), entries)?))
}

//! Finding and picking the elements of a column of arrays, for the kernels that work on them.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, ListArray, UInt32Array};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{interleave, take};
use arrow::datatypes::Field;
use freshet_types::Result;

use crate::postgres::room::{check_column, check_elements, check_value};

/// A column of arrays whose elements `pick(row, picks)` chooses, as (source, index) pairs.
pub fn gather(
    sources: &[&ArrayRef],
    rows: usize,
    nulls: Option<NullBuffer>,
    pick: impl Fn(usize, &mut Vec<(usize, usize)>),
) -> Result<ArrayRef> {
    let offsets: Option<Vec<_>> = sources.iter().map(|source| byte_offsets(source)).collect();
    let (mut picks, mut bytes) = (Vec::new(), 0);
    let lengths = (0..rows).map(|row| {
        let before = picks.len();
        if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
            pick(row, &mut picks);
        }
        check_elements(picks.len() - before, picks.len())?;
        if let Some(offsets) = &offsets {
            let size = |&(from, at): &(usize, usize)| offsets[from][at + 1] - offsets[from][at];
            let own = picks[before..].iter().map(|pick| size(pick) as usize).sum();
            bytes += own;
            check_value(own).and(check_column(bytes))?;
        }
        Ok(picks.len() - before)
    });
    let offsets = OffsetBuffer::from_lengths(lengths.collect::<Result<Vec<_>>>()?);
    let sources: Vec<&dyn Array> = sources.iter().map(|source| source.as_ref()).collect();
    let elements = interleave(&sources, &picks)?;
    let item = Arc::new(Field::new_list_field(elements.data_type().clone(), true));
    Ok(Arc::new(ListArray::try_new(item, offsets, elements, nulls)?))
}

/// Where each value starts, in a column of text or byte strings.
pub fn byte_offsets(column: &ArrayRef) -> Option<&[i32]> {
    let of_text = column.as_string_opt::<i32>().map(|it| it.value_offsets());
    of_text.or_else(|| Some(column.as_binary_opt::<i32>()?.value_offsets()))
}

/// Converts the elements of a column of arrays. A slice of a column still holds the elements of the
/// other rows, which must not be the cause of an error, so they are left out first.
pub fn map_elements(
    input: &ArrayRef,
    convert: impl Fn(&ArrayRef) -> Result<ArrayRef>,
) -> Result<ArrayRef> {
    let own = take(input, &UInt32Array::from_iter_values(0..input.len() as u32), None)?;
    let (_, offsets, elements, nulls) = own.as_list::<i32>().clone().into_parts();
    let elements = convert(&elements)?;
    let item = Arc::new(Field::new_list_field(elements.data_type().clone(), true));
    Ok(Arc::new(ListArray::try_new(item, offsets, elements, nulls)?))
}

/// Where the elements of a row are among those of its column; nowhere if it is NULL.
pub fn extent(arrays: &ListArray, row: usize) -> Range<usize> {
    let offsets = arrays.value_offsets();
    if arrays.is_null(row) { 0..0 } else { offsets[row] as usize..offsets[row + 1] as usize }
}

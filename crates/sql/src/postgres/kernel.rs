//! What kernels are written with: reading their columns, and building a result row by row.
//!
//! The builders skip the rows in which an argument is NULL, and keep to the limits on size.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayBuilder, ArrayRef, ArrowPrimitiveType, AsArray, BinaryBuilder, BooleanArray,
    BooleanBufferBuilder, ListBuilder, NullBufferBuilder, PrimitiveArray, StringArray,
    StringBuilder, make_array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow::datatypes::ArrowNativeType;
use freshet_types::{Error, Result, SqlState, SqlType};

use super::room::{check_column, check_elements, check_value};

/// The values of a column of fixed width. Times and timestamps read as `i64`, dates as `i32`.
pub(super) fn values<T: ArrowNativeType>(column: &ArrayRef) -> ScalarBuffer<T> {
    let data = column.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// A column of text.
pub(super) fn strings(column: &ArrayRef) -> &StringArray {
    column.as_string()
}

/// The rows in which any of `columns` is NULL.
pub(super) fn any_null(columns: &[ArrayRef]) -> Option<NullBuffer> {
    columns.iter().fold(None, |nulls, column| NullBuffer::union(nulls.as_ref(), column.nulls()))
}

/// A column of `ty` with `compute(row)` in each row where no argument is NULL.
pub(super) fn strict<T: ArrowPrimitiveType>(
    arguments: &[ArrayRef],
    ty: &SqlType,
    mut compute: impl FnMut(usize) -> Result<T::Native>,
) -> Result<ArrayRef> {
    let nulls = any_null(arguments);
    let mut results = vec![T::Native::default(); arguments[0].len()];
    match &nulls {
        None => {
            for (row, result) in results.iter_mut().enumerate() {
                *result = compute(row)?;
            }
        }
        Some(nulls) => {
            for row in nulls.valid_indices() {
                results[row] = compute(row)?;
            }
        }
    }
    retype(&PrimitiveArray::<T>::new(results.into(), nulls), ty)
}

/// As [`strict`], for a column of booleans.
pub(super) fn strict_bool(
    arguments: &[ArrayRef],
    mut compute: impl FnMut(usize) -> Result<bool>,
) -> Result<ArrayRef> {
    let nulls = any_null(arguments);
    let mut results = BooleanBufferBuilder::new(arguments[0].len());
    for row in 0..arguments[0].len() {
        results.append(nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) && compute(row)?);
    }
    Ok(Arc::new(BooleanArray::new(results.finish(), nulls)))
}

/// As [`strict`], for a column of byte strings.
pub(super) fn strict_bytes(
    arguments: &[ArrayRef],
    mut write: impl FnMut(usize, &mut Vec<u8>) -> Result<()>,
) -> Result<ArrayRef> {
    let (nulls, mut column, mut bytes) = (any_null(arguments), BinaryBuilder::new(), Vec::new());
    for row in 0..arguments[0].len() {
        if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            column.append_null();
            continue;
        }
        bytes.clear();
        write(row, &mut bytes)?;
        check_value(bytes.len())?;
        check_column(column.values_slice().len() + bytes.len())?;
        column.append_value(&bytes);
    }
    Ok(Arc::new(column.finish()))
}

/// A column of arrays of text, with what `fill(row, elements)` appends, in each row where none of
/// `required` is NULL and it returns true.
pub(super) fn text_arrays(
    required: &[ArrayRef],
    mut fill: impl FnMut(usize, &mut StringBuilder) -> Result<bool>,
) -> Result<ArrayRef> {
    let (nulls, mut column) = (any_null(required), ListBuilder::new(StringBuilder::new()));
    for row in 0..required[0].len() {
        let before = column.values().len();
        let is_valid =
            nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) && fill(row, column.values())?;
        check_elements(column.values().len() - before, column.values().len())?;
        check_column(column.values().values_slice().len())?;
        column.append(is_valid);
    }
    Ok(Arc::new(column.finish()))
}

/// The same values as a column of `ty`, which must have the same width.
pub(super) fn retype(column: &dyn Array, ty: &SqlType) -> Result<ArrayRef> {
    let data = column.to_data().into_builder().data_type(ty.arrow()).build()?;
    Ok(make_array(data))
}

/// A column of text with what `write(row, text)` writes, in each row where none of `required` is
/// NULL and it returns true.
pub(super) fn strict_text(
    rows: usize,
    required: &[ArrayRef],
    mut write: impl FnMut(usize, &mut Vec<u8>) -> Result<bool>,
) -> Result<ArrayRef> {
    let (nulls, mut present) = (any_null(required), NullBufferBuilder::new(rows));
    let (mut bytes, mut ends) = (Vec::with_capacity(rows * 8), Vec::with_capacity(rows + 1));
    let mut text = Vec::new();
    ends.push(0);
    for row in 0..rows {
        text.clear();
        let has_value =
            nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) && write(row, &mut text)?;
        if has_value {
            check_value(text.len())?;
            check_column(bytes.len() + text.len())?;
            bytes.extend_from_slice(&text);
        }
        present.append(has_value);
        ends.push(bytes.len() as i32);
    }
    // This checks the encoding of all rows in one pass.
    let column =
        StringArray::try_new(OffsetBuffer::new(ends.into()), bytes.into(), present.finish());
    Ok(Arc::new(column.map_err(|_| {
        let message = "invalid byte sequence for encoding \"UTF8\"";
        Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message)
    })?))
}

/// Remembers what the last text parsed to. Units, zones and patterns are nearly always constants,
/// so this parses them once for a batch.
pub(super) struct LastParsed<'a, T>(Option<(&'a str, T)>);

impl<'a, T> LastParsed<'a, T> {
    pub fn new() -> Self {
        Self(None)
    }

    #[inline]
    pub fn get(&mut self, text: &'a str, parse: impl FnOnce(&'a str) -> Result<T>) -> Result<&T> {
        self.0.take_if(|(last, _)| *last != text);
        match &mut self.0 {
            Some((_, parsed)) => Ok(parsed),
            empty => Ok(&empty.insert((text, parse(text)?)).1),
        }
    }
}

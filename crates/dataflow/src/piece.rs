//! How much an operator that multiplies rows emits at a time.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::DataType;

/// A piece has about this many rows at most.
pub(crate) const PIECE_ROWS: usize = 65_536;

/// A piece has about this many bytes at most, unless it is one row.
pub(crate) const PIECE_BYTES: usize = 8 << 20;

/// How many rows of `bytes` each make a piece.
pub(crate) fn piece_rows(bytes: usize) -> usize {
    (PIECE_BYTES / bytes.max(1)).clamp(1, PIECE_ROWS)
}

/// About the most bytes that a row of `columns` can have. The widest may be the one that repeats.
pub(crate) fn widest_row(columns: &[ArrayRef]) -> usize {
    columns.iter().map(widest_value).sum()
}

fn widest_value(column: &ArrayRef) -> usize {
    let longest = |offsets: &OffsetBuffer<i32>| {
        offsets.iter().zip(&offsets[1..]).map(|(start, end)| end - start).max().unwrap_or(0)
            as usize
    };
    match column.data_type() {
        DataType::Utf8 => longest(column.as_string::<i32>().offsets()),
        DataType::Binary => longest(column.as_binary::<i32>().offsets()),
        DataType::List(_) => {
            let list = column.as_list::<i32>();
            let values = list.values();
            let widest = longest(list.offsets()).saturating_mul(widest_value(values));
            widest.min(values.get_array_memory_size())
        }
        other => other.primitive_width().unwrap_or(1),
    }
}

//! The columns and index entries of chunks.

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use arrow::compute::{cast, concat, take};
use arrow::datatypes::{DataType, Int64Type};
use freshet_store::ChunkInfo;
use freshet_types::{SqlType, row};

use crate::stored::intact;
use crate::{accepted, exactly, types};

/// After a byte for the type and one for the number of rows, the input is read in three ways: as
/// an index entry, as a column, and as rows between `;` that a column is made of. Whatever is read
/// comes back from being written, within the bounds that were noted.
pub fn chunk(input: &[u8]) {
    let [ty, rows, bytes @ ..] = input else { return };
    let ty = types().cycle().nth(usize::from(*ty)).unwrap();
    if let Some((entry, written)) = intact(ChunkInfo::decode_entry(bytes)) {
        assert_eq!(ChunkInfo::decode_entry(&written).unwrap().0, entry);
    }
    // A few bytes are a sound encoding of arrays of a billion equal numbers.
    if !matches!(ty, SqlType::Array(_))
        && let Ok(column) = ChunkInfo::decode_column(bytes, &ty.arrow(), usize::from(*rows))
    {
        column.to_data().validate_full().unwrap();
        assert_eq!(column.len(), usize::from(*rows));
        comes_back(&column);
    }

    let value = |bytes| Some(accepted(row::decode(&[ty.arrow()], [bytes]))?.remove(0));
    let values: Vec<_> = bytes.split(|byte| *byte == b';').filter_map(value).collect();
    let Ok(values) = concat(&Vec::from_iter(values.iter().map(AsRef::as_ref))) else { return };
    // Enough copies make a dictionary, and more a compressed column.
    let copies = (0..values.len() as u32).cycle().take(1 + usize::from(*rows).pow(2) / 32);
    let column = take(&values, &UInt32Array::from_iter_values(copies), None).unwrap();
    comes_back(&column.slice(1, column.len() - 1));
}

fn comes_back(column: &ArrayRef) {
    let (bytes, bounds) = ChunkInfo::encode_column(column).unwrap();
    let read = ChunkInfo::decode_column(&bytes, column.data_type(), column.len()).unwrap();
    assert_eq!(exactly(&read), exactly(column), "{}", column.data_type());
    if column.data_type().is_integer() {
        let wide = cast(column, &DataType::Int64).unwrap();
        let values = || wide.as_primitive::<Int64Type>().iter().flatten();
        assert_eq!(bounds, values().min().zip(values().max()).map(|(least, most)| least..=most));
    }
}

//! The encodings of a chunk without a store, for the targets in `fuzz/`.

use std::ops::RangeInclusive;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;
use freshet_types::Result;

use super::ChunkInfo;
use super::column::{self, Shape};

#[doc(hidden)]
impl ChunkInfo {
    /// The bytes of a column, and the bounds that its index entry would have.
    pub fn encode_column(array: &dyn Array) -> Result<(Vec<u8>, Option<RangeInclusive<i64>>)> {
        let mut bytes = Vec::new();
        column::encode(array, &mut bytes).map(|summary| (bytes, summary.bounds))
    }

    /// The column of `rows` values in `bytes`.
    pub fn decode_column(bytes: &[u8], ty: &DataType, rows: usize) -> Result<ArrayRef> {
        column::expand(&column::decode(bytes, ty, rows, Shape::Coded)?)
    }

    /// The index entry in `bytes`, and its bytes as they would be written.
    pub fn decode_entry(bytes: &[u8]) -> Result<(Self, Vec<u8>)> {
        Self::decode(&[0; 8], bytes).map(|entry| (entry.clone(), entry.encode()))
    }
}

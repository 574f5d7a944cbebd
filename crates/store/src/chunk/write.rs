//! Making a chunk of rows.

use std::ops::RangeInclusive;

use arrow::array::{Array, AsArray, Int64Array, RecordBatch};
use freshet_types::{Changes, Mark, RelationId, Result, Timestamp};

use super::{ChunkInfo, ColumnInfo, column};
use crate::{Batch, Space};

/// Columns share a part up to this size, below which a read costs the same whatever its length.
const SHARED_BYTES: usize = 16 << 10;

/// A chunk of up to this size lies in its index entry.
const INLINE_BYTES: usize = 256;

/// A chunk that is ready to be stored.
pub(crate) struct Encoded {
    info: ChunkInfo,
    parts: Vec<Vec<u8>>,
}

impl Encoded {
    /// Encodes `changes`, whose weights it ignores.
    pub fn new(
        number: u64,
        changes: &Changes,
        arrival: RangeInclusive<Timestamp>,
    ) -> Result<Encoded> {
        let marks = changes.marks().map(|marks| {
            let late = |mark: &Mark| (mark.watermark != i64::MIN).then_some(mark.watermark);
            marks.iter().map(late).collect::<Int64Array>()
        });
        let values = changes.rows().columns().iter().map(|column| &**column);
        let arrays = values.chain(marks.iter().map(|marks| marks as &dyn Array));

        let (mut columns, mut parts) = (Vec::<ColumnInfo>::new(), Vec::<Vec<u8>>::new());
        let mut bytes = Vec::new();
        for (position, array) in arrays.enumerate() {
            let summary = column::encode(array, &mut bytes)?;
            let (part, extent) = match (parts.last_mut(), columns.last()) {
                (Some(shared), Some(last)) if shared.len() + bytes.len() <= SHARED_BYTES => {
                    shared.append(&mut bytes);
                    (last.part, last.extent.end..shared.len())
                }
                _ => {
                    let extent = 0..bytes.len();
                    parts.push(std::mem::take(&mut bytes));
                    (position, extent)
                }
            };
            columns.push(ColumnInfo { part, extent, summary });
        }
        let (rows, bytes) = (changes.len() as u64, size_of_rows(changes.rows()));
        let is_tiny = matches!(&parts[..], [only] if only.len() <= INLINE_BYTES);
        let (has_marks, inline) = (marks.is_some(), parts.pop_if(|_| is_tiny));
        let info = ChunkInfo {
            number,
            rows,
            bytes,
            arrival,
            columns,
            has_marks,
            counts_nulls: true,
            inline,
        };
        Ok(Encoded { info, parts })
    }

    /// Puts the bytes into `batch`. The chunk exists once its index entry is stored too.
    pub fn store(self, relation: RelationId, batch: &mut Batch) -> ChunkInfo {
        for (part, bytes) in self.info.parts().zip(&self.parts) {
            batch.set_chunk_part(Space::chunks(relation), &self.info.key(part), Some(bytes));
        }
        self.info
    }
}

/// The bytes that `rows` take up, not counting the rest of anything that they are a slice of.
pub(crate) fn size_of_rows(rows: &RecordBatch) -> u64 {
    fn size(array: &dyn Array) -> usize {
        if let (Some(width), None) = (array.data_type().primitive_width(), array.nulls()) {
            return width * array.len();
        }
        match array.as_list_opt::<i32>() {
            Some(lists) => size_of_val(lists.value_offsets()) + size(&column::items(lists)),
            None => array.to_data().get_slice_memory_size().unwrap_or_default(),
        }
    }
    rows.columns().iter().map(|column| size(column) as u64).sum()
}

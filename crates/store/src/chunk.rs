//! One chunk of an append-only relation: its bytes, and what is known of it without reading them.
//!
//! The bytes are an Arrow IPC stream of one batch. If any row was behind the watermark, a last
//! column, `marks`, holds each row's mark, so that a view made later finds the same rows late.

use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use arrow::buffer::Buffer;
use arrow::compute::{cast, max, min};
use arrow::datatypes::{DataType, Field, Int64Type, Schema, SchemaRef};
use arrow::ipc::MetadataVersion;
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::{IpcWriteOptions, StreamWriter};
use freshet_types::{Changes, Error, Mark, RelationId, Result, Timestamp};

use crate::{Direction, KeyRange, Size, Snapshot, Space, varint};

const MARKS: &str = "marks";

/// The index entry of a chunk.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ChunkInfo {
    /// Orders the chunks of a relation by arrival.
    pub number: u64,
    /// How many rows it holds.
    pub rows: u64,
    /// Its size before compression.
    pub bytes: u64,
    /// When its first and last rows arrived.
    pub arrival: RangeInclusive<Timestamp>,
    /// The least and greatest value of each integer, date and timestamp column.
    bounds: Vec<(usize, RangeInclusive<i64>)>,
}

impl ChunkInfo {
    /// Up to `limit` chunks of `relation`, in order, from number `first` on.
    pub fn list(
        snapshot: &Snapshot,
        relation: RelationId,
        first: u64,
        limit: usize,
    ) -> Result<Vec<ChunkInfo>> {
        let range = KeyRange { start: first.to_be_bytes().to_vec(), end: None };
        let mut chunks = Vec::new();
        snapshot.scan(Space::chunks(relation), &range, Direction::Ascending, |key, value| {
            chunks.push(ChunkInfo::decode(key, value)?);
            Ok(chunks.len() < limit)
        })?;
        Ok(chunks)
    }

    /// What the chunk adds to its relation.
    pub fn size(&self) -> Size {
        Size { rows: self.rows as i64, bytes: self.bytes as i64, chunks: 1 }
    }

    /// False only if no row has a value within `wanted` in `column`.
    pub fn may_hold(&self, column: usize, wanted: &RangeInclusive<i64>) -> bool {
        let held = self.bounds.iter().find(|(bounded, _)| *bounded == column);
        held.is_none_or(|(_, held)| held.start() <= wanted.end() && wanted.start() <= held.end())
    }

    /// Reads the chunk's rows.
    pub fn read(
        &self,
        snapshot: &Snapshot,
        relation: RelationId,
        schema: &SchemaRef,
    ) -> Result<Changes> {
        self.read_as(snapshot, relation, schema, &[])
    }

    /// Reads the rows of a relation that may have gained columns; see [`Changes::fit`].
    pub fn read_as(
        &self,
        snapshot: &Snapshot,
        relation: RelationId,
        schema: &SchemaRef,
        added: &[ArrayRef],
    ) -> Result<Changes> {
        let damaged = |why: String| Error::corrupt(format!("chunk {}: {why}", self.number));
        let mut bytes = Buffer::from_vec(snapshot.chunk(Space::chunks(relation), self.number)?);
        let batch = StreamDecoder::new().decode(&mut bytes).map_err(|e| damaged(e.to_string()))?;
        let mut batch = batch.ok_or_else(|| damaged("no rows".into()))?;

        let last = batch.schema_ref().fields().last().filter(|field| field.name() == MARKS);
        let marks = last.is_some().then(|| batch.remove_column(batch.num_columns() - 1));
        let marks = marks.as_ref().and_then(|marks| marks.as_primitive_opt::<Int64Type>());
        let marks = marks.map(|marks| {
            marks
                .values()
                .iter()
                .zip(0..)
                .map(|(&watermark, row)| Mark { watermark, row })
                .collect()
        });
        let rows = Changes::inserts(batch).with_marks(marks);
        rows.fit(schema, added).map_err(|e| damaged(e.to_string()))
    }

    /// Serializes `changes`, which are all inserts, and describes the result.
    pub(crate) fn write(
        number: u64,
        changes: &Changes,
        arrival: RangeInclusive<Timestamp>,
    ) -> Result<(ChunkInfo, Vec<u8>)> {
        let mut columns = changes.rows().columns().to_vec();
        let mut bounds = Vec::new();
        for (index, column) in columns.iter().enumerate() {
            bounds.extend(bounds_of(column)?.map(|range| (index, range)));
        }

        // Names live in the catalog; here they would only cost space.
        let field = |column: &ArrayRef| Field::new("", column.data_type().clone(), true);
        let mut fields: Vec<_> = columns.iter().map(field).collect();
        if let Some(marks) = changes.marks() {
            columns.push(Arc::new(Int64Array::from_iter_values(marks.iter().map(|m| m.watermark))));
            fields.push(Field::new(MARKS, DataType::Int64, true));
        }
        let schema = Arc::new(Schema::new(fields));
        let batch = Changes::batch(&schema, columns, changes.len())?;
        // Aligned for the widest value, a decimal, so that reading copies nothing.
        let options = IpcWriteOptions::try_new(16, false, MetadataVersion::V5)?;
        let size = changes.bytes();
        let bytes = Vec::with_capacity(size + size / 16 + 1024);
        let mut writer = StreamWriter::try_new_with_options(bytes, &schema, options)?;
        writer.write(&batch)?;
        let bytes = writer.into_inner()?;

        let (rows, size) = (changes.len() as u64, bytes.len() as u64);
        Ok((ChunkInfo { number, rows, bytes: size, arrival, bounds }, bytes))
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let (first, last) = (self.arrival.start().0, self.arrival.end().0);
        let bounds = self.bounds.iter().flat_map(|(c, r)| [*c as i64, *r.start(), *r.end()]);
        let mut out = Vec::new();
        for value in [self.rows as i64, self.bytes as i64, first, last].into_iter().chain(bounds) {
            varint::put(&mut out, value);
        }
        out
    }

    pub(crate) fn decode(key: &[u8], mut value: &[u8]) -> Result<ChunkInfo> {
        let number = key.try_into().map_err(|_| Error::corrupt("bad chunk number"))?;
        let value = &mut value;
        let (rows, bytes) = (varint::take(value)? as u64, varint::take(value)? as u64);
        let arrival = Timestamp(varint::take(value)?)..=Timestamp(varint::take(value)?);
        let mut bounds = Vec::new();
        while !value.is_empty() {
            bounds
                .push((varint::take(value)? as usize, varint::take(value)?..=varint::take(value)?));
        }
        Ok(ChunkInfo { number: u64::from_be_bytes(number), rows, bytes, arrival, bounds })
    }
}

fn bounds_of(column: &ArrayRef) -> Result<Option<RangeInclusive<i64>>> {
    use DataType::{Date32, Int16, Int32, Int64, Timestamp};
    if !matches!(column.data_type(), Int16 | Int32 | Int64 | Date32 | Timestamp(..)) {
        return Ok(None);
    }
    let values = cast(column, &Int64)?;
    let values = values.as_primitive::<Int64Type>();
    Ok(min(values).zip(max(values)).map(|(least, greatest)| least..=greatest))
}

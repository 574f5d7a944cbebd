//! Reading some or all of the columns of a chunk.

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Int64Type, SchemaRef};
use freshet_types::{Changes, Error, Mark, RelationId, Result};
use rocksdb::DBPinnableSlice;

use super::column::{self, Shape, expand};
use super::{ChunkInfo, ColumnInfo};
use crate::{Snapshot, Space};

impl ChunkInfo {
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
        let mut reader =
            Reader { chunk: self, snapshot, relation, shape: Shape::Coded, part: None };
        let all = 0..schema.fields().len();
        let columns = all.map(|position| expand(&reader.column(position, schema, added)?));
        let rows = Changes::batch(schema, columns.collect::<Result<_>>()?, self.rows as usize);
        let rows = rows.map_err(|error| self.damaged(&error))?;

        let marks = self.columns.last().filter(|_| self.has_marks);
        let marks = marks.map(|marks| reader.decode(marks, &DataType::Int64)).transpose()?;
        let marks = marks.map(|marks| {
            let mark =
                |(late, row): (Option<_>, _)| Mark { watermark: late.unwrap_or(i64::MIN), row };
            marks.as_primitive::<Int64Type>().iter().zip(0..).map(mark).collect()
        });
        Ok(Changes::inserts(rows).with_marks(marks))
    }

    /// Reads only the columns of `schema` at the positions `wanted`.
    ///
    /// Text with few distinct values comes as it is stored: as a dictionary with keys of 16 bits,
    /// none of them NULL. Its entries have the type that `schema` says. Numerics that fit 64 bits
    /// come as `Int64`, unscaled.
    pub fn read_columns(
        &self,
        snapshot: &Snapshot,
        relation: RelationId,
        schema: &SchemaRef,
        added: &[ArrayRef],
        wanted: &[usize],
    ) -> Result<Vec<ArrayRef>> {
        let mut reader =
            Reader { chunk: self, snapshot, relation, shape: Shape::Narrow, part: None };
        wanted.iter().map(|&position| reader.column(position, schema, added)).collect()
    }

    fn damaged(&self, error: &Error) -> Error {
        Error::corrupt(format!("chunk {}: {}", self.number, error.message()))
    }
}

struct Reader<'a> {
    chunk: &'a ChunkInfo,
    snapshot: &'a Snapshot,
    relation: RelationId,
    shape: Shape,
    /// The part that was read last, which the next column may share.
    part: Option<(usize, DBPinnableSlice<'a>)>,
}

impl Reader<'_> {
    fn column(
        &mut self,
        position: usize,
        schema: &SchemaRef,
        added: &[ArrayRef],
    ) -> Result<ArrayRef> {
        if let Some(column) = self.chunk.values().get(position) {
            return self.decode(column, schema.field(position).data_type());
        }
        let older = (added.len() + position).checked_sub(schema.fields().len());
        let older = older.ok_or_else(|| Error::corrupt("stored rows lack a column"))?;
        Ok(take(&added[older], &UInt32Array::from_value(0, self.chunk.rows as usize), None)?)
    }

    fn decode(&mut self, column: &ColumnInfo, ty: &DataType) -> Result<ArrayRef> {
        let chunk = self.chunk;
        if chunk.inline.is_none() && self.part.as_ref().is_none_or(|(part, _)| *part != column.part)
        {
            let bytes =
                self.snapshot.chunk_part(Space::chunks(self.relation), &chunk.key(column.part))?;
            self.part = bytes.map(|bytes| (column.part, bytes));
        }
        let part = chunk.inline.as_deref().or(self.part.as_ref().map(|(_, bytes)| &**bytes));
        let bytes = part.and_then(|bytes| bytes.get(column.extent.clone()));
        let missing = || Error::corrupt(format!("chunk {} is listed but missing", chunk.number));
        column::decode(bytes.ok_or_else(missing)?, ty, chunk.rows as usize, self.shape)
            .map_err(|error| chunk.damaged(&error))
    }
}

//! Rows as JSON objects, one to a line, so that an endless result can be read as it comes.

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use freshet_types::text::{self, Writer, Zone};
use freshet_types::{Result, SqlType};

/// Writes the rows of one result.
pub struct Objects {
    types: Vec<SqlType>,
    /// Each column's name in quotes, and a colon.
    keys: Vec<Vec<u8>>,
    zone: Zone,
}

impl Objects {
    /// A writer for these columns, which shows times in `zone`.
    pub fn new(schema: &Schema, zone: Zone) -> Result<Self> {
        let (mut types, mut keys) = (Vec::new(), Vec::new());
        for field in schema.fields() {
            let mut key = Vec::new();
            text::write_json_string(field.name().as_bytes(), &mut key);
            key.push(b':');
            keys.push(key);
            types.push(SqlType::of(field)?);
        }
        Ok(Self { types, keys, zone })
    }

    /// Appends a line for each row.
    pub fn write(&self, batch: &RecordBatch, out: &mut Vec<u8>) -> Result<()> {
        let columns = batch.columns().iter().zip(&self.types);
        let writers = columns.map(|(array, ty)| Ok(Writer::new(array, ty)?.in_zone(self.zone)));
        let writers: Vec<_> = writers.collect::<Result<_>>()?;
        for row in 0..batch.num_rows() {
            text::join(*b"{}", b",", self.keys.iter().zip(&writers), out, |(key, writer), out| {
                out.extend_from_slice(key);
                writer.write_json(row, out);
            });
            out.push(b'\n');
        }
        Ok(())
    }
}

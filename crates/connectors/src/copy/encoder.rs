//! `COPY … TO`: each row as the bytes of one message to the client.

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use freshet_types::{Error, Packed, Result, SqlState, SqlType, binary, text};

use super::binary::{NULL, TRAILER};
use super::options::{CopyFormat, Kind};
use crate::format::csv::Dialect;
use crate::format::escaped;
use crate::format::options::Header;

/// Encodes the rows of one `COPY … TO STDOUT`.
pub struct CopyEncoder {
    schema: SchemaRef,
    types: Vec<SqlType>,
    /// `None` for the binary format.
    layout: Option<Layout>,
    header: bool,
    force_quote: Vec<bool>,
    zone: text::Zone,
}

/// How a line of text or CSV is put together.
struct Layout {
    delimiter: u8,
    null: Vec<u8>,
    csv: Option<Dialect>,
}

impl CopyEncoder {
    /// An encoder for batches of `schema`.
    pub fn new(format: &CopyFormat, schema: SchemaRef) -> Result<Self> {
        format.force_not_null.only_for("FROM")?;
        format.force_null.only_for("FROM")?;
        if format.header == Header::Match {
            return Err(Error::unsupported("cannot use \"match\" with HEADER in COPY TO"));
        }
        let layout = match format.kind.clone() {
            Kind::Text { delimiter, null } => Some(Layout { delimiter, null, csv: None }),
            Kind::Csv(csv) => {
                Some(Layout { delimiter: csv.delimiter, null: csv.null.clone(), csv: Some(csv) })
            }
            Kind::Binary => None,
        };
        let types = schema.fields().iter().map(|f| SqlType::of(f)).collect::<Result<Vec<_>>>()?;
        let forced = format.force_quote.resolve(&schema)?;
        let force_quote = (0..types.len()).map(|column| forced.contains(&column)).collect();
        let header = format.header == Header::Present;
        Ok(Self { schema, types, layout, header, force_quote, zone: text::Zone::default() })
    }

    /// Prints a `timestamptz` in `zone`, and not in UTC.
    pub fn in_zone(self, zone: text::Zone) -> Self {
        Self { zone, ..self }
    }

    /// What comes before the first row.
    pub fn header(&self) -> Option<Vec<u8>> {
        let Some(layout) = &self.layout else { return Some(super::binary::header()) };
        self.header.then(|| {
            let mut line = Vec::new();
            for (column, field) in self.schema.fields().iter().enumerate() {
                layout.write(column, Some(field.name().as_bytes()), false, &mut line);
            }
            line.push(b'\n');
            line
        })
    }

    /// One entry for each row.
    pub fn encode(&self, batch: &RecordBatch) -> Result<Packed> {
        match &self.layout {
            Some(layout) => self.encode_lines(layout, batch),
            None => self.encode_binary(batch),
        }
    }

    /// What comes after the last row.
    pub fn trailer(&self) -> Option<Vec<u8>> {
        self.layout.is_none().then(|| TRAILER.to_vec())
    }

    fn encode_lines(&self, layout: &Layout, batch: &RecordBatch) -> Result<Packed> {
        let columns = batch.columns().iter().zip(&self.types);
        let writers =
            columns.map(|(array, ty)| Ok(text::Writer::new(array, ty)?.in_zone(self.zone)));
        let writers = writers.collect::<Result<Vec<_>>>()?;
        let (mut rows, mut value) = (Packed::new(), Vec::new());
        for row in 0..batch.num_rows() {
            rows.push_with(|line| {
                for (column, (writer, force)) in writers.iter().zip(&self.force_quote).enumerate() {
                    value.clear();
                    writer.write(row, &mut value);
                    // A line of just `\.` would end the data.
                    let force = *force
                        || matches!(
                            (writers.len(), layout.delimiter, &value[..]),
                            (1, _, b"\\.") | (2, b'.', b"\\") | (2, b'\\', b".")
                        );
                    layout.write(column, (!writer.is_null(row)).then_some(&value), force, line);
                }
                line.push(b'\n');
            });
        }
        Ok(rows)
    }

    fn encode_binary(&self, batch: &RecordBatch) -> Result<Packed> {
        let too_large =
            |_| Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "row is too large for COPY");
        let columns = batch.columns().iter().zip(&self.types);
        let writers =
            columns.map(|(a, ty)| binary::Writer::new(a, ty)).collect::<Result<Vec<_>>>()?;
        let count = i16::try_from(writers.len()).map_err(too_large)?;
        let mut rows = Packed::new();
        for row in 0..batch.num_rows() {
            rows.push_with(|out| -> Result<()> {
                out.extend_from_slice(&count.to_be_bytes());
                for writer in &writers {
                    out.extend_from_slice(&NULL);
                    if !writer.is_null(row) {
                        let start = out.len();
                        writer.write(row, out);
                        let length = i32::try_from(out.len() - start).map_err(too_large)?;
                        out[start - NULL.len()..start].copy_from_slice(&length.to_be_bytes());
                    }
                }
                Ok(())
            })?;
        }
        Ok(rows)
    }
}

impl Layout {
    fn write(&self, column: usize, value: Option<&[u8]>, force_quote: bool, line: &mut Vec<u8>) {
        if column > 0 {
            line.push(self.delimiter);
        }
        match (value, &self.csv) {
            (None, _) => line.extend_from_slice(&self.null),
            (Some(value), Some(csv)) => csv.write(value, force_quote, line),
            (Some(value), None) => escaped::write(value, self.delimiter, line),
        }
    }
}

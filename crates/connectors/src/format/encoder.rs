//! Rows to records, for sinks.
//!
//! Values are in PostgreSQL's text forms, so what is written here reads back as it was, through a
//! source or through `COPY`.

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use freshet_types::{Options, Packed, Result, SqlType, text};

use super::csv::Dialect;
use super::options::{refuse_options, take_dialect};
use crate::connector::invalid;

/// How a sink writes a row.
#[derive(Clone, Debug)]
pub(crate) enum OutputFormat {
    /// The value of the only column, as it is. NULL is empty.
    Text,
    Csv(Dialect),
    /// An object on one line, with a key for each column.
    Json,
}

impl OutputFormat {
    /// Takes `format` (`json` by default) and the options of that format.
    pub(crate) fn take(options: &mut Options) -> Result<Self> {
        let names = [("text", Some(Self::Text)), ("csv", None), ("json", Some(Self::Json))];
        match options.take_choice("format", &names)?.unwrap_or(Some(Self::Json)) {
            None => take_dialect(options).map(Self::Csv),
            Some(format) => {
                refuse_options(options, &["delimiter", "null", "quote", "escape"], "csv")?;
                Ok(format)
            }
        }
    }
}

/// Writes the rows of one schema.
#[derive(Clone, Debug)]
pub(crate) struct Encoder {
    format: OutputFormat,
    types: Vec<SqlType>,
    /// What comes before each column's value: a delimiter, or a JSON key with its punctuation.
    prefixes: Vec<Vec<u8>>,
}

impl Encoder {
    /// Fails if `format` cannot hold the columns of `schema`.
    pub(crate) fn new(format: &OutputFormat, schema: &Schema) -> Result<Self> {
        let fields = schema.fields();
        if matches!(format, OutputFormat::Text) && fields.len() != 1 {
            return Err(invalid(format!("format text writes one column, not {}", fields.len()))
                .with_hint("Use format = 'csv' or 'json', or select one column."));
        }
        let prefix = |index: usize| match format {
            OutputFormat::Json => {
                let mut key = if index == 0 { Vec::new() } else { vec![b','] };
                text::write_json_string(fields[index].name().as_bytes(), &mut key);
                key.push(b':');
                key
            }
            OutputFormat::Csv(dialect) if index > 0 => vec![dialect.delimiter],
            _ => Vec::new(),
        };
        Ok(Self {
            format: format.clone(),
            types: fields.iter().map(|field| SqlType::of(field)).collect::<Result<_>>()?,
            prefixes: (0..fields.len()).map(prefix).collect(),
        })
    }

    /// One record for each row of `batch`, without a line feed.
    pub(crate) fn encode(&self, batch: &RecordBatch) -> Result<Packed> {
        let columns = batch.columns().iter().zip(&self.types);
        let writers: Vec<_> =
            columns.map(|(array, ty)| text::Writer::new(array, ty)).collect::<Result<_>>()?;
        let mut records = Packed::with_capacity(batch.num_rows(), 0);
        let mut scratch = Vec::new();
        for row in 0..batch.num_rows() {
            records.push_with(|out| self.write(&writers, row, &mut scratch, out));
        }
        Ok(records)
    }

    fn write(&self, writers: &[text::Writer], row: usize, value: &mut Vec<u8>, out: &mut Vec<u8>) {
        let columns = writers.iter().zip(&self.prefixes);
        match &self.format {
            OutputFormat::Text => writers.iter().for_each(|writer| writer.write(row, out)),
            OutputFormat::Json => {
                out.push(b'{');
                for (writer, key) in columns {
                    out.extend_from_slice(key);
                    writer.write_json(row, out);
                }
                out.push(b'}');
            }
            OutputFormat::Csv(dialect) => {
                for (writer, delimiter) in columns {
                    out.extend_from_slice(delimiter);
                    if writer.is_null(row) {
                        out.extend_from_slice(&dialect.null);
                        continue;
                    }
                    value.clear();
                    writer.write(row, value);
                    dialect.write(value, is_fragile(value), out);
                }
            }
        }
    }
}

/// Whether a reader may alter `value` unless it is in quotes: it may trim spaces, skip a byte-order
/// mark, end the data of a `COPY`, or take it for Excel's statement of the delimiter.
#[inline]
fn is_fragile(value: &[u8]) -> bool {
    value.trim_ascii().len() < value.len()
        || matches!(value, [0xEF, 0xBB, 0xBF, ..] | [b'\\', b'.'] | [b's', b'e', b'p', b'=', ..])
}

//! A delivery as the contents of files.

use std::io::Write;
use std::sync::Arc;

use arrow::array::{RecordBatch, StringArray};
use arrow::compute::concat_batches;
use arrow::datatypes::{Field, Schema, SchemaRef};
use flate2::write::GzEncoder;
use freshet_types::{Error, Options, Result, SqlState, SqlType};
use parquet::basic::{Compression, GzipLevel, ZstdLevel};

use super::Part;
use crate::connector::{invalid, take_positive};
use crate::file::reader::take_parquet;
use crate::format::lines::UTF8_MARK;
use crate::format::options::refuse_options;
use crate::format::{Encoder, OutputFormat};
use crate::sink::{Delivery, Output, Refused};

pub(super) struct Renderer {
    /// The sink's columns, and the change column if there is one.
    schema: SchemaRef,
    has_change_column: bool,
    body: Body,
    extension: String,
    max_rows: usize,
}

enum Body {
    Lines {
        encoder: Encoder,
        /// With its line feed; empty for none.
        header: Vec<u8>,
        /// Whether nothing escapes a line break in a value.
        is_raw: bool,
        gzip: bool,
    },
    Parquet(Compression),
}

impl Renderer {
    /// Takes `format` and its options, `compression`, `change_column` and `roll_rows`.
    pub(super) fn take(options: &mut Options, output: &Output) -> Result<Self> {
        let mut fields = output.schema.fields().to_vec();
        match options.take("change_column") {
            Some(name) if name.is_empty() || output.schema.index_of(&name).is_ok() => {
                return Err(invalid(format!("the change column cannot be called \"{name}\""))
                    .with_hint("Give it a name that no other column has."));
            }
            Some(name) => fields.push(SqlType::Text.field(name, false).into()),
            None if output.append_only && output.key.is_none() => {}
            None if output.append_only => {
                let message = "a file sink cannot replace rows, as \"primary_key\" asks";
                return Err(Error::unsupported(message)
                    .with_hint("Leave it out to write every row, or set change_column = 'op'."));
            }
            None => {
                let message = "a file sink cannot take back rows, and this query can change them";
                return Err(Error::unsupported(message).with_hint(
                    "Set change_column = 'op' to write each change as an 'upsert' or a 'delete', \
                     or make the query append-only, as EMIT ON WINDOW CLOSE does.",
                ));
            }
        }
        let has_change_column = fields.len() > output.schema.fields().len();
        let nullable = fields.iter().map(|field| Field::clone(field).with_nullable(true));
        let schema = Arc::new(Schema::new(nullable.collect::<Vec<_>>()));
        let (body, extension) = Body::take(options, &schema)?;
        let max_rows =
            take_positive(options, "roll_rows", u32::MAX.into())?.unwrap_or(u32::MAX.into());
        Ok(Self { schema, has_change_column, body, extension, max_rows: max_rows as usize })
    }

    /// The files of `delivery`, with names that begin with `stem`, and the rows left out of them.
    pub(super) fn render(
        &self,
        stem: &str,
        delivery: &Delivery,
    ) -> Result<(Vec<Part>, Vec<Refused>)> {
        let rows = self.rows(delivery)?;
        let (mut parts, mut refused) = (Vec::new(), Vec::new());
        for (number, start) in (0..rows.num_rows()).step_by(self.max_rows).enumerate() {
            let rows = rows.slice(start, self.max_rows.min(rows.num_rows() - start));
            let mut refuse = |row, error| refused.push(Refused { row: start + row, error });
            let content = self.body.write(&rows, &mut refuse)?;
            if !content.is_empty() {
                parts.push((format!("{stem}-{number:06}.{}", self.extension), content));
            }
        }
        Ok((parts, refused))
    }

    /// The upserts and then the deletes, each with its change if there is a column for it.
    fn rows(&self, delivery: &Delivery) -> Result<RecordBatch> {
        let with_change = |rows: &RecordBatch, change: &str| {
            let mut columns = rows.columns().to_vec();
            if self.has_change_column {
                let changes = std::iter::repeat_n(change, rows.num_rows());
                columns.push(Arc::new(StringArray::from_iter_values(changes)));
            }
            RecordBatch::try_new(self.schema.clone(), columns)
        };
        let upserts = with_change(&delivery.upserts, "upsert")?;
        if delivery.deletes.num_rows() == 0 {
            return Ok(upserts);
        }
        Ok(concat_batches(&self.schema, [&upserts, &with_change(&delivery.deletes, "delete")?])?)
    }
}

impl Body {
    /// With the extension of its files.
    fn take(options: &mut Options, schema: &Schema) -> Result<(Self, String)> {
        if take_parquet(options)? {
            let codecs = [
                ("none", Compression::UNCOMPRESSED),
                ("snappy", Compression::SNAPPY),
                ("gzip", Compression::GZIP(GzipLevel::default())),
                ("zstd", Compression::ZSTD(ZstdLevel::default())),
            ];
            let codec = options.take_choice("compression", &codecs)?;
            return Ok((Self::Parquet(codec.unwrap_or(Compression::SNAPPY)), "parquet".to_owned()));
        }
        let format = OutputFormat::take(options)?;
        let mut header = Vec::new();
        let extension = match &format {
            OutputFormat::Csv(dialect) => {
                if options.take_bool("header")? == Some(true) {
                    for field in schema.fields() {
                        dialect.write(field.name().as_bytes(), false, &mut header);
                        header.push(dialect.delimiter);
                    }
                    header.pop();
                    header.push(b'\n');
                }
                "csv"
            }
            OutputFormat::Json => "jsonl",
            OutputFormat::Text => "txt",
        };
        refuse_options(options, &["header"], "csv")?;
        let gzip =
            options.take_choice("compression", &[("none", false), ("gzip", true)])? == Some(true);
        let (encoder, is_raw) =
            (Encoder::new(&format, schema)?, matches!(format, OutputFormat::Text));
        let extension = format!("{extension}{}", if gzip { ".gz" } else { "" });
        Ok((Self::Lines { encoder, header, is_raw, gzip }, extension))
    }

    fn write(&self, rows: &RecordBatch, refuse: &mut impl FnMut(usize, Error)) -> Result<Vec<u8>> {
        let (encoder, header, is_raw, gzip) = match self {
            Self::Parquet(codec) => return super::parquet::file(rows, *codec),
            Self::Lines { encoder, header, is_raw, gzip } => (encoder, header, *is_raw, *gzip),
        };
        let records = encoder.encode(rows)?;
        let mut content = Vec::with_capacity(header.len() + records.byte_len() + records.len());
        content.extend_from_slice(header);
        for (row, record) in records.iter().enumerate() {
            // A reader takes a last carriage return for half of the line's end.
            if is_raw && (record.contains(&b'\n') || record.ends_with(b"\r")) {
                let error = Error::new(SqlState::DATA_EXCEPTION, "the value holds a line break");
                refuse(row, error.with_hint("Use format = 'csv' or 'json'."));
                continue;
            }
            // A reader skips one byte-order mark, which must not be the value's.
            if content.is_empty() && record.starts_with(UTF8_MARK) {
                content.extend_from_slice(UTF8_MARK);
            }
            content.extend_from_slice(record);
            content.push(b'\n');
        }
        if !gzip {
            return Ok(content);
        }
        let mut compressor = GzEncoder::new(Vec::new(), flate2::Compression::fast());
        compressor.write_all(&content)?;
        Ok(compressor.finish()?)
    }
}

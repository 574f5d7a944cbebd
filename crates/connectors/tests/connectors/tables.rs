//! Short ways to write schemas and options, and to read rows back as text.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use freshet_connectors::format::{Decoder, Format};
use freshet_connectors::{Batch, Column, Connector, Connectors, CopyDecoder, CopyFormat, Input};
use freshet_types::{Options, Result, SqlType, text};

pub type Pairs<'a> = &'a [(&'a str, &'a str)];

pub const CSV: Pairs = &[("format", "csv")];
pub const JSON: Pairs = &[("format", "json")];

pub fn options(pairs: Pairs) -> Options {
    pairs.iter().copied().collect()
}

pub fn schema(columns: &[(&str, SqlType)]) -> SchemaRef {
    Arc::new(Schema::new(
        columns.iter().map(|(name, ty)| ty.field(*name, true)).collect::<Vec<_>>(),
    ))
}

/// `id integer, name text`.
pub fn people() -> SchemaRef {
    schema(&[("id", SqlType::Integer), ("name", SqlType::Text)])
}

/// The columns of `schema`, none with a default.
pub fn columns(schema: &Schema) -> Vec<Column> {
    schema.fields().iter().map(|field| Column::new(field.clone(), false)).collect()
}

/// The built-in source that `pairs` describe, for a stream of `schema`.
pub fn configure(pairs: Pairs, schema: &Schema) -> Result<Connector> {
    Connectors::default().source(options(pairs), &Input::stream(columns(schema)))
}

/// Each row with its values joined by `|`.
pub fn lines(batches: &[RecordBatch]) -> Vec<String> {
    let mut lines = Vec::new();
    for batch in batches {
        let columns = batch.columns().iter().zip(batch.schema_ref().fields());
        let writers: Vec<_> = columns
            .map(|(array, field)| text::Writer::new(array, &SqlType::of(field).unwrap()).unwrap())
            .collect();
        for row in 0..batch.num_rows() {
            let value = |writer: &text::Writer| {
                let mut text = if writer.is_null(row) { b"NULL".to_vec() } else { Vec::new() };
                writer.write(row, &mut text);
                String::from_utf8(text).unwrap()
            };
            lines.push(writers.iter().map(value).collect::<Vec<_>>().join("|"));
        }
    }
    lines
}

pub fn payloads(batch: &Batch) -> Vec<&str> {
    batch.rejected.iter().map(|rejected| rejected.payload.as_str()).collect()
}

pub fn decoder(pairs: Pairs, columns: &[Column]) -> Decoder {
    Decoder::new(&Format::take(&mut options(pairs)).unwrap(), columns).unwrap()
}

/// What a source makes of input that arrives in these pieces.
pub fn decode_pieces(pairs: Pairs, columns: &[Column], pieces: &[&[u8]]) -> Batch {
    let (mut decoder, mut batch) = (decoder(pairs, columns), Batch::default());
    for piece in pieces {
        decoder.push(piece, &mut batch).unwrap();
    }
    decoder.finish(&mut batch).unwrap();
    batch
}

/// What `COPY` makes of input that arrives in these pieces.
pub fn copy_pieces(pairs: Pairs, schema: &SchemaRef, pieces: &[&[u8]]) -> Result<Vec<RecordBatch>> {
    let format = CopyFormat::from_options(options(pairs))?;
    let mut decoder = CopyDecoder::new(&format, "people", schema.clone())?;
    let mut batches = Vec::new();
    for piece in pieces {
        batches.extend(decoder.push(piece)?);
    }
    batches.extend(decoder.finish()?);
    Ok(batches)
}

/// `text` as UTF-16 in both byte orders, with and without a byte-order mark.
pub fn utf16_forms(text: &str) -> Vec<Vec<u8>> {
    let mut forms = Vec::new();
    for text in [text.to_owned(), format!("\u{FEFF}{text}")] {
        forms.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        forms.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
    }
    forms
}

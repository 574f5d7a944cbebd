//! Rows as a Parquet file.
//!
//! Columns are encoded apart from each other, so those of a large row group are shared between two
//! threads.

use std::sync::Arc;
use std::{panic, thread};

use arrow::array::{ArrayRef, RecordBatch, StringBuilder};
use arrow::datatypes::Field;
use freshet_types::{Error, Result, SqlType, text};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{ArrowColumnChunk, ArrowColumnWriter, compute_leaves};
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;

/// The most rows in a row group.
const GROUP_ROWS: usize = 1 << 20;

/// From how many rows on a second thread is worth starting.
const SHARED_ROWS: usize = 1 << 15;

/// How many values are encoded at a time, which bounds the library's working copies.
const SLICE_ROWS: usize = 8192;

/// The content of a file that holds `rows`.
pub(super) fn file(rows: &RecordBatch, codec: Compression) -> Result<Vec<u8>> {
    let columns = rows.schema_ref().fields().iter().zip(rows.columns());
    let columns = columns.map(|(field, array)| Ok((field.name(), storable(field, array)?, true)));
    let rows = RecordBatch::try_from_iter_with_nullable(columns.collect::<Result<Vec<_>>>()?)?;
    write(&rows, codec).map_err(|error| Error::internal(format!("cannot write Parquet: {error}")))
}

fn write(rows: &RecordBatch, codec: Compression) -> Result<Vec<u8>, ParquetError> {
    let properties = WriterProperties::builder().set_compression(codec).build();
    let (mut file, factory) = ArrowWriter::try_new(Vec::new(), rows.schema(), Some(properties))?
        .into_serialized_writer()?;
    for (number, first) in (0..rows.num_rows()).step_by(GROUP_ROWS).enumerate() {
        let rows = rows.slice(first, GROUP_ROWS.min(rows.num_rows() - first));
        let mut group = file.next_row_group()?;
        for chunk in encode_group(&rows, factory.create_column_writers(number)?)? {
            chunk.append_to_row_group(&mut group)?;
        }
        group.close()?;
    }
    file.into_inner()
}

/// There is one writer for each column, since no SQL type has more than one leaf.
fn encode_group(
    rows: &RecordBatch,
    mut writers: Vec<ArrowColumnWriter>,
) -> Result<Vec<ArrowColumnChunk>, ParquetError> {
    let encode_from = |first: usize, writers: Vec<ArrowColumnWriter>| {
        let columns = writers.into_iter().zip(first..);
        let chunks = columns
            .map(|(writer, at)| encode(rows.schema_ref().field(at), rows.column(at), writer));
        chunks.collect::<Result<Vec<_>, _>>()
    };
    if rows.num_rows() < SHARED_ROWS {
        return encode_from(0, writers);
    }
    let half = writers.len() / 2;
    let later = writers.split_off(half);
    thread::scope(|scope| {
        let other = thread::Builder::new().spawn_scoped(scope, || encode_from(half, later))?;
        let mut chunks = encode_from(0, writers)?;
        chunks.extend(other.join().unwrap_or_else(|cause| panic::resume_unwind(cause))?);
        Ok(chunks)
    })
}

fn encode(
    field: &Field,
    array: &ArrayRef,
    mut writer: ArrowColumnWriter,
) -> Result<ArrowColumnChunk, ParquetError> {
    for first in (0..array.len()).step_by(SLICE_ROWS) {
        let slice = array.slice(first, SLICE_ROWS.min(array.len() - first));
        compute_leaves(field, &slice)?.iter().try_for_each(|leaf| writer.write(leaf))?;
    }
    writer.close()
}

/// `array`, or its text forms if Parquet has no type that holds its values exactly.
fn storable(field: &Field, array: &ArrayRef) -> Result<ArrayRef> {
    let ty = SqlType::of(field)?;
    let has_type = match ty.scalar() {
        SqlType::Numeric(Some((precision, scale))) => (0..=precision.cast_signed()).contains(scale),
        scalar => *scalar != SqlType::Interval,
    };
    if has_type {
        return Ok(array.clone());
    }
    let (writer, mut form) = (text::Writer::new(array, &ty)?, Vec::new());
    let mut strings = StringBuilder::new();
    for row in 0..array.len() {
        form.clear();
        writer.write(row, &mut form);
        strings.append_option((!writer.is_null(row)).then(|| String::from_utf8_lossy(&form)));
    }
    Ok(Arc::new(strings.finish()))
}

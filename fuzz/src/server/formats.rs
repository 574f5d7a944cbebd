//! Text, CSV and JSON lines for sources and for `POST /ingest`, and the formats of `COPY`.
//!
//! The first two bytes of the input choose the options and the columns.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use freshet_connectors::format::{Decoder, Format, StrictDecoder};
use freshet_connectors::{Batch, Column, CopyDecoder, CopyEncoder, CopyFormat};
use freshet_types::{Options, Result, SqlType, row};

use crate::accepted;

const SOURCE_OPTIONS: [&str; 10] = [
    "format=csv",
    "format=csv header=true",
    "format=csv trim=true delimiter=; decimal=,",
    "format=csv escape=\\ null=\\N epoch_unit=seconds",
    "format=csv max_line_bytes=20",
    "format=csv encoding=gbk",
    "format=json",
    "format=json epoch_unit=seconds max_line_bytes=60",
    "format=text",
    "format=text trim=true",
];

/// Without a format, the start of the input decides.
const INGEST_OPTIONS: [&str; 7] = [
    "",
    "format=json epoch_unit=seconds",
    "format=json encoding=utf-16",
    "format=csv header=false",
    "format=csv header=match trim=true delimiter=; decimal=,",
    "format=csv encoding=gbk",
    "format=text",
];

const COPY_OPTIONS: [&str; 6] = [
    "format=text",
    "format=text delimiter=, null=",
    "format=csv",
    "format=csv header=true null=NA",
    "format=csv escape=\\ quote=' delimiter=;",
    "format=binary",
];

/// Runs of lines give the rows and rejections that single lines do, and single bytes too.
pub fn records(input: &[u8]) {
    let [choice, shape, data @ ..] = input else { return };
    let format = Format::take(&mut options(&SOURCE_OPTIONS, *choice)).unwrap();
    let columns = columns(*shape);
    let read = |pieces: &mut dyn Iterator<Item = &[u8]>| {
        let (mut decoder, mut out) = (accepted(Decoder::new(&format, &columns))?, Batch::default());
        pieces.for_each(|piece| decoder.push(piece, &mut out).unwrap());
        decoder.finish(&mut out).unwrap();
        Some((rows(&out.rows), out.rejected))
    };
    let in_runs = read(&mut [data].into_iter());
    assert_eq!(in_runs, read(&mut singly(data)));
    assert_eq!(in_runs, read(&mut data.chunks(1 + data.len() / 32)));
}

/// A request's body gives the same rows and ignored keys, or the same error, however it is cut.
pub fn ingest(input: &[u8]) {
    let [choice, shape, data @ ..] = input else { return };
    let columns = columns(*shape);
    let read = |pieces: &mut dyn Iterator<Item = &[u8]>| -> Result<_> {
        let given = options(&INGEST_OPTIONS, *choice).into_remaining();
        let (mut decoder, mut all) = (StrictDecoder::new(given, &columns, data)?, Vec::new());
        for (number, piece) in pieces.enumerate() {
            all.extend(decoder.push(piece, false)?);
            if number % 3 == 2 {
                all.extend(decoder.flush()?);
            }
        }
        all.extend(decoder.push(&[], true)?);
        Ok((rows(&all), decoder.ignored().to_vec()))
    };
    let whole = read(&mut [data].into_iter());
    let expected = format!("{whole:?}");
    accepted(whole);
    assert_eq!(expected, format!("{:?}", read(&mut singly(data))));
    for length in [1, 2 + data.len() / 8] {
        assert_eq!(expected, format!("{:?}", read(&mut data.chunks(length))), "by {length}");
    }
}

/// Runs of lines give the rows or the error that single lines do, and `COPY TO` of those rows
/// reads back as the same.
pub fn copy(input: &[u8]) {
    let [choice, shape, data @ ..] = input else { return };
    let format = CopyFormat::from_options(options(&COPY_OPTIONS, *choice)).unwrap();
    let fields = columns(*shape).into_iter().map(|column| column.field);
    let schema: SchemaRef = Arc::new(Schema::new(Vec::from_iter(fields)));
    let read = |pieces: &mut dyn Iterator<Item = &[u8]>| -> Result<Vec<RecordBatch>> {
        let (mut decoder, mut all) = (CopyDecoder::new(&format, "t", schema.clone())?, Vec::new());
        for piece in pieces {
            all.extend(decoder.push(piece)?);
        }
        all.extend(decoder.finish()?);
        Ok(all)
    };
    let shown = |read: &Result<Vec<RecordBatch>>| {
        read.as_ref().map(|batches| rows(batches)).map_err(|error| format!("{error:?}"))
    };
    let in_runs = read(&mut [data].into_iter());
    assert_eq!(shown(&in_runs), shown(&read(&mut singly(data))));

    let Some(batches) = accepted(in_runs) else { return };
    let encoder = CopyEncoder::new(&format, schema.clone()).unwrap();
    let mut written = encoder.header().unwrap_or_default();
    batches.iter().for_each(|batch| written.extend(encoder.encode(batch).unwrap().as_bytes()));
    written.extend(encoder.trailer().unwrap_or_default());
    assert_eq!(shown(&read(&mut [&written[..]].into_iter())), Ok(rows(&batches)));
}

/// Pieces that never hold a line together with its end, so that each line is read alone.
fn singly(data: &[u8]) -> impl Iterator<Item = &[u8]> {
    data.chunk_by(|one, next| *one != b'\n' && *next != b'\n')
}

/// One of `choices`, each of which is `key=value` pairs between spaces.
pub(super) fn options(choices: &[&str], choice: u8) -> Options {
    let pairs = choices[usize::from(choice) % choices.len()].split(' ');
    pairs.filter_map(|pair| pair.split_once('=')).collect()
}

/// Columns `a`, `b` and so on. The first must not be NULL, and the others have defaults.
pub(super) fn columns(shape: u8) -> Vec<Column> {
    use SqlType::*;
    let types = match shape % 5 {
        0 => vec![Text],
        1 => vec![Integer, Text],
        2 => vec![BigInt, Numeric(Some((6, 2))), Double, Boolean],
        3 => vec![TimestampTz, Date, Time, Interval],
        _ => vec![Varchar(Some(2)), Jsonb, Array(Integer.into()), Bytea, Uuid],
    };
    let column =
        |(ty, name): (SqlType, char)| Column::new(ty.field(name, name != 'a').into(), name != 'a');
    types.into_iter().zip('a'..).map(column).collect()
}

/// Each row as the names and values of the columns that it has, however the rows are batched.
pub(super) fn rows(batches: &[RecordBatch]) -> Vec<Vec<(String, Vec<u8>)>> {
    let mut all = Vec::new();
    for batch in batches {
        let start = all.len();
        all.resize(start + batch.num_rows(), Vec::new());
        for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
            let values = row::encode(std::slice::from_ref(column), column.len()).unwrap();
            for (row, value) in all[start..].iter_mut().zip(values.iter()) {
                row.push((field.name().clone(), value.to_vec()));
            }
        }
    }
    all
}

//! Local files, in each format.
//!
//! A source is timed until it has finished, with a view that totals its rows and no other storage.
//! Its peer is Arrow's own reader making batches of the same file and dropping them. A sink is
//! timed from `RESUME`, with all its rows waiting, until they are in files. Its peer is Arrow's own
//! writer turning batches in memory into one file, and syncing that.

use std::fs::File;
use std::io::{BufReader, BufWriter};
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use arrow::array::{
    ArrayRef, Decimal128Array, Int32Array, RecordBatch, RecordBatchWriter, StringArray,
    TimestampMicrosecondArray,
};
use arrow::error::ArrowError;
use freshet_harness::{Connection, Server};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use super::{Case, Setup, Times, time_until};
use crate::Result;
use crate::data::Clicks;

/// The cases.
pub const CASES: &[Case] = &[
    Case { name: "files-csv-source", peer: "Arrow's reader", run: |it| source(it, "csv") },
    Case { name: "files-json-source", peer: "Arrow's reader", run: |it| source(it, "json") },
    Case { name: "files-parquet-source", peer: "Arrow's reader", run: |it| source(it, "parquet") },
    Case { name: "files-csv-sink", peer: "Arrow's writer", run: |it| sink(it, "csv") },
    Case { name: "files-json-sink", peer: "Arrow's writer", run: |it| sink(it, "json") },
    Case { name: "files-parquet-sink", peer: "Arrow's writer", run: |it| sink(it, "parquet") },
];

const COLUMNS: &str = Clicks::COLUMNS;

/// What holds of a source that has read all of its files.
const FINISHED: &str = "status = 'finished'";

/// The rows in one of the peer's batches.
const BATCH_ROWS: usize = 8192;

/// The first row's time, in microseconds.
const START: i64 = 1_700_000_000_000_000;

fn source(setup: &Setup, format: &str) -> Result<Times> {
    let folder = tempfile::tempdir()?;
    let (path, batches) = (folder.path().join("clicks"), clicks(setup.rows)?);
    write(&path, format, &batches)?;
    let schema = batches.first().ok_or("there are no rows")?.schema();
    drop(batches);

    let (started, file) = (Instant::now(), File::open(&path)?);
    let reader: Box<dyn Iterator<Item = std::result::Result<RecordBatch, ArrowError>>> =
        match format {
            "csv" => Box::new(
                arrow::csv::ReaderBuilder::new(schema).with_batch_size(BATCH_ROWS).build(file)?,
            ),
            "json" => {
                let builder = arrow::json::ReaderBuilder::new(schema).with_batch_size(BATCH_ROWS);
                Box::new(builder.build(BufReader::new(file))?)
            }
            _ => Box::new(
                ParquetRecordBatchReaderBuilder::try_new(file)?
                    .with_batch_size(BATCH_ROWS)
                    .build()?,
            ),
        };
    let read = reader.map(|batch| Ok(batch?.num_rows())).sum::<Result<usize>>()?;
    let peer = started.elapsed();
    setup.check(read)?;

    let server = Server::start(setup.binary);
    let mut client = server.connect();
    let options = options(&path, format);
    client.run(&format!(
        "CREATE STREAM s ({COLUMNS}) WITH ({options}, follow = false, retention = 'none', paused = true);
         CREATE VIEW total AS SELECT count(*) FROM s"
    ));
    let freshet = time_until(&mut client, "ALTER STREAM s RESUME", "sources", FINISHED)?;
    setup.check(client.integer("SELECT * FROM total") as usize)?;
    Ok(Times { freshet, peer })
}

fn sink(setup: &Setup, format: &str) -> Result<Times> {
    let folder = tempfile::tempdir()?;
    let (path, batches) = (folder.path().join("clicks"), clicks(setup.rows)?);
    let started = Instant::now();
    write(&path, format, &batches)?;
    let peer = started.elapsed();
    drop(batches);

    let server = Server::start(setup.binary);
    let mut client = server.connect();
    let (theirs, ours) = (options(&path, format), options(&folder.path().join("out"), format));
    setup.check(load(&mut client, "s", &theirs)?)?;
    client.run(&format!("CREATE SINK k FROM s WITH ({ours}, roll_interval = '0', paused = true)"));
    let freshet = setup.time_sink(&mut client, "k")?;
    setup.check(load(&mut client, "back", &ours)?)?;
    Ok(Times { freshet, peer })
}

fn clicks(rows: usize) -> Result<Vec<RecordBatch>> {
    let mut rng = fastrand::Rng::with_seed(1);
    let batch = |first: usize| {
        let rows = || first..rows.min(first + BATCH_ROWS);
        let times =
            TimestampMicrosecondArray::from_iter_values(rows().map(|n| START + n as i64 * 1000));
        let names =
            StringArray::from_iter_values(rows().map(|_| format!("user{}", rng.u32(..100_000))));
        let ads = Int32Array::from_iter_values(rows().map(|_| rng.i32(0..1000)));
        let costs = Decimal128Array::from_iter_values(rows().map(|_| rng.i128(5..=100)));
        let costs = costs.with_precision_and_scale(10, 2)?;
        let columns: [ArrayRef; 4] =
            [Arc::new(times), Arc::new(names), Arc::new(ads), Arc::new(costs)];
        Ok(RecordBatch::try_from_iter(["ts", "name", "ad", "cost"].into_iter().zip(columns))?)
    };
    (0..rows).step_by(BATCH_ROWS).map(batch).collect()
}

/// Writes `batches` with Arrow's own writer.
fn write(path: &Path, format: &str, batches: &[RecordBatch]) -> Result<()> {
    fn write_all(mut writer: impl RecordBatchWriter, batches: &[RecordBatch]) -> Result<()> {
        batches.iter().try_for_each(|batch| writer.write(batch))?;
        Ok(writer.close()?)
    }
    let mut file = BufWriter::new(File::create(path)?);
    match format {
        "csv" => {
            write_all(arrow::csv::WriterBuilder::new().with_header(false).build(&mut file), batches)
        }
        "json" => write_all(arrow::json::LineDelimitedWriter::new(&mut file), batches),
        _ => {
            let schema = batches.first().ok_or("there are no rows")?.schema();
            let properties =
                WriterProperties::builder().set_compression(Compression::SNAPPY).build();
            write_all(ArrowWriter::try_new(&mut file, schema, Some(properties))?, batches)
        }
    }?;
    Ok(file.into_inner()?.sync_all()?)
}

fn options(path: &Path, format: &str) -> String {
    format!("connector = 'file', path = '{}', format = '{format}'", path.display())
}

/// Reads files into the stream `name`, and counts its rows.
fn load(client: &mut Connection, name: &str, options: &str) -> Result<usize> {
    let create = format!("CREATE STREAM {name} ({COLUMNS}) WITH ({options}, follow = false)");
    time_until(client, &create, "sources", FINISHED)?;
    Ok(client.integer(&format!("SELECT count(*) FROM {name}")) as usize)
}

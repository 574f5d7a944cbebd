//! A Parquet file, read a row group at a time.
//!
//! Its columns are matched by name, and only those that are wanted are fetched. A mark counts rows,
//! and holds a checksum of the footer.

mod convert;

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use bytes::{Buf, Bytes};
use freshet_types::{Error, SqlState};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaDataReader;
use parquet::file::reader::{ChunkReader, Length};

use self::convert::Converter;
use super::blob::Blob;
use super::checksum;
use super::reader::{Mark, Stop};
use crate::format::fields::malformed;
use crate::format::header;
use crate::format::spelling::Spelling;
use crate::pool::Pool;
use crate::source::{Batch, Column};

/// How many rows are decoded at a time.
const BATCH_ROWS: usize = 32_768;

/// The most bytes that the footer, or the wanted columns of one row group, may have in the file.
const MAX_FETCH_BYTES: u64 = 1 << 30;

const MAGIC: &[u8] = b"PAR1";

/// The length of the footer, and the magic.
const TRAILER_BYTES: u64 = 8;

pub(super) struct ParquetReader {
    blob: Blob,
    metadata: ArrowReaderMetadata,
    projection: ProjectionMask,
    converter: Converter,
    /// The rest of the row group being read.
    group: Option<ParquetRecordBatchReader>,
    mark: Mark,
}

impl ParquetReader {
    pub(super) fn open(
        spelling: Spelling,
        columns: &[Column],
        name: &str,
        blob: Blob,
        mut mark: Mark,
        whole: bool,
    ) -> Result<Self, Stop> {
        let footer = footer(&blob, whole)?;
        let file = (blob.size(), checksum(&footer));
        if mark != Mark::default() && (mark.place.bytes, mark.check) != file {
            return Err(Stop::Replaced);
        }
        (mark.place.bytes, mark.check) = file;

        let metadata = ParquetMetaDataReader::decode_metadata(&footer).map_err(damaged)?;
        // Parquet's own types say all that matters, and are fewer than the writer's may be.
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
        let metadata =
            ArrowReaderMetadata::try_new(Arc::new(metadata), options).map_err(damaged)?;
        let names: Vec<_> = metadata.schema().fields().iter().map(|it| it.name().clone()).collect();
        let sources = header::by_name(&names, columns).map_err(Stop::Unreadable)?;
        let wanted = sources.iter().flatten().copied();
        let projection = ProjectionMask::roots(metadata.parquet_schema(), wanted);
        let converter =
            Converter::new(name, columns, &sources, spelling).map_err(Stop::Unreadable)?;
        Ok(Self { blob, metadata, projection, converter, group: None, mark })
    }

    pub(super) fn read(&mut self, pool: &Pool, out: &mut Batch) -> Result<bool, Stop> {
        if self.decode(pool, out)? {
            return Ok(true);
        }
        self.group = self.next_group()?;
        if self.group.is_some() && !self.decode(pool, out)? {
            return Err(damaged("a row group lacks some of its rows"));
        }
        Ok(self.group.is_some())
    }

    /// Adds to `out` the next rows of the row group at hand, and returns whether there were any.
    fn decode(&mut self, pool: &Pool, out: &mut Batch) -> Result<bool, Stop> {
        let Some(group) = &mut self.group else { return Ok(false) };
        pool.run(|| {
            let Some(rows) = group.next().transpose().map_err(damaged)? else { return Ok(false) };
            self.converter.convert(&rows, self.mark.place.lines, out).map_err(Stop::Unreadable)?;
            self.mark.place.lines += rows.num_rows() as u64;
            Ok(true)
        })
    }

    pub(super) fn mark(&self) -> Mark {
        self.mark
    }

    /// Fetches the row group that holds the next row.
    fn next_group(&self) -> Result<Option<ParquetRecordBatchReader>, Stop> {
        let mut skipped = self.mark.place.lines;
        for (index, group) in self.metadata.metadata().row_groups().iter().enumerate() {
            if let Some(rest) = skipped.checked_sub(group.num_rows().try_into().map_err(damaged)?) {
                skipped = rest;
                continue;
            }
            let (mut chunks, mut total) = (Vec::new(), 0_u64);
            let columns = group.columns().iter().enumerate();
            for (_, column) in columns.filter(|(leaf, _)| self.projection.leaf_included(*leaf)) {
                let start = column.dictionary_page_offset().unwrap_or(column.data_page_offset());
                let start = u64::try_from(start).map_err(damaged)?;
                let length = u64::try_from(column.compressed_size()).map_err(damaged)?;
                total += length;
                check_size("a row group", total)?;
                chunks.push((start, self.blob.range(start..start + length).map_err(Stop::Io)?));
            }
            let fetched = Fetched { size: self.blob.size(), chunks };
            let mut builder =
                ParquetRecordBatchReaderBuilder::new_with_metadata(fetched, self.metadata.clone())
                    .with_projection(self.projection.clone())
                    .with_row_groups(vec![index])
                    .with_batch_size(BATCH_ROWS);
            if skipped > 0 {
                builder = builder.with_offset(skipped as usize);
            }
            return builder.build().map(Some).map_err(damaged);
        }
        Ok(None)
    }
}

/// Runs `decode`, in which the library may panic at damaged data. That is the file's fault, and must
/// not stop the source. A reader that has failed is asked for nothing but its mark.
pub(super) fn guarded<T>(decode: impl FnOnce() -> Result<T, Stop>) -> Result<T, Stop> {
    catch_unwind(AssertUnwindSafe(decode)).unwrap_or_else(|_| Err(damaged("it is damaged")))
}

/// The file's metadata, which its writer adds last.
fn footer(blob: &Blob, whole: bool) -> Result<Bytes, Stop> {
    let end = blob.size().saturating_sub(TRAILER_BYTES);
    let mut trailer = blob.range(end..blob.size()).map_err(Stop::Io)?;
    if trailer.len() as u64 != TRAILER_BYTES || !trailer.ends_with(MAGIC) {
        let start = blob.range(0..MAGIC.len() as u64).map_err(Stop::Io)?;
        return Err(match MAGIC.starts_with(&start) {
            true if whole => damaged("it has no footer"),
            true => Stop::Incomplete,
            false => Stop::Unreadable(malformed("the file is not Parquet")),
        });
    }
    let length = u64::from(trailer.get_u32_le());
    let start = end.checked_sub(length).ok_or_else(|| damaged("its footer is cut short"))?;
    check_size("the footer", length)?;
    blob.range(start..end).map_err(Stop::Io)
}

fn check_size(what: &str, bytes: u64) -> Result<(), Stop> {
    if bytes <= MAX_FETCH_BYTES {
        return Ok(());
    }
    let message = format!("{what} is larger than the limit of {MAX_FETCH_BYTES} bytes");
    let error = Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message);
    Err(Stop::Unreadable(error.with_hint("Write smaller files or row groups.")))
}

fn damaged(cause: impl Display) -> Stop {
    Stop::Unreadable(malformed(format!("the Parquet data cannot be decoded: {cause}")))
}

/// The column chunks of one row group, each with its offset in the file.
struct Fetched {
    size: u64,
    chunks: Vec<(u64, Bytes)>,
}

impl Fetched {
    /// The rest of the chunk that holds `length` bytes at `start`.
    fn rest(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let rest = self.chunks.iter().find_map(|(offset, bytes)| {
            let within = usize::try_from(start.checked_sub(*offset)?).ok()?;
            (bytes.len().checked_sub(within)? >= length).then(|| bytes.slice(within..))
        });
        rest.ok_or_else(|| ParquetError::EOF("a page lies outside its column".to_owned()))
    }
}

impl Length for Fetched {
    fn len(&self) -> u64 {
        self.size
    }
}

impl ChunkReader for Fetched {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(self.rest(start, 1)?.reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        Ok(self.rest(start, length)?.slice(..length))
    }
}

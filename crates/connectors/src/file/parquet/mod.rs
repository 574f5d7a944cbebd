//! A Parquet file, read a row group at a time.
//!
//! Its columns are matched by name, and only those that are wanted are fetched. Each has a reader
//! of its own, so that they can be decoded at once. A bookmark counts rows, and holds a checksum of
//! the footer.

mod convert;
mod fetched;
mod schema;
mod swelling;

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use bytes::{Buf, Bytes};
use freshet_types::{Error, SqlState};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::file::metadata::RowGroupMetaData;

use self::convert::Converter;
use self::fetched::Fetched;
use super::blob::Blob;
use super::checksum;
use super::reader::{Bookmark, Stop};
use crate::format::fields::malformed;
use crate::format::header;
use crate::format::spelling::Spelling;
use crate::pool::Pool;
use crate::source::{Batch, Column};

/// How many rows are decoded at a time, unless they could take more than so many bytes.
const BATCH_ROWS: u64 = 32_768;
const BATCH_BYTES: u64 = 64 << 20;

/// The most bytes that the footer, or the wanted columns of one row group, may have in the file.
/// Also the most that one row may have once it is decoded.
const MAX_FETCH_BYTES: u64 = 1 << 30;

const MAGIC: &[u8] = b"PAR1";

/// The length of the footer, and the magic.
const TRAILER_BYTES: u64 = 8;

pub(super) struct ParquetReader {
    blob: Blob,
    metadata: ArrowReaderMetadata,
    /// One for each column that is wanted, in the file's order.
    projections: Vec<ProjectionMask>,
    converter: Converter,
    /// The rest of the row group being read, by column; empty between groups.
    group: Vec<ParquetRecordBatchReader>,
    bookmark: Bookmark,
}

impl ParquetReader {
    pub(super) fn open(
        spelling: Spelling,
        columns: &[Column],
        name: &str,
        blob: Blob,
        mut bookmark: Bookmark,
        whole: bool,
    ) -> Result<Self, Stop> {
        let footer = footer(&blob, whole)?;
        let file = (blob.size(), checksum(&footer));
        if bookmark != Bookmark::default() && (bookmark.offset.bytes, bookmark.check) != file {
            return Err(Stop::Replaced);
        }
        (bookmark.offset.bytes, bookmark.check) = file;

        let metadata = schema::metadata(&footer).map_err(damaged)?;
        let names: Vec<_> = metadata.schema().fields().iter().map(|it| it.name().clone()).collect();
        let sources = header::by_name(&names, columns).map_err(Stop::Unreadable)?;
        let wanted = (0..names.len()).filter(|column| sources.contains(&Some(*column)));
        let project = |column| ProjectionMask::roots(metadata.parquet_schema(), [column]);
        let projections = wanted.map(project).collect();
        let converter =
            Converter::new(name, columns, &sources, spelling).map_err(Stop::Unreadable)?;
        Ok(Self { blob, metadata, projections, converter, group: Vec::new(), bookmark })
    }

    pub(super) fn read(&mut self, pool: &Pool, out: &mut Batch) -> Result<bool, Stop> {
        if self.decode(pool, out)? {
            return Ok(true);
        }
        self.group = self.next_group()?;
        if !self.group.is_empty() && !self.decode(pool, out)? {
            return Err(short_group());
        }
        Ok(!self.group.is_empty())
    }

    /// Adds to `out` the next rows of the row group at hand, and returns whether there were any.
    fn decode(&mut self, pool: &Pool, out: &mut Batch) -> Result<bool, Stop> {
        pool.run(|| {
            let decoded = pool.map(self.group.iter_mut().collect(), Iterator::next);
            if decoded.iter().all(Option::is_none) {
                return Ok(false);
            }
            let (mut fields, mut arrays) = (Vec::new(), Vec::new());
            for column in decoded {
                let column = column.ok_or_else(short_group)?.map_err(damaged)?;
                fields.extend_from_slice(column.schema_ref().fields());
                arrays.extend_from_slice(column.columns());
            }
            let rows = RecordBatch::try_new(Schema::new(fields).into(), arrays).map_err(damaged)?;
            self.converter
                .convert(&rows, self.bookmark.offset.lines, out)
                .map_err(Stop::Unreadable)?;
            self.bookmark.offset.lines += rows.num_rows() as u64;
            Ok(true)
        })
    }

    pub(super) fn bookmark(&self) -> Bookmark {
        self.bookmark
    }

    /// Fetches the row group that holds the next row.
    fn next_group(&self) -> Result<Vec<ParquetRecordBatchReader>, Stop> {
        let mut skipped = self.bookmark.offset.lines;
        for (index, group) in self.metadata.metadata().row_groups().iter().enumerate() {
            if let Some(rest) = skipped.checked_sub(group.num_rows().try_into().map_err(damaged)?) {
                skipped = rest;
                continue;
            }
            let (fetched, batch_rows) = self.fetch(group)?;
            let mut readers = Vec::new();
            for (projection, fetched) in self.projections.iter().zip(fetched) {
                let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(
                    fetched,
                    self.metadata.clone(),
                )
                .with_projection(projection.clone())
                .with_row_groups(vec![index])
                .with_batch_size(batch_rows);
                if skipped > 0 {
                    builder = builder.with_offset(skipped as usize);
                }
                readers.push(builder.build().map_err(damaged)?);
            }
            return Ok(readers);
        }
        Ok(Vec::new())
    }

    /// The bytes of each wanted column of `group`, and how many rows to decode at a time.
    fn fetch(&self, group: &RowGroupMetaData) -> Result<(Vec<Fetched>, usize), Stop> {
        let (mut all, mut total, mut row_bytes) = (Vec::new(), 0, 1_u64);
        for projection in &self.projections {
            let fetched = Fetched::of(&self.blob, group, projection, &mut total)?;
            let columns = group.columns().iter().enumerate();
            for (_, column) in columns.filter(|(leaf, _)| projection.leaf_included(*leaf)) {
                let bytes = swelling::row_bytes(&fetched, column, group.num_rows().unsigned_abs());
                row_bytes = row_bytes.saturating_add(bytes.map_err(damaged)?);
            }
            all.push(fetched);
        }
        check_size("a row", row_bytes)?;
        Ok((all, (BATCH_BYTES / row_bytes).clamp(1, BATCH_ROWS) as usize))
    }
}

/// Runs `decode`, in which the library may panic at damaged data. That is the file's fault, and must
/// not stop the source. A reader that has failed is asked for nothing but its bookmark.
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

fn short_group() -> Stop {
    damaged("a row group lacks some of its rows")
}

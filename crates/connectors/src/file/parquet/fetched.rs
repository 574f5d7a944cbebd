//! Parts of a Parquet file in memory, so that decoding them never waits.

use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::errors::ParquetError;
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::reader::{ChunkReader, Length};

use super::swelling::Header;
use super::{check_size, damaged};
use crate::file::blob::Blob;
use crate::file::reader::Stop;

/// Column chunks, each with its offset in the file.
#[derive(Clone)]
pub(super) struct Fetched {
    size: u64,
    chunks: Vec<(u64, Bytes)>,
}

impl Fetched {
    /// Fetches the chunks of `group` that `projection` wants, and adds their size to `total`.
    pub(super) fn of(
        blob: &Blob,
        group: &RowGroupMetaData,
        projection: &ProjectionMask,
        total: &mut u64,
    ) -> Result<Self, Stop> {
        let (columns, mut chunks) = (group.columns().iter().enumerate(), Vec::new());
        for (_, column) in columns.filter(|(leaf, _)| projection.leaf_included(*leaf)) {
            let start = column.dictionary_page_offset().unwrap_or(column.data_page_offset());
            let start = u64::try_from(start).map_err(damaged)?;
            let length = u64::try_from(column.compressed_size()).map_err(damaged)?;
            *total += length;
            check_size("a row group", *total)?;
            chunks.push((start, blob.range(start..start + length).map_err(Stop::Io)?));
        }
        Ok(Self { size: blob.size(), chunks })
    }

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
    type T = Header;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        // The library reads nothing but the headers of pages in this way.
        self.rest(start, 1).map(Header::new)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        Ok(self.rest(start, length)?.slice(..length))
    }
}

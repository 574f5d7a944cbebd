//! The Arrow types that a file's columns are decoded to.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type;
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaDataReader;

/// What a `footer` says of its file.
pub(super) fn metadata(footer: &[u8]) -> Result<ArrowReaderMetadata, ParquetError> {
    let file = Arc::new(ParquetMetaDataReader::decode_metadata(footer)?);
    // Parquet's own types say all that matters, and are fewer than the writer's may be.
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let plain = ArrowReaderMetadata::try_new(file.clone(), options.clone())?;
    let leaves = plain.parquet_schema().columns().iter();
    let mut are_int96 = leaves.map(|leaf| leaf.physical_type() == Type::INT96);
    if !are_int96.clone().any(|is_int96| is_int96) {
        return Ok(plain);
    }
    let fields = plain.schema().fields().iter().map(|field| widened(field, &mut are_int96));
    let schema = Schema::new(fields.collect::<Fields>());
    ArrowReaderMetadata::try_new(file, options.with_schema(Arc::new(schema)))
}

/// `field` with microseconds for each leaf that is an `INT96`, as the timestamps of Spark and Hive
/// are. In nanoseconds, those outside the years 1677 to 2262 would wrap around.
fn widened(field: &FieldRef, are_int96: &mut impl Iterator<Item = bool>) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::List(item) => DataType::List(widened(item, are_int96)),
        DataType::Map(entry, is_sorted) => DataType::Map(widened(entry, are_int96), *is_sorted),
        DataType::Struct(members) => {
            DataType::Struct(members.iter().map(|member| widened(member, are_int96)).collect())
        }
        leaf => match are_int96.next() {
            Some(true) => DataType::Timestamp(TimeUnit::Microsecond, None),
            _ => leaf.clone(),
        },
    };
    Arc::new(Field::clone(field).with_data_type(data_type))
}

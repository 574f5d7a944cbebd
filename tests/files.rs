//! The file connector: streams, reference tables and sinks, on local files and on S3.

mod following;
mod parquet;
mod s3;
mod saved;
mod scene;
mod sinks;
mod tables;

//! Kafka, on librdkafka: a source for streams and tables, and a sink.
//!
//! Both are exactly once, by mirror-image means. The `source` keeps Kafka's offsets in Freshet's
//! commit; the `sink` keeps Freshet's position in Kafka's transaction. Between the source and the
//! engine, `decode` turns records into rows or into a table's edits.
//!
//! librdkafka's calls block, closing a client included, so each source and sink has a thread that
//! owns its clients. Dropping the handle tells the thread to end, and nobody waits for it.

mod client;
mod decode;
pub mod fuzzing;
mod records;
mod sink;
mod source;

pub(crate) use sink::configure as sink;
pub(crate) use source::configure as source;

//! Internal to Freshet: record formats, sources and sinks. The engine re-exports what is public.
//!
//! - [`Source`] and [`Sink`] are what the engine asks of an outside system, and [`Connectors`] turns
//!   `WITH (…)` options into them. Each outside system is one module.
//! - [`format`](mod@format) decodes text, CSV and JSON lines for sources, where a bad record is
//!   set aside and the rest goes on.
//! - [`CopyDecoder`] and [`CopyEncoder`] speak the three formats of PostgreSQL's `COPY`, where the
//!   first bad row ends the statement.
//!
//! Nothing here knows of catalogs, commits or views.

mod blackhole;
mod connector;
mod copy;
mod database;
mod file;
pub mod format;
mod generator;
mod kafka;
mod key;
mod pool;
mod redis;
mod registry;
mod secrets;
mod sink;
mod socket;
mod source;

pub use connector::{Connector, Open, OpenSink, SinkConnector};
pub use copy::{CopyDecoder, CopyEncoder, CopyFormat, MAX_COPY_ROW_BYTES};
#[doc(hidden)]
pub use file::BackupPlace;
#[doc(hidden)]
pub use kafka::fuzzing;
pub use key::{column_names, columns_named};
pub use registry::Connectors;
pub use sink::{Delivery, Output, Refused, Sink};
pub use source::{Batch, Column, Edit, Fault, Input, Now, Rejected, Source, Start};

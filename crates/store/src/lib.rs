//! Internal to Freshet: commits, snapshots, keyed state and chunk logs in RocksDB.
//!
//! A commit fills a [`Batch`] and writes it atomically to the [`Store`]; everybody reads through
//! a [`Snapshot`]. On top of those sit the shapes that data takes: [`KeyedState`] for
//! operators, [`PendingRows`] for tables, [`PendingResults`] for views with a key and
//! [`PendingCounts`] for those without, [`ChunkLog`] for append-only rows, and [`ChangeLog`] for
//! what a sink has yet to deliver. `docs/format.md` describes the bytes.

mod backup;
mod batch;
mod byte_map;
mod change_log;
mod chunk;
mod chunk_log;
mod directory;
pub mod fault;
mod ingest;
mod log_room;
mod options;
mod order;
mod pending_counts;
mod pending_results;
mod pending_rows;
mod recent;
mod reclaim;
mod recover;
mod row_edits;
mod runs;
mod size;
mod snapshot;
mod space;
mod state;
mod store;
pub mod varint;

pub use backup::Image;
pub use batch::Batch;
pub use byte_map::ByteMap;
pub use change_log::{ChangeLog, LogEntry};
pub use chunk::{ChunkInfo, Summary};
pub use chunk_log::ChunkLog;
pub use directory::{FORMAT_VERSION, Restoring};
pub use pending_counts::PendingCounts;
pub use pending_results::PendingResults;
pub use pending_rows::PendingRows;
pub use reclaim::Reclaimer;
pub use row_edits::RowEdits;
pub use size::Size;
pub use snapshot::{Direction, Snapshot};
pub use space::{KeyRange, Space, successor};
pub use state::{KeyedState, Shard, Slot};
pub use store::Store;

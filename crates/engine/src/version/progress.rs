//! The small records that say how far the database and each relation have got. They are JSON, so
//! that a later version can add a field.

use freshet_store::{Batch, Size, Snapshot, Space};
use freshet_types::{CommitId, Error, RelationId, Result, Timestamp};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Failure, Passage};

const HEAD: &[u8] = b"head";

/// The latest commit.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Head {
    pub commit: CommitId,
    /// No later row gets an earlier arrival time, whatever the clock does.
    pub arrival: Timestamp,
}

impl Head {
    pub fn load(snapshot: &Snapshot) -> Result<Head> {
        load(snapshot, Space::GLOBAL, HEAD)
    }

    pub fn store(&self, batch: &mut Batch) -> Result<()> {
        store(self, batch, Space::GLOBAL, HEAD)
    }
}

/// What is counted and remembered of one relation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Progress {
    pub rows: u64,
    /// Of the rows, before compression.
    pub bytes: u64,
    pub chunks: u64,
    /// Of the state of a view's operators.
    pub state_bytes: u64,
    pub late_rows: u64,
    pub decode_rows: u64,
    pub error_rows: u64,
    /// Of a stream with a `WATERMARK` clause.
    pub watermark: Option<Timestamp>,
    /// The watermark that each partition of its source would set alone. Empty if there is one.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub partitions: Vec<Option<Timestamp>>,
    /// By a source, counting those that it rejected.
    pub rows_read: u64,
    /// Where that source goes on after a restart.
    pub position: Option<String>,
    /// Whether its input has ended.
    pub finished: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sink: Option<SinkProgress>,
    /// Whether a view has ever emitted a row.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_emitted: bool,
    /// Until then, what each of its operators has done, in the order of its plan's nodes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub passages: Vec<Passage>,
    /// Of a view that cannot go on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure: Option<Failure>,
}

/// How far a sink has got. Positions count the rows of its change log.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SinkProgress {
    /// The name under which the target keeps its position.
    pub id: String,
    /// The position after the newest change.
    pub end: u64,
    /// The target has all before this position, and the log starts here.
    pub acknowledged: u64,
    /// How many of the changes before `acknowledged` the target refused.
    pub refused: u64,
    /// From a start of the server until the target has been heard: where the log ended at that
    /// start. A target that is further on has changes from another copy of the data directory.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ceiling: Option<u64>,
    /// From a restore until the target has been heard.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub restored: bool,
}

impl Progress {
    pub fn load(snapshot: &Snapshot, relation: RelationId) -> Result<Progress> {
        load(snapshot, Space::progress(relation), &[])
    }

    pub fn store(&self, relation: RelationId, batch: &mut Batch) -> Result<()> {
        store(self, batch, Space::progress(relation), &[])
    }

    pub fn resize(&mut self, change: Size) {
        self.rows = self.rows.saturating_add_signed(change.rows);
        self.bytes = self.bytes.saturating_add_signed(change.bytes);
        self.chunks = self.chunks.saturating_add_signed(change.chunks);
    }

    pub fn rejected_rows(&self) -> u64 {
        self.late_rows + self.decode_rows + self.error_rows
    }
}

fn load<T: DeserializeOwned + Default>(snapshot: &Snapshot, space: Space, key: &[u8]) -> Result<T> {
    let Some(bytes) = snapshot.get(space, key)? else { return Ok(T::default()) };
    serde_json::from_slice(&bytes).map_err(|error| Error::corrupt(format!("bad record: {error}")))
}

fn store(record: &impl Serialize, batch: &mut Batch, space: Space, key: &[u8]) -> Result<()> {
    let bytes = serde_json::to_vec(record).map_err(|error| Error::internal(error.to_string()))?;
    batch.set(space, key, Some(&bytes));
    Ok(())
}

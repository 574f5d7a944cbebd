//! The stream rows of a transaction's first attempt, for when it runs again.

use std::collections::BTreeMap;

use arrow::array::RecordBatch;
use freshet_types::{Error, RelationId, Result};
use futures::TryStreamExt;

use crate::commit::Spool;
use crate::task::{Batches, unblock};

/// Those of each stream, read off in the order in which the journal's steps wrote them.
pub(super) struct Earlier(BTreeMap<RelationId, (Batches, Option<RecordBatch>)>);

impl Earlier {
    pub fn new(streams: BTreeMap<RelationId, Spool>) -> Earlier {
        Earlier(
            streams.into_iter().map(|(id, rows)| (id, (unblock(rows.batches()), None))).collect(),
        )
    }

    /// The next rows of `stream`, at most `left`, which it counts down.
    pub async fn next(
        &mut self,
        stream: RelationId,
        left: &mut u64,
    ) -> Result<Option<RecordBatch>> {
        if *left == 0 {
            return Ok(None);
        }
        let missing = || Error::internal("a transaction's journal lists more rows than it wrote");
        let (batches, rest) = self.0.get_mut(&stream).ok_or_else(missing)?;
        let rows = match rest.take() {
            Some(rows) => rows,
            None => batches.try_next().await?.ok_or_else(missing)?,
        };
        let count = (rows.num_rows() as u64).min(*left) as usize;
        *left -= count as u64;
        *rest = (count < rows.num_rows()).then(|| rows.slice(count, rows.num_rows() - count));
        Ok(Some(rows.slice(0, count)))
    }
}

//! Merging the small chunks that small commits leave, so that scans read few and large ones.

use std::time::Duration;

use freshet_types::{Changes, Result};

use super::{CHUNKS_AT_ONCE, ChunkLog, fullness};
use crate::chunk::Encoded;
use crate::{Batch, ChunkInfo, Size, Snapshot};

/// A chunk that is this full is never written again.
const LARGE: f64 = 0.25;
/// Fewer small chunks than this are not worth a merge.
const MERGE_AT_LEAST: usize = 8;
/// The most chunks that one call writes, while writers wait.
const MERGES_AT_ONCE: usize = 32;

impl ChunkLog {
    /// Merges runs of small chunks that arrived within `span` of each other, so that a merge
    /// delays expiry by no more than that. Returns the change in size, and whether a second call
    /// would find more to do.
    pub fn merge(
        &mut self,
        snapshot: &Snapshot,
        span: Duration,
        batch: &mut Batch,
    ) -> Result<(Size, bool)> {
        let from = self.settled.max(self.first);
        let chunks = ChunkInfo::list(snapshot, self.relation, from, CHUNKS_AT_ONCE)?;
        let (mut rest, mut runs) = (&chunks[..], Vec::new());
        while let Some(first) = rest.first() {
            let (deadline, mut size) = (first.arrival.start().after(span), Size::default());
            let fitting = rest.iter().take_while(|chunk| {
                size += chunk.size();
                fullness(chunk.size()) < LARGE
                    && fullness(size) <= 1.0
                    && *chunk.arrival.end() <= deadline
            });
            let (run, after) = rest.split_at(fitting.count().max(1));
            let run = worth_merging(run);
            if run.len() >= MERGE_AT_LEAST {
                runs.push(run);
            } else if let (true, Some(next)) = (runs.is_empty(), after.first()) {
                self.settled = next.number;
            }
            rest = after;
        }
        let (mut change, is_more) =
            (Size::default(), !runs.is_empty() || chunks.len() == CHUNKS_AT_ONCE);
        runs.truncate(MERGES_AT_ONCE);
        let merged = self.each(runs.clone(), |run| self.join(snapshot, run))?;
        for (run, merged) in runs.into_iter().zip(merged) {
            let merged = merged.store(self.relation, batch);
            for chunk in run {
                self.delete(chunk, Some(&merged), batch);
                change -= chunk.size();
            }
            self.list(&merged, batch);
            change += merged.size();
        }
        Ok((change, is_more))
    }

    /// The rows of `run` as one chunk, under the number of its last.
    fn join(&self, snapshot: &Snapshot, run: &[ChunkInfo]) -> Result<Encoded> {
        let read =
            |chunk: &ChunkInfo| chunk.read_as(snapshot, self.relation, &self.schema, &self.added);
        let pieces = run.iter().map(read).collect::<Result<Vec<_>>>()?;
        let (first, last) = (&run[0], &run[run.len() - 1]);
        let arrival = *first.arrival.start()..=*last.arrival.end();
        Encoded::new(last.number, &Changes::concat(&self.schema, &pieces)?, arrival)
    }
}

/// Leaves out leading chunks that outweigh all after them, so that a trickle of rows does not
/// rewrite the same large chunk again and again.
fn worth_merging(mut run: &[ChunkInfo]) -> &[ChunkInfo] {
    let mut bytes: u64 = run.iter().map(|chunk| chunk.bytes).sum();
    while let [first, rest @ ..] = run
        && first.bytes > bytes - first.bytes
    {
        bytes -= first.bytes;
        run = rest;
    }
    run
}

//! Reads only the chunks that may hold what a query wants, and of those only the columns it names.

use std::collections::VecDeque;
use std::iter;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet, MetricBuilder};
use freshet_sql::Relation;
use freshet_store::{ChunkInfo, Summary};
use freshet_types::{Changes, Result};
use futures::{StreamExt, TryStreamExt, stream};

use super::columns::{Columns, expand};
use super::threshold::Threshold;
use super::{LARGE_ROWS, Lanes};
use crate::task::{Batches, unblock};
use crate::version::Version;

/// A run ends once the rows of its chunks would take this much memory, with all of their columns.
const RUN_BYTES: u64 = 64 << 20;
/// The same for rows that are read ahead, and so are held rather than summed up.
const AHEAD_BYTES: u64 = 1 << 20;

/// Consecutive chunks, which one thread reads in turn.
pub(super) type Run = VecDeque<ChunkInfo>;

/// What one execution of a scan reads from the committed rows of an append-only relation.
pub(super) struct Chunks {
    pub version: Arc<Version>,
    pub relation: Arc<Relation>,
    pub columns: Vec<usize>,
    /// The wanted values of integer, date and timestamp columns.
    pub bounds: Vec<(usize, RangeInclusive<i64>)>,
    pub thresholds: Arc<[Threshold]>,
    pub counts: Counts,
}

/// What `EXPLAIN ANALYZE` shows.
pub(super) struct Counts {
    chunks_read: Count,
    chunks_skipped: Count,
    bytes_read: Count,
    rows: Count,
}

impl Counts {
    pub fn new(metrics: &ExecutionPlanMetricsSet) -> Counts {
        let counter = |name: &'static str| MetricBuilder::new(metrics).counter(name, 0);
        Counts {
            chunks_read: counter("chunks_read"),
            chunks_skipped: counter("chunks_skipped"),
            bytes_read: counter("bytes_read"),
            rows: MetricBuilder::new(metrics).output_rows(0),
        }
    }
}

impl Chunks {
    /// The rows under `schema`, in order. With `lanes`, chunks are read ahead on those.
    pub fn batches(self: Arc<Self>, schema: SchemaRef, lanes: Option<&Lanes>) -> Batches {
        let this = self.clone();
        let batch = move |chunk: &ChunkInfo| -> Result<RecordBatch> {
            let Columns { arrays, rows } = this.read(chunk)?;
            let plain = arrays.iter().zip(schema.fields());
            let plain = plain.map(|(array, field)| expand(array, field.data_type()));
            Changes::batch(&schema, plain.collect::<Result<_>>()?, rows)
        };
        let Some(lanes) = lanes else {
            return unblock(self.wanted().map(move |chunk| batch(&chunk?)));
        };
        let runs = self.gather(|_| LARGE_ROWS, AHEAD_BYTES);
        let read =
            move |run: &mut Run| Ok(run.drain(..).map(|chunk| batch(&chunk)).collect::<Vec<_>>());
        lanes.each(runs, read).map_ok(stream::iter).try_flatten().boxed()
    }

    /// The wanted chunks in runs of up to about `most` rows. The first runs are short, so that even
    /// a narrow range is shared out among the `lanes`. Blocks.
    pub fn runs<F: Fn() -> u64 + Send>(
        self: Arc<Self>,
        lanes: &Lanes,
        most: F,
    ) -> impl Iterator<Item = Result<Run>> + Send + use<F> {
        let lanes = lanes.count() as u64;
        self.gather(move |so_far| (so_far / lanes).clamp(LARGE_ROWS, most()), RUN_BYTES)
    }

    /// What the index says of the wanted column at `position`.
    pub fn summary<'a>(&self, chunk: &'a ChunkInfo, position: usize) -> Option<&'a Summary> {
        chunk.summary(self.columns[position])
    }

    /// Counts `chunk` as read, if only in the index.
    pub fn count(&self, chunk: &ChunkInfo) {
        self.counts.chunks_read.add(1);
        self.counts.rows.add(chunk.rows as usize);
    }

    /// The wanted columns of `chunk`. Blocks.
    pub fn read(&self, chunk: &ChunkInfo) -> Result<Columns> {
        let Relation { id, schema, added, .. } = &*self.relation;
        let arrays =
            chunk.read_columns(&self.version.snapshot, *id, schema, added, &self.columns)?;
        self.count(chunk);
        self.counts.bytes_read.add(self.columns.iter().map(|&at| chunk.stored_bytes(at)).sum());
        Ok(Columns { arrays, rows: chunk.rows as usize })
    }

    /// Runs that end at `most_bytes`, or at the rows that `most_rows` gives for the rows so far.
    fn gather<F: Fn(u64) -> u64 + Send>(
        self: Arc<Self>,
        most_rows: F,
        most_bytes: u64,
    ) -> impl Iterator<Item = Result<Run>> + Send {
        let (mut chunks, mut so_far) = (self.wanted(), 0);
        iter::from_fn(move || {
            let (mut run, mut bytes, end) = (Run::new(), 0, so_far + most_rows(so_far));
            while so_far < end && bytes < most_bytes {
                match chunks.next() {
                    Some(Ok(chunk)) => {
                        (so_far, bytes) = (so_far + chunk.rows, bytes + chunk.bytes);
                        run.push_back(chunk);
                    }
                    Some(Err(error)) => return Some(Err(error)),
                    None => break,
                }
            }
            (!run.is_empty()).then_some(Ok(run))
        })
    }

    fn wanted(self: Arc<Self>) -> impl Iterator<Item = Result<ChunkInfo>> + Send {
        self.version.chunks(self.relation.id).flat_map(move |page| {
            let mut page = match page {
                Ok(page) => page,
                Err(error) => return vec![Err(error)],
            };
            let listed = page.len();
            page.retain(|chunk| self.bounds.iter().all(|(at, wanted)| chunk.may_hold(*at, wanted)));
            self.thresholds.iter().for_each(|threshold| threshold.sift(&mut page));
            self.counts.chunks_skipped.add(listed - page.len());
            page.into_iter().map(Ok).collect()
        })
    }
}

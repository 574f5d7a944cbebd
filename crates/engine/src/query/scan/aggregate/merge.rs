//! Merges the tallies of a `GROUP BY` in memory, with the same tables that made them.
//!
//! Few groups are merged in one tally. Many are split into `shards`, and if a run has nearly as many
//! groups as rows, summing it up first only doubles the work: its rows then go straight to those.
//!
//! If the groups outgrow the memory that the query can get, the work starts over under DataFusion's
//! operator, which is slower but can spill.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, iter};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result as PlanResult, internal_err};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use freshet_sql::from_datafusion;
use freshet_types::{Error, Result};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::prepared::PreparedRows;
use super::shards::{Dealer, Dealt, Shards};
use super::tally::{Tally, batches};
use super::{PartialAggregate, TALLY_ROWS, sums_floats};
use crate::query::raise;
use crate::query::scan::chunks::{Chunks, Run};
use crate::task::BlockingBatches;

/// The most that is merged here, since the text of a column must have offsets of 32 bits.
const MAX_BYTES: usize = 1 << 30;
/// More groups than this are split into shards.
const FEW_GROUPS: usize = 1 << 15;
/// Summing up a run pays if it has this many rows for each group.
const ROWS_PER_GROUP: u64 = 8;
/// The most rows in a run that is not summed up.
const DEALT_ROWS: u64 = 1 << 17;

/// Gives the rows of DataFusion's final aggregate, which it holds.
#[derive(Debug)]
pub(super) struct Merge(pub Arc<AggregateExec>);

/// One execution, as the lanes see it too. No result depends on when they see its flags change.
struct Merging {
    partial: PartialAggregate,
    chunks: Arc<Chunks>,
    dealer: Dealer,
    /// How many columns the state of each function has.
    widths: Vec<usize>,
    is_sharded: AtomicBool,
    /// Whether the latest run that was summed up had too many groups for that to pay.
    is_diffuse: AtomicBool,
}

/// What is made of a run.
enum Part {
    Groups(Vec<RecordBatch>),
    Dealt(Dealt),
}

impl Merging {
    fn new(partial: &PartialAggregate) -> PlanResult<Merging> {
        let (calls, schema) = (partial.replaced.aggr_expr(), partial.schema());
        let keys = &schema.fields()[..partial.replaced.group_expr().expr().len()];
        let widths = calls.iter().map(|call| Ok(call.state_fields()?.len()));
        Ok(Merging {
            partial: partial.clone(),
            chunks: partial.chunks()?,
            dealer: Dealer::new(keys.iter().map(|key| key.data_type()), &partial.lanes),
            widths: widths.collect::<PlanResult<_>>()?,
            is_sharded: AtomicBool::default(),
            is_diffuse: AtomicBool::default(),
        })
    }

    /// The results under `schema`, for which `room` is left enough, unless it cannot get that.
    async fn results(
        self: Arc<Self>,
        schema: SchemaRef,
        room: &MemoryReservation,
    ) -> Result<Option<BlockingBatches>> {
        // A table that grows, and the results that are made of it, take as much again.
        let fits = |bytes: usize| bytes <= MAX_BYTES && room.try_resize(2 * bytes).is_ok();
        let keep = |bytes: usize| room.shrink(room.size().saturating_sub(bytes));
        let (partial, mut parts) = (&self.partial, self.clone().parts());

        let mut few = Tally::new(&partial.replaced).map_err(from_datafusion)?;
        let first = loop {
            let groups = match parts.try_next().await? {
                Some(Part::Groups(groups)) => groups,
                Some(Part::Dealt(_)) => return Err(Error::internal("rows were dealt too early")),
                None => {
                    let results = few.results(&schema).map_err(from_datafusion)?;
                    keep(results.get_array_memory_size());
                    return Ok(Some(Box::new(batches(&results).into_iter().map(Ok))));
                }
            };
            let mut groups = groups.into_iter();
            while few.groups() <= FEW_GROUPS
                && let Some(batch) = groups.next()
            {
                few.add(PreparedRows::summed(&batch, &self.widths)).map_err(from_datafusion)?;
                if !fits(few.memory()) {
                    return Ok(None);
                }
            }
            if few.groups() > FEW_GROUPS {
                let so_far = few.finish(&partial.schema()).map_err(from_datafusion)?;
                break Part::Groups(so_far.into_iter().chain(groups).collect());
            }
        };

        self.is_sharded.store(true, Relaxed);
        let mut shards = Shards::new(&partial.replaced, &self.dealer, &partial.lanes)?;
        let mut parts = stream::iter(iter::once(Ok(first))).chain(parts);
        while let Some(part) = parts.try_next().await? {
            let dealt = match part {
                Part::Groups(groups) => self.deal(&groups)?,
                Part::Dealt(dealt) => dealt,
            };
            if !fits(shards.add(dealt).await?) {
                return Ok(None);
            }
        }
        let (results, bytes) = shards.results(schema).await?;
        keep(bytes);
        Ok(Some(Box::new(results)))
    }

    /// What the lanes make of one run after another. None is dealt before there are shards.
    fn parts(self: Arc<Self>) -> BoxStream<'static, Result<Part>> {
        let (chunks, lanes, this) = (self.chunks.clone(), self.partial.lanes.clone(), self.clone());
        if sums_floats(&self.partial.replaced) {
            return self.partial.clone().tally_in_order(chunks).map_ok(Part::Groups).boxed();
        }
        let most = move || if this.passes_rows() { DEALT_ROWS } else { TALLY_ROWS };
        lanes.each(chunks.runs(&lanes, most), move |run| self.part(run))
    }

    fn part(&self, run: &mut Run) -> Result<Part> {
        let Merging { partial, chunks, .. } = self;
        if self.passes_rows() {
            let rows = partial.rows(chunks, run);
            return self.dealer.deal(rows, partial.room_per_run()).map(Part::Dealt);
        }
        let rows_in = |run: &Run| run.iter().map(|chunk| chunk.rows).sum::<u64>();
        let (before, groups) = (rows_in(run), partial.tally(chunks, run)?);
        let count = groups.iter().map(|batch| batch.num_rows() as u64).sum::<u64>();
        self.is_diffuse.store(count * ROWS_PER_GROUP > before - rows_in(run), Relaxed);
        match self.is_sharded.load(Relaxed) {
            true => self.deal(&groups).map(Part::Dealt),
            false => Ok(Part::Groups(groups)),
        }
    }

    fn passes_rows(&self) -> bool {
        self.is_sharded.load(Relaxed) && self.is_diffuse.load(Relaxed)
    }

    fn deal(&self, groups: &[RecordBatch]) -> Result<Dealt> {
        self.dealer
            .deal(groups.iter().map(|it| Ok(PreparedRows::summed(it, &self.widths))), usize::MAX)
    }
}

impl DisplayAs for Merge {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let calls: Vec<_> = self.0.aggr_expr().iter().map(|call| call.name()).collect();
        write!(f, "MergeAggregate: functions=[{}]", calls.join(", "))
    }
}

impl ExecutionPlan for Merge {
    fn name(&self) -> &str {
        "MergeAggregate"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.0.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![self.0.input()]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        let last = super::final_over(&self.0, children.swap_remove(0))?;
        Ok(Arc::new(Merge(Arc::new(last))))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> PlanResult<TreeNodeRecursion>,
    ) -> PlanResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _: usize, task: Arc<TaskContext>) -> PlanResult<SendableRecordBatchStream> {
        let Some(partial) = self.0.input().downcast_ref::<PartialAggregate>() else {
            return internal_err!("a merge has lost its partial aggregate");
        };
        let (merging, last) = (Arc::new(Merging::new(partial)?), self.0.clone());
        let results = async move {
            let consumer = MemoryConsumer::new("GROUP BY").with_can_spill(true);
            let room = consumer.register(task.memory_pool());
            let Some(results) = merging.results(last.schema(), &room).await.map_err(raise)? else {
                drop(room);
                return last.execute(0, task).map(StreamExt::boxed);
            };
            let hold = move |batch: Result<RecordBatch>| {
                let _ = &room;
                batch.map_err(raise)
            };
            Ok(stream::iter(results).map(hold).boxed())
        };
        let batches = stream::once(results).try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}

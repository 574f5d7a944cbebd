//! `GROUP BY` right above a large scan of chunks, on several threads.
//!
//! Each run of chunks is read, filtered and summed up by one thread, with its text and rounded times
//! kept as dictionaries (`pipeline`, `call`, `distinct`, `tally`). The tallies are merged in the order
//! of the runs (`merge`). So groups come out in order of first appearance, just as from a single pass, and no
//! result depends on the number of workers or on where chunks end. A chunk that is all of one group may
//! not have to be read (`outline`), and many groups are merged on several threads too (`shards`).
//!
//! A sum of floats does depend on how its terms are bracketed. Where there is one, the threads only
//! prepare the rows, and a single tally takes them in order.

mod call;
mod distinct;
mod groups;
mod integers;
mod merge;
mod outline;
mod pipeline;
mod prepared;
mod shards;
mod tally;

use std::sync::Arc;
use std::{fmt, iter};

use arrow::array::RecordBatch;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result as PlanResult, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, displayable,
};
use freshet_sql::from_datafusion;
use freshet_types::Result;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use self::merge::Merge;
use self::pipeline::Pipeline;
use self::prepared::PreparedRows;
use self::tally::Tally;
use super::Lanes;
use super::chunks::{Chunks, Run};
use super::exec::ScanExec;
use crate::query::raise;

/// The most rows in one tally of a run. More leave less to merge, and fewer share out more evenly.
const TALLY_ROWS: u64 = 1 << 19;
/// The most rows that are prepared at once for a single tally.
const PREPARED_ROWS: u64 = 1 << 16;

/// `aggregate` as a [`PartialAggregate`] and the merge of its results, if it can be.
pub(super) fn split(
    aggregate: &AggregateExec,
    lanes: &Lanes,
) -> PlanResult<Option<Arc<dyn ExecutionPlan>>> {
    let (keys, calls) = (aggregate.group_expr(), aggregate.aggr_expr());
    let is_plain = *aggregate.mode() == AggregateMode::Single
        && aggregate.limit_options().is_none()
        && !keys.has_grouping_set()
        && !(keys.is_empty() && calls.is_empty())
        && calls.iter().all(|call| is_mergeable(call));
    let Some((pipeline, scan)) = is_plain.then(|| Pipeline::below(aggregate)).flatten() else {
        return Ok(None);
    };
    if !scan.downcast_ref::<ScanExec>().is_some_and(ScanExec::is_large) {
        return Ok(None);
    }
    let replaced = AggregateExec::try_new(
        AggregateMode::Partial,
        keys.clone(),
        calls.to_vec(),
        aggregate.filter_expr().to_vec(),
        aggregate.input().clone(),
        aggregate.input_schema(),
    )?;
    let (replaced, pipeline) = (Arc::new(replaced), Arc::new(pipeline));
    let partial = PartialAggregate { replaced, pipeline, scan: scan.clone(), lanes: lanes.clone() };
    let last = Arc::new(final_over(aggregate, Arc::new(partial))?);
    Ok(Some(if keys.is_empty() { last } else { Arc::new(Merge(last)) }))
}

/// DataFusion's merge of `tallies`, which have the keys and functions of `aggregate`.
fn final_over(
    aggregate: &AggregateExec,
    tallies: Arc<dyn ExecutionPlan>,
) -> PlanResult<AggregateExec> {
    let (keys, calls) = (aggregate.group_expr().as_final(), aggregate.aggr_expr().to_vec());
    let (filters, rows) = (vec![None; calls.len()], aggregate.input_schema());
    AggregateExec::try_new(AggregateMode::Final, keys, calls, filters, tallies, rows)
}

/// Whether `call` has a state that is cheap to merge. Lists and folds do better in a single pass.
fn is_mergeable(call: &AggregateFunctionExpr) -> bool {
    call.order_bys().is_empty()
        && match call.fun().name() {
            "count" | "min" | "max" | "bool_and" | "bool_or" => true,
            "sum" | "avg" => !call.is_distinct(),
            _ => false,
        }
}

fn sums_floats(aggregate: &AggregateExec) -> bool {
    aggregate.aggr_expr().iter().any(|call| {
        matches!(call.fun().name(), "sum" | "avg") && call.field().data_type().is_floating()
    })
}

/// Yields the keys and states of one tally after another.
#[derive(Clone, Debug)]
struct PartialAggregate {
    /// DataFusion's operators for the same work, which give the schema and the properties.
    replaced: Arc<AggregateExec>,
    pipeline: Arc<Pipeline>,
    /// Never executed: it says which chunks to read, and counts them.
    scan: Arc<dyn ExecutionPlan>,
    lanes: Lanes,
}

type Tallies = BoxStream<'static, Result<Vec<RecordBatch>>>;

impl PartialAggregate {
    fn chunks(&self) -> PlanResult<Arc<Chunks>> {
        match self.scan.downcast_ref::<ScanExec>().and_then(ScanExec::chunks) {
            Some(chunks) => Ok(chunks),
            None => internal_err!("a partial aggregate has lost its scan"),
        }
    }

    /// The memory for what is made of one run.
    fn room_per_run(&self) -> usize {
        self.lanes.bytes() / (self.lanes.count() + 1)
    }

    /// The rows of `run`, whose chunks are taken from it as they are read. Blocks.
    fn rows(&self, chunks: &Chunks, run: &mut Run) -> impl Iterator<Item = Result<PreparedRows>> {
        let taken = iter::from_fn(move || run.pop_front());
        taken.filter_map(move |chunk| self.pipeline.prepare(chunks, &chunk).transpose())
    }

    /// The groups of as much of `run` as there is room for. Blocks.
    fn tally(&self, chunks: &Chunks, run: &mut Run) -> Result<Vec<RecordBatch>> {
        let mut tally = Tally::new(&self.replaced).map_err(from_datafusion)?;
        for rows in self.rows(chunks, run) {
            tally.add(rows?).map_err(from_datafusion)?;
            if tally.is_full(self.room_per_run()) {
                break;
            }
        }
        tally.finish(&self.schema()).map_err(from_datafusion)
    }

    fn tally_each_run(self, chunks: Arc<Chunks>) -> Tallies {
        let lanes = self.lanes.clone();
        lanes.each(chunks.clone().runs(&lanes, || TALLY_ROWS), move |run| self.tally(&chunks, run))
    }

    fn tally_in_order(self, chunks: Arc<Chunks>) -> Tallies {
        let (runs, this) = (chunks.clone().runs(&self.lanes, || PREPARED_ROWS), self.clone());
        let prepare = move |run: &mut Run| this.rows(&chunks, run).collect::<Result<Vec<_>>>();
        let prepared = self.lanes.each(runs, prepare);
        let tallies = stream::try_unfold((self, Some(prepared)), |(this, prepared)| async move {
            let Some(mut prepared) = prepared else { return Ok(None) };
            let mut tally = Tally::new(&this.replaced).map_err(from_datafusion)?;
            let rest = loop {
                let Some(run) = prepared.try_next().await? else { break None };
                run.into_iter().try_for_each(|rows| tally.add(rows)).map_err(from_datafusion)?;
                if tally.is_full(this.lanes.bytes()) {
                    break Some(prepared);
                }
            };
            Ok(Some((tally.finish(&this.schema()).map_err(from_datafusion)?, (this, rest))))
        });
        tallies.boxed()
    }
}

impl DisplayAs for PartialAggregate {
    /// One line for all the operators that it stands for.
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PartialAggregate: threads={}", self.lanes.count())?;
        let mut stage = self.replaced.input();
        while let [input] = stage.children()[..] {
            write!(f, ", [{}]", displayable(stage.as_ref()).one_line().to_string().trim_end())?;
            stage = input;
        }
        let keys = self.replaced.group_expr().expr().iter().map(|(key, _)| key.to_string());
        write!(f, ", keys=[{}]", keys.collect::<Vec<_>>().join(", "))
    }
}

impl ExecutionPlan for PartialAggregate {
    fn name(&self) -> &str {
        "PartialAggregate"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.replaced.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.scan]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> PlanResult<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(PartialAggregate {
            scan: children.swap_remove(0),
            ..Arc::unwrap_or_clone(self)
        }))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> PlanResult<TreeNodeRecursion>,
    ) -> PlanResult<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> PlanResult<SendableRecordBatchStream> {
        let chunks = self.chunks()?;
        let tallies = match sums_floats(&self.replaced) {
            true => self.clone().tally_in_order(chunks),
            false => self.clone().tally_each_run(chunks),
        };
        let batches =
            tallies.map_ok(|tally| stream::iter(tally).map(Ok)).map_err(raise).try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}

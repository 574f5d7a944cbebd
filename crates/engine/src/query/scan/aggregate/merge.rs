//! Merges the tallies of a `GROUP BY` in memory, with the same tables that made them.
//!
//! If the groups outgrow the memory that the query can get, the work starts over under DataFusion's
//! operator, which is slower but can spill.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::{StreamExt, TryStreamExt, stream};

use super::tally::Tally;

/// The most that is merged here, since the text of a column must have offsets of 32 bits.
const MAX_BYTES: usize = 1 << 30;

/// Gives the rows of DataFusion's final aggregate, which it holds.
#[derive(Debug)]
pub(super) struct Merge(pub Arc<AggregateExec>);

/// The results of `last` and the memory that they take, unless there is too little.
async fn merge(
    last: &AggregateExec,
    task: &Arc<TaskContext>,
) -> Result<Option<(Vec<RecordBatch>, MemoryReservation)>> {
    let room = MemoryConsumer::new("GROUP BY").with_can_spill(true).register(task.memory_pool());
    let widths = last.aggr_expr().iter().map(|call| Ok(call.state_fields()?.len()));
    let widths: Vec<_> = widths.collect::<Result<_>>()?;
    let (mut tallies, mut all) = (last.input().execute(0, task.clone())?, Tally::new(last)?);
    while let Some(tally) = tallies.try_next().await? {
        all.merge(&tally, &widths)?;
        // A table that grows, and the results that are made of it, take as much again.
        let bytes = all.memory();
        if bytes > MAX_BYTES || room.try_resize(2 * bytes).is_err() {
            return Ok(None);
        }
    }
    let results = all.results(&last.schema())?;
    let bytes = results.first().map_or(0, RecordBatch::get_array_memory_size);
    room.shrink(room.size().saturating_sub(bytes));
    Ok(Some((results, room)))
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
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let last = super::final_over(&self.0, children.swap_remove(0))?;
        Ok(Arc::new(Merge(Arc::new(last))))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _: usize, task: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let last = self.0.clone();
        let results = async move {
            let Some((results, room)) = merge(&last, &task).await? else {
                return last.execute(0, task).map(StreamExt::boxed);
            };
            let hold = move |batch| {
                let _ = &room;
                Ok(batch)
            };
            Ok(stream::iter(results).map(hold).boxed())
        };
        let batches = stream::once(results).try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}

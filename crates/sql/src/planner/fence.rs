//! Keeps DataFusion from moving or dropping a sort where that changes the answer.
//!
//! It moves a sort below an `OFFSET`, and drops the one under it if its keys are not selected. It
//! takes what is constant in one side of an outer join to be so in the result, where it may be NULL.
//! It takes the order of a join's left side to hold among the ties of its right side, and a running
//! `max` to have its NULLs last. And to save a sort, it builds a window's list backwards. Where
//! a window's keys are constant or equal, its rules disagree on whether the rows are in order.
//!
//! It also runs the branches of a `UNION ALL` side by side, and mixes their rows as they come. Behind
//! a fence they are read one after the other.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{JoinType, SetMonotonicity};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::window::{
    PlainAggregateWindowExpr, SlidingAggregateWindowExpr, WindowExpr,
};
use datafusion::physical_expr::{Distribution, EquivalenceProperties, PhysicalExpr};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;
use datafusion::physical_optimizer::output_requirements::OutputRequirementExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PlanProperties,
};
use futures::{StreamExt, TryStreamExt, stream};

type Plan = Arc<dyn ExecutionPlan>;

/// DataFusion's rule that places sorts, run between fences.
#[derive(Debug)]
pub(super) struct PlaceSorts;

impl PhysicalOptimizerRule for PlaceSorts {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        let fenced = plan.transform_up(raise).data()?;
        let placed = EnsureRequirements::new().optimize(fenced, config)?;
        placed.transform_up(|node| Ok(lower(node))).data()
    }

    fn name(&self) -> &str {
        "place_sorts"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// Puts up the fences that `node` needs, if it is a limit, a union, a window or a join.
fn raise(node: Plan) -> Result<Transformed<Plan>> {
    if node.is::<GlobalLimitExec>() || node.is::<UnionExec>() {
        return Ok(Transformed::yes(Fence::over(node.map_children(pin_sort)?.data, false)));
    }
    let calls = (node.downcast_ref::<WindowAggExec>().map(WindowAggExec::window_expr))
        .or_else(|| node.downcast_ref().map(BoundedWindowAggExec::window_expr));
    if let Some(calls) = calls {
        let has_list = calls.iter().any(|call| is_sorted_list(call.as_ref()));
        let has_trend = calls.iter().any(|call| is_taken_for_sorted(call.as_ref()));
        let node = node.map_children(|rows| {
            let has_equals = !rows.equivalence_properties().eq_group().is_empty();
            let is_fenced = has_list || has_equals;
            Ok(Transformed::yes(if is_fenced { Fence::over(rows, has_equals) } else { rows }))
        });
        let node = node?.data;
        return Ok(Transformed::yes(if has_trend { Fence::over(node, true) } else { node }));
    }
    let kind = (node.downcast_ref::<HashJoinExec>().map(|join| *join.join_type()))
        .or_else(|| node.downcast_ref::<NestedLoopJoinExec>().map(|join| *join.join_type()))
        .or_else(|| node.is::<CrossJoinExec>().then_some(JoinType::Inner));
    let mut sides = match kind {
        Some(JoinType::Inner | JoinType::Right) => [true, false],
        Some(JoinType::Left) => [false, true],
        Some(JoinType::Full) => [true, true],
        _ => return Ok(Transformed::no(node)),
    }
    .into_iter();
    node.map_children(|side| {
        Ok(match sides.next() {
            Some(true) => Transformed::yes(Fence::over(side, true)),
            _ => Transformed::no(side),
        })
    })
}

fn aggregate(call: &dyn WindowExpr) -> Option<&AggregateFunctionExpr> {
    let call = call.as_any();
    (call.downcast_ref().map(PlainAggregateWindowExpr::get_aggregate_expr))
        .or_else(|| call.downcast_ref().map(SlidingAggregateWindowExpr::get_aggregate_expr))
}

fn is_sorted_list(call: &dyn WindowExpr) -> bool {
    !call.order_by().is_empty()
        && aggregate(call).is_some_and(|it| matches!(it.fun().name(), "array_agg" | "string_agg"))
}

/// Whether DataFusion may conclude that the results of `call` rise or fall from row to row.
fn is_taken_for_sorted(call: &dyn WindowExpr) -> bool {
    let frame = call.get_window_frame();
    !(frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded())
        && aggregate(call).is_some_and(|it| it.set_monotonicity() != SetMonotonicity::NotMonotonic)
}

/// Requires the order of the sort that `node` passes on, as DataFusion does for a query's last.
fn pin_sort(node: Plan) -> Result<Transformed<Plan>> {
    if node.is::<ProjectionExec>() || node.is::<FilterExec>() {
        return node.map_children(pin_sort);
    }
    let Some(sort) = node.downcast_ref::<SortExec>().filter(|sort| sort.fetch().is_none()) else {
        return Ok(Transformed::no(node));
    };
    let order = Some(sort.expr().clone().into());
    let pinned = OutputRequirementExec::new(node, order, Distribution::SinglePartition, None);
    Ok(Transformed::yes(Arc::new(pinned)))
}

/// Takes `node` away if it is a fence, unless it has to go on hiding or joining something.
fn lower(node: Plan) -> Transformed<Plan> {
    let Some(fence) = node.downcast_ref::<Fence>() else { return Transformed::no(node) };
    let known = fence.input.equivalence_properties();
    let hides = fence.stays && !(known.eq_group().is_empty() && known.oeq_class().is_empty());
    if hides || fence.input.output_partitioning().partition_count() > 1 {
        return Transformed::no(node);
    }
    Transformed::yes(Arc::clone(&fence.input))
}

/// Its input as one partition, with nothing known of its order or its constants. No sort moves past it.
#[derive(Debug)]
struct Fence {
    input: Plan,
    properties: Arc<PlanProperties>,
    /// What it hides would mislead the steps above it, also once the sorts are placed.
    stays: bool,
}

impl Fence {
    fn over(input: Plan, stays: bool) -> Plan {
        let unknown = EquivalenceProperties::new(input.schema());
        let properties = PlanProperties::clone(input.properties())
            .with_eq_properties(unknown)
            .with_partitioning(Partitioning::UnknownPartitioning(1));
        Arc::new(Self { input, properties: Arc::new(properties), stays })
    }
}

impl DisplayAs for Fence {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for Fence {
    fn name(&self) -> &str {
        "Fence"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Self::over(children.swap_remove(0), self.stays))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _: usize, task: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let input = Arc::clone(&self.input);
        let partitions = stream::iter(0..input.output_partitioning().partition_count());
        let rows = partitions.map(move |at| input.execute(at, Arc::clone(&task))).try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.input.schema(), rows)))
    }
}

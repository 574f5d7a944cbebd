//! DataFusion's rules for physical plans, without the steps that give wrong answers.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::limit_pushdown_past_window::LimitPushPastWindows;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::windows::BoundedWindowAggExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::fence::PlaceSorts;

/// DataFusion's rules for physical plans, with ours just before that last check.
pub(super) fn rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    let mut rules = PhysicalOptimizer::new().rules;
    // Filters are in place by now, and no scan takes one in this way. These rules would move on
    // those that `push_down` has held back, and double them at every step.
    rules.retain(|rule| !rule.name().starts_with("FilterPushdown"));
    // It counts a constant as one distinct value, even if that is NULL or there are no rows. No
    // scan has the exact statistics that it needs.
    rules.retain(|rule| rule.name() != "aggregate_statistics");
    // It keeps only the leading groups for a sort with a limit. But it does so below a window
    // function too, and takes a computed key for the column of the same name.
    rules.retain(|rule| rule.name() != "LimitAggregation");
    for rule in &mut rules {
        match rule.name() {
            "EnsureRequirements" => *rule = Arc::new(PlaceSorts),
            "LimitPushPastWindows" => *rule = Arc::new(LimitOneWindow),
            _ => {}
        }
    }
    rules.insert(rules.len().saturating_sub(1), Arc::new(Resort));
    rules
}

/// DataFusion's rule that sorts only the rows which a window under a limit needs. Where one window
/// reads ahead in the results of another, it would give them too few.
#[derive(Debug)]
struct LimitOneWindow;

impl PhysicalOptimizerRule for LimitOneWindow {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        config: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut windows = 0;
        let has_several = plan.exists(|node| {
            windows += usize::from(node.is::<BoundedWindowAggExec>());
            Ok(windows > 1)
        })?;
        if has_several { Ok(plan) } else { LimitPushPastWindows::new().optimize(plan, config) }
    }

    fn name(&self) -> &str {
        "limit_one_window"
    }

    fn schema_check(&self) -> bool {
        false
    }
}

/// Sorts again where DataFusion has lost track of an order. Its rules do not all draw the same
/// conclusions from constants, so one may leave out a sort that its last check then misses.
#[derive(Debug)]
struct Resort;

impl PhysicalOptimizerRule for Resort {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let sorted = plan.transform_up(|node| {
            let mut required = node.required_input_ordering().into_iter();
            node.map_children(|input| {
                let order = required.next().flatten().map(|order| order.into_single());
                let Some(order) = order else { return Ok(Transformed::no(input)) };
                if input.equivalence_properties().ordering_satisfy_requirement(order.clone())? {
                    return Ok(Transformed::no(input));
                }
                let sort = SortExec::new(order.into(), input).with_preserve_partitioning(true);
                Ok(Transformed::yes(Arc::new(sort) as _))
            })
        });
        sorted.data()?.transform_up(|node| Ok(unlimit(node))).data()
    }

    fn name(&self) -> &str {
        "resort"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// Takes back the early stop of a `DISTINCT` whose rows have since got an order: it cannot run so.
fn unlimit(node: Arc<dyn ExecutionPlan>) -> Transformed<Arc<dyn ExecutionPlan>> {
    let group = node.downcast_ref::<AggregateExec>().filter(|group| {
        group.limit_options().is_some() && !group.is_unordered_unfiltered_group_by_distinct()
    });
    match group.map(|group| group.with_new_limit_options(None)) {
        Some(unlimited) => Transformed::yes(Arc::new(unlimited)),
        None => Transformed::no(node),
    }
}

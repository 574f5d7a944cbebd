//! Sorts again where DataFusion has lost track of an order.
//!
//! It pushes a sort into the branches of a `UNION ALL`, and leaves out of each the columns that are
//! constant there. If those differ, it cannot tell afterwards that the union is in order, and its
//! last check rejects the plan. And under a `LIMIT`, the branches share one cut-off, which is wrong
//! when the constant that sets them apart is not part of it.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::AcrossPartitions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::limit::LocalLimitExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::fence::PlaceSorts;

/// DataFusion's rules for physical plans, with ours just before that last check.
pub(super) fn physical_rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    let mut rules = PhysicalOptimizer::new().rules;
    // Filters are in place by now, and no scan takes one in this way. These rules would move on
    // those that `push_down` has held back, and double them at every step.
    rules.retain(|rule| !rule.name().starts_with("FilterPushdown"));
    // It counts a constant as one distinct value, even if that is NULL or there are no rows. No
    // scan has the exact statistics that it needs.
    rules.retain(|rule| rule.name() != "aggregate_statistics");
    for rule in rules.iter_mut().filter(|rule| rule.name() == "EnsureRequirements") {
        *rule = Arc::new(PlaceSorts);
    }
    rules.insert(rules.len().saturating_sub(1), Arc::new(Resort));
    rules
}

#[derive(Debug)]
struct Resort;

impl PhysicalOptimizerRule for Resort {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.transform_up(|node| {
            if let Some(apart) = limit_apart(node.as_ref()) {
                return Ok(Transformed::yes(apart));
            }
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
        })
        .data()
    }

    fn name(&self) -> &str {
        "resort"
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// A plain sort and a limit, in place of a top-N over partitions that differ in a constant.
fn limit_apart(node: &dyn ExecutionPlan) -> Option<Arc<dyn ExecutionPlan>> {
    let top = node.downcast_ref::<SortExec>().filter(|sort| sort.preserve_partitioning())?;
    let (fetch, input) = (top.fetch()?, top.input());
    let constants = input.equivalence_properties().constants();
    constants.iter().find(|it| it.across_partitions == AcrossPartitions::Heterogeneous)?;
    let sort = SortExec::new(top.expr().clone(), Arc::clone(input));
    Some(Arc::new(LocalLimitExec::new(Arc::new(sort.with_preserve_partitioning(true)), fetch)))
}

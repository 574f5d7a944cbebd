//! DataFusion's optimizer, without the steps that give wrong answers for our plans.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{NullEquality, Result};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::extract_equijoin_predicate::ExtractEquijoinPredicate;
use datafusion::optimizer::{
    ApplyOrder, Optimizer, OptimizerConfig, OptimizerContext, OptimizerRule,
};

use super::to_datafusion;
use crate::supervision::check_stop;

type Rule = Arc<dyn OptimizerRule + Send + Sync>;

pub(super) fn rules() -> Vec<Rule> {
    let rules = Optimizer::new().rules.into_iter().filter_map(|rule| match rule.name() {
        // It sums partial sums with the same function, but each of ours takes one type only.
        "single_distinct_aggregation_to_group_by" => None,
        "extract_equijoin_predicate" => Some(Arc::new(StrictKeys) as Rule),
        "simplify_expressions" => Some(Arc::new(super::simplify::SimplifyOperands)),
        "push_down_filter" => Some(Arc::new(super::push_down::PushDownOrderly)),
        _ => Some(rule),
    });
    rules.map(|rule| Arc::new(Stoppable(rule)) as Rule).collect()
}

/// Makes keys of the `IS NOT DISTINCT FROM` in joins that have no other, once optimizing is over.
pub(super) fn null_safe_keys(plan: LogicalPlan) -> Result<LogicalPlan> {
    let config = OptimizerContext::new();
    let keyed = plan.transform_up(|node| match node {
        LogicalPlan::Join(_) => ExtractEquijoinPredicate::new().rewrite(node, &config),
        _ => Ok(Transformed::no(node)),
    });
    Ok(keyed?.data)
}

/// A rule that does not go on to the next step of a plan once the statement is to end.
#[derive(Debug)]
struct Stoppable(Rule);

impl OptimizerRule for Stoppable {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        check_stop().map_err(to_datafusion)?;
        self.0.rewrite(plan, config)
    }
}

/// Finds the keys of a join, but only those compared with `=`. A join has one setting for whether
/// NULLs are equal, which other rules disregard when they add keys to it or reorder it.
#[derive(Debug)]
struct StrictKeys;

impl OptimizerRule for StrictKeys {
    fn name(&self) -> &str {
        "extract_strict_keys"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if !matches!(&plan, LogicalPlan::Join(join) if join.filter.is_some()) {
            return Ok(Transformed::no(plan));
        }
        let keyed = ExtractEquijoinPredicate::new().rewrite(plan.clone(), config)?;
        Ok(match &keyed.data {
            LogicalPlan::Join(join) if join.null_equality == NullEquality::NullEqualsNull => {
                Transformed::no(plan)
            }
            _ => keyed,
        })
    }
}

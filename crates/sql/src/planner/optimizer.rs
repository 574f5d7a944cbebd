//! DataFusion's optimizer, without the steps that give wrong answers for our plans.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{NullEquality, Result};
use datafusion::logical_expr::{FetchType, LogicalPlan, SkipType};
use datafusion::optimizer::extract_equijoin_predicate::ExtractEquijoinPredicate;
use datafusion::optimizer::propagate_empty_relation::PropagateEmptyRelation;
use datafusion::optimizer::push_down_limit::PushDownLimit;
use datafusion::optimizer::{
    ApplyOrder, Optimizer, OptimizerConfig, OptimizerContext, OptimizerRule,
};

use super::correct::named_as;
use super::cte::is_volatile;
use super::dependencies::{Forget, READERS, drop_computed_keys};
use super::{push_down, simplify, to_datafusion};
use crate::supervision::check_stop;

type Rule = Arc<dyn OptimizerRule + Send + Sync>;
type Rewrite = fn(LogicalPlan, &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>>;

pub(super) fn rules() -> Vec<Rule> {
    let rules = Optimizer::new().rules.into_iter().filter_map(|rule| {
        let instead: Option<(ApplyOrder, Rewrite)> = match rule.name() {
            // It sums partial sums with the same function, but each of ours takes one type only.
            "single_distinct_aggregation_to_group_by" => return None,
            "eliminate_group_by_constant" => {
                Some((ApplyOrder::BottomUp, drop_computed_keys as Rewrite))
            }
            "extract_equijoin_predicate" => Some((ApplyOrder::BottomUp, strict_keys as Rewrite)),
            "propagate_empty_relation" => Some((ApplyOrder::BottomUp, drop_empty as Rewrite)),
            "simplify_expressions" => Some((ApplyOrder::BottomUp, simplify::step as Rewrite)),
            "push_down_limit" => Some((ApplyOrder::TopDown, push_limit as Rewrite)),
            "push_down_filter" => Some((ApplyOrder::TopDown, push_down::filter as Rewrite)),
            _ => None,
        };
        Some(Arc::new(Supervised { rule, instead }) as Rule)
    });
    let rules = rules.flat_map(|rule| {
        let forget = READERS.contains(&rule.name()).then(|| Arc::new(Forget) as Rule);
        forget.into_iter().chain([rule])
    });
    rules.collect()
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
struct Supervised {
    rule: Rule,
    /// Our version of it, if we have one, and the order in which that takes the steps.
    instead: Option<(ApplyOrder, Rewrite)>,
}

impl OptimizerRule for Supervised {
    fn name(&self) -> &str {
        self.rule.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.instead.map(|(order, _)| order).or_else(|| self.rule.apply_order())
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        check_stop().map_err(to_datafusion)?;
        match self.instead {
            Some((_, rewrite)) => rewrite(plan, config),
            // It takes the repeats that a join makes to be lost in a `DISTINCT`, also where a
            // volatile function tells them apart.
            None if self.name() == "eliminate_join" && is_volatile(&plan) => {
                Ok(Transformed::no(plan))
            }
            None => self.rule.rewrite(plan, config),
        }
    }
}

/// Finds the keys of a join, but only those compared with `=`. A join has one setting for whether
/// NULLs are equal, which other rules disregard when they add keys to it or reorder it.
fn strict_keys(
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

/// Pushes limits down, but drops one like `LIMIT 9223372036854775807 OFFSET 1`, which stands for
/// "all the rest". The rule would add the two up to a negative count.
fn push_limit(
    mut plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::Limit(limit) = &mut plan
        && let SkipType::Literal(skip) = limit.get_skip_type()?
        && let FetchType::Literal(Some(fetch)) = limit.get_fetch_type()?
        && i64::try_from(fetch.saturating_add(skip)).is_err()
    {
        limit.fetch = None;
    }
    PushDownLimit::new().rewrite(plan, config)
}

/// Leaves out the steps that have no rows. Where one branch is left of a union, DataFusion would
/// look for its columns by the names that they have in the first.
fn drop_empty(plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::Union(union) = &plan {
        let mut left = union.inputs.iter().filter(|branch| {
            !matches!(branch.as_ref(), LogicalPlan::EmptyRelation(it) if !it.produce_one_row)
        });
        if let (Some(only), None) = (left.next(), left.next()) {
            return named_as(LogicalPlan::clone(only), &union.schema).map(Transformed::yes);
        }
    }
    PropagateEmptyRelation::new().rewrite(plan, config)
}

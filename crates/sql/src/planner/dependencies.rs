//! Keeps DataFusion from leaving out keys that it wrongly takes to follow from others.
//!
//! If `a` determines any column of an aggregate's input, it concludes that `a` determines all of the
//! result, also under `GROUP BY a, b`. It then sorts and groups by `a` alone, and drops a `DISTINCT`
//! or a join. Every step that is built draws such conclusions anew, so they are erased each time
//! that a rule is about to read them.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, FunctionalDependencies, Result};
use datafusion::logical_expr::{Distinct, Expr, ExprSchemable, LogicalPlan};
use datafusion::optimizer::eliminate_group_by_constant::EliminateGroupByConstant;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use freshet_types::SqlType;

use crate::postgres::compare::equals_may_differ;

/// The rules that read functional dependencies.
pub(super) const READERS: [&str; 4] = [
    "replace_distinct_aggregate",
    "eliminate_join",
    "eliminate_duplicated_expr",
    "optimize_projections",
];

/// The rule that erases them.
#[derive(Debug)]
pub(super) struct Forget;

impl OptimizerRule for Forget {
    fn name(&self) -> &str {
        "forget_dependencies"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        mut plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if plan.schema().functional_dependencies().is_empty() {
            return Ok(Transformed::no(plan));
        }
        let schema = match &mut plan {
            LogicalPlan::Aggregate(step) => &mut step.schema,
            LogicalPlan::Distinct(Distinct::On(step)) => &mut step.schema,
            LogicalPlan::EmptyRelation(step) => &mut step.schema,
            LogicalPlan::Join(step) => &mut step.schema,
            LogicalPlan::Projection(step) => &mut step.schema,
            LogicalPlan::RecursiveQuery(step) => &mut step.schema,
            LogicalPlan::SubqueryAlias(step) => &mut step.schema,
            LogicalPlan::Union(step) => &mut step.schema,
            LogicalPlan::Unnest(step) => &mut step.schema,
            LogicalPlan::Window(step) => &mut step.schema,
            _ => return Ok(Transformed::no(plan)),
        };
        let none = FunctionalDependencies::empty();
        *schema = Arc::new(DFSchema::clone(schema).with_functional_dependencies(none)?);
        Ok(Transformed::yes(plan))
    }
}

/// Leaves out the keys of a group that are computed from its other keys, unless they could tell
/// equal values of those apart, as `x::text` does -0 and 0.
pub(super) fn drop_computed_keys(
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::Aggregate(group) = &plan {
        let is_inexact = |key: &Expr| {
            let ty = key.get_type(group.input.schema()).ok();
            ty.and_then(|ty| SqlType::from_arrow(&ty).ok()).is_some_and(|ty| equals_may_differ(&ty))
        };
        if group.group_expr.iter().filter(|key| key.try_as_col().is_some()).any(is_inexact) {
            return Ok(Transformed::no(plan));
        }
    }
    EliminateGroupByConstant::new().rewrite(plan, config)
}

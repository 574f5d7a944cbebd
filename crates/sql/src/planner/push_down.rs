//! DataFusion's rule that moves filters toward the scans, where that is right and stays small.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{BinaryExpr, Expr, Filter, LogicalPlan, binary_expr};
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use crate::postgres::extent::Extent;

/// The most parts that a condition may have once columns in it are replaced by their definitions,
/// and the most levels. Each step that uses a column twice doubles it.
const MAX_INLINED_PARTS: usize = 1_000;
const MAX_INLINED_DEPTH: usize = 24;

/// The most parts that the copies of a condition for the branches of a union may have together.
const MAX_COPIED_PARTS: usize = 100_000;

/// Pushes filters down, with their constants on the right. Otherwise `1 = a AND a = 1`, which the
/// rule itself derives from the condition of a join, is taken for a contradiction.
pub(super) fn filter(
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    if must_stay(&plan) {
        return Ok(Transformed::no(plan));
    }
    PushDownFilter::new().rewrite(constants_last(plan)?, config)
}

/// Whether `plan` is a filter that must not pass the step below it and its fellows.
fn must_stay(mut plan: &LogicalPlan) -> bool {
    let mut conditions = Vec::new();
    while let LogicalPlan::Filter(filter) = plan {
        conditions.push(&filter.predicate);
        plan = &filter.input;
    }
    conditions.into_iter().any(|condition| match plan {
        // The rule would move a condition that names no column below an aggregate without keys,
        // which then still yields its row.
        LogicalPlan::Aggregate(group) => {
            group.group_expr.is_empty() || swells(condition, &group.group_expr, &group.schema)
        }
        LogicalPlan::Projection(project) => swells(condition, &project.expr, &project.schema),
        LogicalPlan::Union(union) => {
            Extent::of(condition).parts * (union.inputs.len() - 1) > MAX_COPIED_PARTS
        }
        _ => false,
    })
}

/// Whether `condition` gets too large with `definitions` in place of the columns of `schema`.
fn swells(condition: &Expr, definitions: &[Expr], schema: &DFSchema) -> bool {
    let (mut parts, mut depth) = (0, 0);
    for (column, uses) in condition.column_refs_counts() {
        let definition = match schema.maybe_index_of_column(column).map(|at| definitions.get(at)) {
            Some(Some(Expr::Alias(alias))) => Extent::of(&alias.expr),
            Some(Some(definition)) => Extent::of(definition),
            _ => continue,
        };
        parts += uses * (definition.parts - 1);
        depth = depth.max(definition.depth - 1);
    }
    parts > 0 && {
        let own = Extent::of(condition);
        own.parts + parts > MAX_INLINED_PARTS || own.depth + depth > MAX_INLINED_DEPTH
    }
}

/// Turns the comparisons round in `plan`, if it is a filter, and in the filters right below it.
fn constants_last(plan: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Filter(filter) = plan else { return Ok(plan) };
    let predicate = filter.predicate.transform_up(|part| match part {
        Expr::BinaryExpr(BinaryExpr { left, op, right })
            if left.as_literal().is_some()
                && right.as_literal().is_none()
                && let Some(swapped) = op.swap() =>
        {
            Ok(Transformed::yes(binary_expr(*right, swapped, *left)))
        }
        other => Ok(Transformed::no(other)),
    });
    let input = constants_last(Arc::unwrap_or_clone(filter.input))?;
    Filter::try_new(predicate?.data, Arc::new(input)).map(LogicalPlan::Filter)
}

//! DataFusion's rule that moves filters toward the scans, where that is right and stays small.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::utils::{split_conjunction, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, Filter, Join, LogicalPlan, binary_expr};
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use crate::postgres::chain::conjunction;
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
    let (conditions, step) = filters_over(&plan);
    if conditions.iter().any(|condition| must_stay(condition, step)) {
        return Ok(Transformed::no(plan));
    }
    let terms: Vec<_> = conditions.into_iter().rev().flat_map(split_conjunction).collect();
    if terms.iter().any(|term| is_drawn_for(term, step)) {
        let (drawn, others): (Vec<_>, Vec<_>) =
            terms.into_iter().cloned().partition(|term| is_drawn_for(term, step));
        // The others are a filter of their own, whose turn comes next.
        let mut filters = [others, drawn].into_iter().filter_map(conjunction);
        let split = filters.try_fold(step.clone(), |input, condition| {
            Filter::try_new(condition, Arc::new(input)).map(LogicalPlan::Filter)
        });
        return split.map(Transformed::yes);
    }
    let LogicalPlan::Join(join) = step else {
        return PushDownFilter::new().rewrite(constants_last(plan)?, config);
    };
    let mut terms = terms.into_iter().chain(&join.filter);
    let (computes, null_aware) = (terms.any(|term| computes_on_key(term, join)), join.null_aware);

    let (mut plan, mut drawn) = (constants_last(plan)?, Vec::new());
    edit_join(&mut plan, |join| {
        // The rule copies no condition from one side of such a join to the other.
        join.null_aware |= computes;
        if let Some(condition) = join.filter.take_if(|condition| condition.is_volatile()) {
            let mut others = split_conjunction_owned(condition);
            drawn.extend(others.extract_if(.., |term| term.is_volatile()));
            join.filter = conjunction(others);
        }
    });
    let mut pushed = PushDownFilter::new().rewrite(plan, config)?;
    edit_join(&mut pushed.data, |join| {
        join.null_aware = null_aware;
        if !drawn.is_empty() {
            join.filter = conjunction(join.filter.take().into_iter().chain(drawn));
        }
    });
    Ok(pushed)
}

/// The conditions of the filters that `plan` starts with, and the step below them.
fn filters_over(mut plan: &LogicalPlan) -> (Vec<&Expr>, &LogicalPlan) {
    let mut conditions = Vec::new();
    while let LogicalPlan::Filter(filter) = plan {
        conditions.push(&filter.predicate);
        plan = &filter.input;
    }
    (conditions, plan)
}

/// Changes the join that `plan` is, or filters.
fn edit_join(plan: &mut LogicalPlan, edit: impl FnOnce(&mut Join)) {
    match plan {
        LogicalPlan::Filter(filter) => edit_join(Arc::make_mut(&mut filter.input), edit),
        LogicalPlan::Join(join) => edit(join),
        _ => {}
    }
}

/// Whether `term` has a chance outcome for each row of `step`, which are not those of its input.
fn is_drawn_for(term: &Expr, step: &LogicalPlan) -> bool {
    match step {
        LogicalPlan::Aggregate(group) => {
            group.group_expr.iter().chain([term]).any(Expr::is_volatile)
        }
        LogicalPlan::Distinct(_)
        | LogicalPlan::Extension(_)
        | LogicalPlan::Join(_)
        | LogicalPlan::Unnest(_)
        | LogicalPlan::Window(_) => term.is_volatile(),
        _ => false,
    }
}

/// Whether `condition` calls a function on a key of `join`. On the key of the other side that could
/// fail for a row that has no match, or tell equal values apart, as `x::text` does -0 and 0.
fn computes_on_key(condition: &Expr, join: &Join) -> bool {
    let keys =
        || join.on.iter().flat_map(|(left, right)| [left, right]).filter_map(Expr::try_as_col);
    let found = condition.exists(|part| {
        Ok(matches!(part, Expr::ScalarFunction(call) if call.name() != "= ANY") && {
            let columns = part.column_refs();
            keys().any(|key| columns.contains(key))
        })
    });
    found.unwrap_or(true)
}

/// Whether a filter with `condition` must not pass `step`.
fn must_stay(condition: &Expr, step: &LogicalPlan) -> bool {
    match step {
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
    }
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

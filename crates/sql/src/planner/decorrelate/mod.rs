//! Turns every subquery into a join, so that neither DataFusion nor a view ever meets one.
//!
//! Queries are rewritten from the inside out, so a subquery has no others left in it when its turn
//! comes. It is first taken apart ([`pulled`]): what depends on the outer row is pulled up through
//! its operators ([`pull`], [`pull_group`], [`pull_join`], [`pull_recursive`]), which leaves a plan
//! that can be computed once for all outer rows, and conditions that say which of its rows belong
//! to which. These become the condition of a join ([`outer`]):
//!
//! | Subquery | Join |
//! |---|---|
//! | `[NOT] EXISTS` or `[NOT] IN` as a conjunct of a filter | semi or anti ([`existence`]) |
//! | The same anywhere else | mark |
//! | A value | left, with the rows grouped by their correlation ([`scalar`]) |
//! | `LATERAL` | as written ([`join`]) |
//!
//! An equality passes any operator, as one more key of its groups or partitions. Where another kind
//! of condition cannot pass, the subquery's rows are joined with the distinct outer values
//! ([`domain`]), and what remains to be pulled up is again an equality, with those.

mod build;
mod domain;
mod exact;
mod existence;
mod guard;
mod join;
mod outer;
mod pull;
mod pull_group;
mod pull_join;
mod pull_recursive;
mod pulled;
mod references;
mod scalar;

use std::collections::HashSet;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, LogicalPlan, Union};
use freshet_types::{Error, Result, SqlState};

use self::build::{Names, restore, restrict};
pub(crate) use self::domain::Reads;
use self::outer::Outer;
pub(super) use self::references::outer_references;
use super::{from_datafusion, subquery, to_datafusion};

/// The most steps in a plan once its subqueries are joins. Some of those repeat their input, so
/// without a limit a plan could double with each level of nesting.
const MAX_STEPS: usize = 20_000;

/// The same query without subqueries. No column that it adds has one of the names `taken`.
pub(super) fn decorrelate(plan: LogicalPlan, taken: &HashSet<String>) -> Result<LogicalPlan> {
    let is_lateral = |node: &LogicalPlan| matches!(node, LogicalPlan::Subquery(_));
    if !plan.exists(|node| Ok(is_lateral(node) || has_subquery(node))).map_err(from_datafusion)? {
        return Ok(plan);
    }
    let names = Names::besides(taken.clone());
    let changed = |plan: Result<_>| plan.map(Transformed::yes).map_err(to_datafusion);
    let rewritten = plan.transform_down_up_with_subqueries(
        |node| changed(join::filter_before_lateral(node)),
        |node| changed(rewrite(node, &names)),
    );
    let plan = rewritten.map_err(from_datafusion)?.data;
    match outer_references(&plan).first() {
        None => Ok(plan),
        Some(reference) => Err(Error::unsupported(format!(
            "a subquery cannot refer to the outer column \"{}\" here",
            crate::render(reference)
        ))),
    }
}

/// Rewrites one step, whose inputs and subqueries have been rewritten.
fn rewrite(node: LogicalPlan, names: &Names) -> Result<LogicalPlan> {
    match node {
        LogicalPlan::Join(join) if join::is_lateral(&join) => join::rewrite(&join, names),
        // A join can make a column nullable that a subquery had not, so no schema stays as it is.
        LogicalPlan::Union(union) => Union::try_new_with_loose_types(union.inputs)
            .map(LogicalPlan::Union)
            .map_err(from_datafusion),
        _ if !has_subquery(&node) => node.recompute_schema().map_err(from_datafusion),
        LogicalPlan::Join(join) => join::rewrite(&join, names),
        LogicalPlan::Filter(filter) => {
            let conditions = split_conjunction_owned(filter.predicate);
            filtered(LogicalPlan::clone(&filter.input), conditions, names)
        }
        _ => computed(node, names),
    }
}

/// The rows of `input` that satisfy `conditions`. Those without a subquery are applied first: they
/// may be the keys of the joins in `input`.
fn filtered(input: LogicalPlan, conditions: Vec<Expr>, names: &Names) -> Result<LogicalPlan> {
    let schema = input.schema().clone();
    let (tests, plain) = conditions.into_iter().partition(subquery::is_in);
    let mut outer = Outer::new(restrict(input, plain)?, names);
    outer.require(tests)?;
    restore(outer.plan, &schema)
}

/// A step with one input, with the subqueries in its expressions joined to that input.
fn computed(node: LogicalPlan, names: &Names) -> Result<LogicalPlan> {
    let [input] = node.inputs()[..] else {
        return Err(Error::internal("a subquery in a step without one input"));
    };
    let mut outer = Outer::new(input.clone(), names);
    let (schema, preserver) = (node.schema().clone(), NamePreserver::new(&node));
    let mut lifted = outer.lift_all(node.expressions(), &|_| true)?.into_iter();
    let node = node.map_expressions(|old| {
        Ok(Transformed::yes(preserver.save(&old).restore(lifted.next().unwrap_or(old))))
    });
    let node = node
        .and_then(|node| node.data.map_children(|_| Ok(Transformed::yes(outer.plan.clone()))))
        .and_then(|node| node.data.recompute_schema());
    restore(node.map_err(from_datafusion)?, &schema)
}

fn has_subquery(node: &LogicalPlan) -> bool {
    has_expression(node, subquery::is_in)
}

/// Whether one of the expressions of the step `node` itself is `wanted`.
fn has_expression(node: &LogicalPlan, wanted: impl Fn(&Expr) -> bool) -> bool {
    let searched = node.apply_expressions(|expr| Ok(stop_if(wanted(expr))));
    matches!(searched, Ok(TreeNodeRecursion::Stop))
}

fn stop_if(is_done: bool) -> TreeNodeRecursion {
    if is_done { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue }
}

/// Refuses a plan or an expression with more than [`MAX_STEPS`] parts.
fn check_size(tree: &impl TreeNode) -> Result<()> {
    let mut steps = 0;
    let counted = tree.apply(|_| {
        steps += 1;
        Ok(stop_if(steps > MAX_STEPS))
    });
    if counted.map_err(from_datafusion)? == TreeNodeRecursion::Stop {
        let message = "the statement has too many subqueries, or nests them too deeply";
        return Err(Error::new(SqlState::STATEMENT_TOO_COMPLEX, message));
    }
    Ok(())
}

//! Limits on the shape of a whole plan.

use datafusion::logical_expr::LogicalPlan;
use freshet_types::Result;

use crate::parse::too_complex;
use crate::postgres::extent::Extent;

/// How many levels of steps, and of the expressions in them, may lie between a scan and the result.
/// Optimizing may merge them into one expression, and running them takes a stack as deep.
const MAX_HEIGHT: usize = 4_000;

/// How many joins a row may pass through. Optimizing takes time cubic in this.
const MAX_JOINS: usize = 200;

const HINT: &str = "Keep an intermediate result in a table or a materialized view.";

/// Refuses a plan that is too tall to walk.
pub(super) fn check_height(plan: &LogicalPlan) -> Result<()> {
    if Extent::of_plan(plan).depth <= MAX_HEIGHT {
        return Ok(());
    }
    let has = format_args!("more than {MAX_HEIGHT} steps and expressions on top of one another");
    Err(too_complex(has).with_hint(HINT))
}

/// Refuses a plan, whose subqueries have become joins, that has too many of those in a row.
pub(super) fn check_joins(plan: &LogicalPlan) -> Result<()> {
    fn joins(plan: &LogicalPlan) -> usize {
        let below = plan.inputs().into_iter().map(joins).max().unwrap_or(0);
        below + usize::from(matches!(plan, LogicalPlan::Join(_)))
    }
    if joins(plan) <= MAX_JOINS {
        return Ok(());
    }
    let has = format_args!("more than {MAX_JOINS} joins and subqueries on top of one another");
    Err(too_complex(has).with_hint(HINT))
}

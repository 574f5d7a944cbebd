//! A planned query, with what its executions have worked out that later ones can use.
//!
//! None of that depends on an instant, a parameter's value or a privilege. It lasts as long as the
//! plan does, which is made anew when the catalog, the search path or the time zone changes.

use std::ops::Deref;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow::array::RecordBatch;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{self, DataFusionError};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan};
use freshet_sql::{QueryPlan, window};

use super::direct::Direct;
use super::formula::Compiler;
use super::given::{Given, needs_more};
use super::{Context, Input};
use crate::write::Writes;

/// The value of `plan_cache_mode`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reuse {
    /// A query is run directly if it can be. If not, it is optimized for good at its second execution.
    Auto,
    /// The same, at its first.
    Always,
    /// Every execution is optimized for its own parameters, and run by DataFusion.
    Never,
}

/// A query, ready to run any number of times.
pub(crate) struct Query {
    plan: QueryPlan,
    direct: OnceLock<Option<Direct>>,
    /// The plan, optimized with its givens and its scans left open.
    generic: OnceLock<Option<LogicalPlan>>,
    was_optimized: AtomicBool,
}

impl Query {
    pub fn new(plan: QueryPlan) -> Query {
        let (direct, generic, was_optimized) = Default::default();
        Query { plan, direct, generic, was_optimized }
    }

    /// All its rows, if they can be had in place.
    pub(super) fn run_directly(
        &self,
        context: &Context,
        writes: &Writes,
        inputs: &[Input],
    ) -> Option<RecordBatch> {
        if context.reuse == Reuse::Never {
            return None;
        }
        let compile = || {
            let planner = &context.database.engine.planner;
            let compiler = Compiler { planner, givens: context.givens() };
            Direct::new(&self.plan, compiler, inputs)
        };
        let direct = self.direct.get_or_init(compile).as_ref()?;
        context
            .database
            .engine
            .budget
            .headroom()
            .over(|| direct.run(context, writes, inputs))
            .ok()?
    }

    /// Whether an execution has found that it has the shape to run directly.
    pub fn is_known_direct(&self) -> bool {
        matches!(self.direct.get(), Some(Some(_)))
    }

    /// Its plan optimized for any execution, if it has one and is worth it.
    pub(super) fn generic(&self, reuse: Reuse, state: &SessionState) -> Option<&LogicalPlan> {
        match reuse {
            Reuse::Never => return None,
            Reuse::Auto if !self.was_optimized.swap(true, Ordering::Relaxed) => return None,
            Reuse::Auto | Reuse::Always => {}
        }
        let optimize = || {
            let plan = window::expand(self.plan.plan.clone()).ok().filter(is_generic)?;
            let hide = |part: Expr| {
                Ok(match Given::of(&part) {
                    Some(Given::Now) => Transformed::yes(Given::opaque_now()),
                    _ => Transformed::no(part),
                })
            };
            let plan = plan.transform_up_with_subqueries(|node| rewrite(node, &hide)).ok()?;
            state.optimize(&plan.data).ok()
        };
        self.generic.get_or_init(optimize).as_ref()
    }
}

impl Deref for Query {
    type Target = QueryPlan;

    fn deref(&self) -> &QueryPlan {
        &self.plan
    }
}

/// Applies `replace` throughout those expressions of `node` that read a given. Names stay.
pub(super) fn rewrite(
    node: LogicalPlan,
    replace: &impl Fn(Expr) -> common::Result<Transformed<Expr>>,
) -> common::Result<Transformed<LogicalPlan>> {
    let names = NamePreserver::new(&node);
    node.map_expressions(|expr| {
        if !expr.exists(|part| Ok(Given::of(part).is_some()))? {
            return Ok(Transformed::no(expr));
        }
        let name = names.save(&expr);
        Ok(expr.transform_up(replace)?.update_data(|expr| name.restore(expr)))
    })
}

/// Whether the optimizer would take nothing from one execution into `plan`, and needs nothing of it
/// to do well: it pushes only a known limit into a sort.
fn is_generic(plan: &LogicalPlan) -> bool {
    let check = |node: &LogicalPlan| {
        let is_limit = matches!(node, LogicalPlan::Limit(_));
        node.apply_expressions(|expr| {
            let is_open_limit = is_limit && expr.as_literal().is_none();
            Ok::<_, DataFusionError>(match needs_more(expr) || is_open_limit {
                true => TreeNodeRecursion::Stop,
                false => TreeNodeRecursion::Continue,
            })
        })
    };
    matches!(plan.apply_with_subqueries(check), Ok(TreeNodeRecursion::Continue))
}

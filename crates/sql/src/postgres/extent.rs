//! How large an expression or a plan is, and how much larger than its text a statement may get.
//!
//! `BETWEEN`, a function's parameters, a `WITH` query, an alias and grouping sets are all planned by
//! copying, so a short statement could stand for a plan of any size. Each copy is paid for, before
//! it is made, from one [`Allowance`] for the statement.

use std::cell::Cell;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr::{Exists, SetComparison};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan};
use freshet_types::{Error, Result, SqlState};

use crate::parse::{MAX_DEPTH, too_deep};

/// How many parts copying may add to a statement.
const MAX_COPIED_PARTS: usize = 250_000;

/// The most parts of an expression that is used twice. Nesting such uses doubles it at each level.
const MAX_REPEATED_PARTS: usize = 10_000;

/// The deepest expression once it is bound. Conversions add levels to those that were written.
const MAX_BOUND_DEPTH: usize = 3 * MAX_DEPTH;

/// A step of a plan costs the optimizer as much as this many parts of an expression.
const STEP_PARTS: usize = 20;

/// A constant counts as one more part for each so many bytes.
const PART_BYTES: usize = 1 << 10;

/// A copy of so few parts is no larger than the text that asks for it.
const FREE_PARTS: usize = 4;

thread_local! {
    /// What is left of the allowance of the statement that this thread is binding.
    static LEFT: Cell<Option<usize>> = const { Cell::new(None) };
}

/// The size of an expression or a plan, in which whatever is shared counts at each use.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extent {
    pub parts: usize,
    pub depth: usize,
    /// The bytes of its constants.
    pub bytes: usize,
}

impl Extent {
    pub fn of(expr: &Expr) -> Self {
        let mut extent = match expr {
            Expr::Literal(value, _) => {
                Self { bytes: value.size().saturating_sub(size_of_val(value)), ..Self::default() }
            }
            Expr::ScalarSubquery(query)
            | Expr::Exists(Exists { subquery: query, .. })
            | Expr::SetComparison(SetComparison { subquery: query, .. }) => {
                Self { depth: 0, ..Self::of_plan(&query.subquery) }
            }
            _ => Self::default(),
        };
        // The visitor never fails.
        let _ = expr.apply_children(|child| extent.add(Self::of(child)));
        Self { parts: extent.parts + 1, depth: extent.depth + 1, ..extent }
    }

    /// Its depth is that of the deepest expression that merging all its steps could make.
    pub fn of_plan(plan: &LogicalPlan) -> Self {
        let (mut own, mut below) = (Self::default(), Self::default());
        // The visitors never fail.
        let _ = plan.apply_expressions(|expr| own.add(Self::of(expr)));
        let _ = plan.apply_children(|input| below.add(Self::of_plan(input)));
        let condition = match plan {
            LogicalPlan::Filter(filter) => Some(&filter.predicate),
            LogicalPlan::Join(join) => join.filter.as_ref(),
            _ => None,
        };
        // The optimizer strings the terms of all the conditions that meet into one chain.
        own.depth += 2 * condition.map_or(0, |it| split_conjunction(it).len() - 1);
        Self {
            parts: STEP_PARTS + plan.schema().fields().len() + own.parts + below.parts,
            depth: own.depth.max(1) + below.depth,
            bytes: own.bytes + below.bytes,
        }
    }

    fn add(&mut self, other: Self) -> datafusion::common::Result<TreeNodeRecursion> {
        self.parts += other.parts;
        self.depth = self.depth.max(other.depth);
        self.bytes += other.bytes;
        Ok(TreeNodeRecursion::Continue)
    }

    /// Whether an expression of this size may be used twice.
    pub fn is_repeatable(self) -> bool {
        self.parts <= MAX_REPEATED_PARTS && self.depth <= MAX_BOUND_DEPTH
    }

    /// Refuses an expression that is too deep to plan.
    pub fn check_depth(self) -> Result<()> {
        if self.depth > MAX_BOUND_DEPTH { Err(too_deep()) } else { Ok(()) }
    }

    /// Pays for `count` copies.
    pub fn copy(self, count: usize) -> Result<()> {
        let parts = (self.parts + self.bytes / PART_BYTES).saturating_sub(FREE_PARTS);
        let Some(left) = LEFT.get() else { return Ok(()) };
        LEFT.set(Some(left.checked_sub(parts.saturating_mul(count)).ok_or_else(too_large)?));
        Ok(())
    }
}

/// While it lives, the copies that this thread makes are counted together.
pub(crate) struct Allowance(Option<usize>);

impl Allowance {
    pub fn grant() -> Self {
        Self(LEFT.replace(Some(MAX_COPIED_PARTS)))
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        LEFT.set(self.0);
    }
}

fn too_large() -> Error {
    Error::new(SqlState::STATEMENT_TOO_COMPLEX, "statement is too complex: it expands too far")
        .with_detail(format!(
            "Each use of a WITH query, an alias or a function, and each grouping set, is planned \
             as a copy. These, and constants that are computed, may add {MAX_COPIED_PARTS} parts."
        ))
        .with_hint("Keep what is used many times in a table or a materialized view.")
}

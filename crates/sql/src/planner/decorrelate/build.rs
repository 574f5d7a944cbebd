//! The steps that decorrelation adds to a plan.

use std::cell::Cell;
use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::{DFSchema, NullEquality, ScalarValue, TableReference};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    Case, Distinct, Expr, Join, LogicalPlan, Operator, SubqueryAlias, binary_expr, lit,
};
use freshet_types::Result;

use crate::planner::from_datafusion;
use crate::planner::rows::{columns_of, filter, select};
use crate::postgres::chain::conjunction;

/// Makes up names that nothing else in the plan has.
pub(super) struct Names {
    count: Cell<usize>,
    taken: HashSet<String>,
}

impl Names {
    /// Names other than `taken`, which are those of users' columns.
    pub fn besides(taken: HashSet<String>) -> Self {
        Self { count: Cell::new(0), taken }
    }

    pub fn fresh(&self, stem: &str) -> String {
        loop {
            self.count.set(self.count.get() + 1);
            let name = format!("{stem}#{}", self.count.get());
            if !self.taken.contains(&name) {
                return name;
            }
        }
    }

    /// `expr` under a new name, which recalls what it is for the readers of `EXPLAIN`.
    pub fn rename(&self, expr: Expr) -> Expr {
        let stem = match &expr {
            Expr::Column(column) => column.name.split(['#', '(']).find(|stem| !stem.is_empty()),
            Expr::AggregateFunction(call) => Some(call.func.name()),
            Expr::WindowFunction(call) => Some(call.fun.name()),
            Expr::IsNull(_) => Some("is_null"),
            Expr::Literal(ScalarValue::Boolean(Some(true)), _) => Some("found"),
            _ => None,
        };
        let name = self.fresh(stem.unwrap_or("value"));
        expr.alias(name)
    }

    /// A relation of just `exprs`, whose names are all new. It has a column even if they are none.
    pub fn export(&self, plan: LogicalPlan, mut exprs: Vec<Expr>) -> Result<LogicalPlan> {
        if exprs.is_empty() {
            exprs.push(lit(true));
        }
        let exprs = exprs.into_iter().map(|expr| self.rename(expr)).collect();
        alias(select(plan, exprs)?, self.fresh("subquery"))
    }

    /// Appends `exprs` to the columns of `plan`, and gives the columns that hold them.
    pub fn extend(&self, plan: LogicalPlan, exprs: Vec<Expr>) -> Result<(LogicalPlan, Vec<Expr>)> {
        let mut all = columns_of(&plan);
        let width = all.len();
        all.extend(exprs.into_iter().map(|expr| self.rename(expr)));
        let plan = select(plan, all)?;
        let added = columns_of(&plan).split_off(width);
        Ok((plan, added))
    }

    /// Readies `plan` for being padded by an outer join: makes `columns`, which are computed after
    /// the join, NULL wherever it finds no row.
    pub fn pad(&self, plan: LogicalPlan, columns: Vec<Expr>) -> Result<(LogicalPlan, Vec<Expr>)> {
        if columns.iter().all(|column| column.try_as_col().is_some()) {
            return Ok((plan, columns));
        }
        let (plan, found) = self.extend(plan, vec![lit(true)])?;
        let padded = columns.into_iter().map(|column| match column {
            Expr::Column(_) => column,
            _ => only_if(found.clone(), column),
        });
        Ok((plan, padded.collect()))
    }
}

/// `value` where all `conditions` hold, and NULL elsewhere.
pub(super) fn only_if(conditions: Vec<Expr>, value: Expr) -> Expr {
    match conjunction(conditions) {
        Some(condition) => {
            Expr::Case(Case::new(None, vec![(condition.into(), value.into())], None))
        }
        None => value,
    }
}

pub(super) fn choose(condition: Expr, then: Expr, otherwise: Expr) -> Expr {
    Expr::Case(Case::new(None, vec![(condition.into(), then.into())], Some(otherwise.into())))
}

pub(super) fn not_distinct(left: Expr, right: Expr) -> Expr {
    binary_expr(left, Operator::IsNotDistinctFrom, right)
}

/// The rows of `plan` that satisfy all `conditions`.
pub(super) fn restrict(plan: LogicalPlan, conditions: Vec<Expr>) -> Result<LogicalPlan> {
    conjunction(conditions).into_iter().try_fold(plan, filter)
}

/// Drops the columns that `plan` has gained since it had `schema`.
pub(super) fn restore(plan: LogicalPlan, schema: &DFSchema) -> Result<LogicalPlan> {
    select(plan, schema.columns().into_iter().map(Expr::Column).collect())
}

pub(super) fn alias(plan: LogicalPlan, name: String) -> Result<LogicalPlan> {
    SubqueryAlias::try_new(Arc::new(plan), TableReference::bare(name))
        .map(LogicalPlan::SubqueryAlias)
        .map_err(from_datafusion)
}

pub(super) fn distinct(plan: LogicalPlan) -> LogicalPlan {
    LogicalPlan::Distinct(Distinct::All(Arc::new(plan)))
}

/// The conjuncts of the condition of `join`.
pub(super) fn conditions_of(join: &Join) -> Vec<Expr> {
    let keys = join.on.iter().cloned().map(|(left, right)| match join.null_equality {
        NullEquality::NullEqualsNothing => left.eq(right),
        NullEquality::NullEqualsNull => not_distinct(left, right),
    });
    keys.chain(join.filter.clone().into_iter().flat_map(split_conjunction_owned)).collect()
}

/// Whether `plan` is the one row without columns that a query without `FROM` reads.
pub(super) fn is_unit(plan: &LogicalPlan) -> bool {
    matches!(plan, LogicalPlan::EmptyRelation(empty) if empty.produce_one_row)
}

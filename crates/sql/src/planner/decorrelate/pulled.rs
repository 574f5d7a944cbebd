//! A subquery, taken apart into what depends on the outer row and what does not.

use datafusion::common::DFSchema;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, Limit, LogicalPlan, SortExpr};
use freshet_types::{Error, Result};

use super::build::{Names, is_unit, restrict};
use super::check_size;
use super::references::refers_to;
use crate::planner::rows::columns_of;
use crate::planner::select::{find, replace};

/// For each outer row: `SELECT columns FROM plan WHERE conditions ORDER BY order`.
///
/// The columns are computed only after the join, so they never fail on a row that no outer row
/// asks for, or in a branch of a `CASE` that is not taken.
#[derive(Clone)]
pub(super) struct Pulled {
    /// Has no reference to the outer row. All the expressions are over both.
    pub plan: LogicalPlan,
    pub conditions: Vec<Expr>,
    pub columns: Vec<Expr>,
    /// Matters only to a `LIMIT`, and to functions that show it, such as `array_agg`.
    pub order: Vec<SortExpr>,
    pub count: Count,
}

/// How many rows of the plan belong to one outer row.
#[derive(Clone, PartialEq)]
pub(super) enum Count {
    Any,
    AtMostOne,
    /// Exactly one, before the conditions: the row that satisfies these, or else a row of NULLs.
    /// That is how an aggregate has a result for an outer row that no input belongs to. If there
    /// are none, the plan has exactly one row.
    One(Vec<Expr>),
}

impl Pulled {
    pub fn new(plan: LogicalPlan, conditions: Vec<Expr>, columns: Vec<Expr>, count: Count) -> Self {
        Self { plan, conditions, columns, order: Vec::new(), count }
    }

    /// A subquery that does not depend on the outer row.
    pub fn whole(plan: &LogicalPlan) -> Self {
        Self::new(plan.clone(), Vec::new(), columns_of(plan), count_of(plan))
    }

    /// The conditions by which the one row is found, if there is exactly one.
    pub fn padding(&self) -> Option<&[Expr]> {
        if let Count::One(on) = &self.count { Some(on) } else { None }
    }

    /// All that the result depends on, apart from its order.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.padding().into_iter().flatten().chain(&self.conditions).chain(&self.columns)
    }

    /// Rewrites `exprs`, which are over the `original` plan that this stands for.
    pub fn translate(&self, original: &LogicalPlan, mut exprs: Vec<Expr>) -> Result<Vec<Expr>> {
        let meanings: Vec<_> = columns_of(original).into_iter().zip(self.columns.clone()).collect();
        for expr in &mut exprs {
            let is_volatile = |part: &Expr| {
                meanings.iter().any(|(column, meaning)| column == part && meaning.is_volatile())
            };
            // Each use would be a call of its own.
            if expr.try_as_col().is_none() && !find([&*expr], is_volatile).is_empty() {
                return Err(Error::unsupported(
                    "using the result of a volatile function in a correlated subquery is not supported",
                ));
            }
            replace(expr, &meanings)?;
            check_size(expr)?;
        }
        Ok(exprs)
    }

    /// Adds `conditions`. Those that do not depend on the outer row are applied at once.
    pub fn restrict(mut self, conditions: Vec<Expr>, outer: &DFSchema) -> Result<Self> {
        let conditions = conditions.into_iter().flat_map(split_conjunction_owned);
        let (pulled, own): (Vec<_>, Vec<_>) =
            conditions.partition(|it| self.padding().is_some() || refers_to(it, outer));
        self.conditions.extend(pulled);
        Ok(Self { plan: restrict(self.plan, own)?, ..self })
    }

    /// Leaves the plan only the columns that are needed, under new names.
    pub fn narrow(self, names: &Names) -> Result<Self> {
        self.narrow_to(names, |_| false)
    }

    /// The same, and has the plan compute the parts of expressions that are `wanted`.
    pub fn narrow_to(mut self, names: &Names, wanted: impl Fn(&Expr) -> bool) -> Result<Self> {
        self.order.clear();
        if is_unit(&self.plan) && self.padding().is_some() {
            return Ok(self);
        }
        let parts = find(self.exprs(), |part| part.try_as_col().is_some() || wanted(part));
        self.plan = names.export(self.plan, parts.clone())?;
        let exported: Vec<_> = parts.into_iter().zip(columns_of(&self.plan)).collect();
        let on = if let Count::One(on) = &mut self.count { &mut on[..] } else { &mut [] };
        let mut exprs = on.iter_mut().chain(&mut self.conditions).chain(&mut self.columns);
        exprs.try_for_each(|expr| replace(expr, &exported))?;
        Ok(self)
    }
}

/// The value of a `LIMIT` or `OFFSET` that is a constant.
pub(super) fn constant(count: &Expr) -> Option<i64> {
    count.as_literal()?.clone().try_into().ok()
}

/// Whether `limit` leaves the first row, if there is one.
pub(super) fn keeps_first(limit: &Limit) -> bool {
    limit.skip.is_none() && limit.fetch.as_deref().and_then(constant) >= Some(1)
}

fn count_of(plan: &LogicalPlan) -> Count {
    match plan {
        _ if is_unit(plan) => Count::One(Vec::new()),
        LogicalPlan::Aggregate(group) if group.group_expr.is_empty() => Count::One(Vec::new()),
        LogicalPlan::Limit(limit) if limit.fetch.as_deref().and_then(constant) == Some(1) => {
            Count::AtMostOne
        }
        LogicalPlan::Projection(select) => count_of(&select.input),
        LogicalPlan::SubqueryAlias(alias) => count_of(&alias.input),
        LogicalPlan::Filter(filter) if count_of(&filter.input) != Count::Any => Count::AtMostOne,
        _ => Count::Any,
    }
}

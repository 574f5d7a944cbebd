//! Pulling what depends on the outer row up through the operators of a subquery.

use std::sync::Arc;

use datafusion::common::DFSchema;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{
    Distinct, Expr, LogicalPlan, LogicalPlanBuilder, SortExpr, Union, Unnest,
};
use freshet_types::{Error, Result};

use super::build::{Names, alias};
use super::domain::Reads;
use super::exact::belonging;
use super::has_expression;
use super::pulled::{Count, Pulled};
use super::references::{references, refers_to};
use crate::planner::from_datafusion;
use crate::planner::rows::{columns_of, project};

/// Takes one subquery apart.
pub(super) struct Puller<'a> {
    /// The rows that it is computed for.
    pub outer: &'a LogicalPlan,
    pub reads: Reads,
    pub names: &'a Names,
}

impl Puller<'_> {
    pub fn schema(&self) -> &DFSchema {
        self.outer.schema()
    }

    pub fn is_correlated(&self, plan: &LogicalPlan) -> bool {
        let refers = |node: &LogicalPlan| has_expression(node, |it| refers_to(it, self.schema()));
        plan.exists(|node| Ok(refers(node))).unwrap_or(true)
    }

    /// Like [`Self::pull`], but also takes the select list and order off an uncorrelated query.
    pub fn query(&self, plan: &LogicalPlan) -> Result<Pulled> {
        match plan {
            LogicalPlan::Projection(select) if !select.expr.iter().any(Expr::is_volatile) => {
                with_columns(self.query(&select.input)?, &select.input, select.expr.clone())
            }
            LogicalPlan::Sort(sort) if sort.fetch.is_none() => {
                with_order(self.query(&sort.input)?, &sort.input, &sort.expr)
            }
            _ => self.pull(plan),
        }
    }

    pub fn pull(&self, plan: &LogicalPlan) -> Result<Pulled> {
        if !self.is_correlated(plan) {
            return Ok(Pulled::whole(plan));
        }
        match plan {
            LogicalPlan::Filter(filter) => {
                let rows = self.pull(&filter.input)?;
                let conditions = rows.translate(&filter.input, vec![filter.predicate.clone()])?;
                rows.restrict(conditions, self.schema())
            }
            LogicalPlan::Projection(select) => {
                with_columns(self.pull(&select.input)?, &select.input, select.expr.clone())
            }
            // A limit of its own only keeps it from being optimized away.
            LogicalPlan::Sort(sort) => with_order(self.pull(&sort.input)?, &sort.input, &sort.expr),
            LogicalPlan::SubqueryAlias(named) => {
                let rows = self.pull(&named.input)?;
                Reads::of_domain(plan)
                    .into_iter()
                    .try_fold(rows, |rows, reads| self.keep_domain(rows, reads))
            }
            LogicalPlan::Aggregate(group) => {
                let exprs = [&group.group_expr[..], &group.aggr_expr].concat();
                let rows = with_columns(self.input(&group.input)?, &group.input, exprs)?;
                self.aggregate(rows, group.group_expr.len())
            }
            LogicalPlan::Distinct(Distinct::All(input)) => match self.pull(input)? {
                rows if rows.count == Count::Any => {
                    let keys = rows.columns.len();
                    self.aggregate(rows, keys)
                }
                rows => Ok(rows),
            },
            LogicalPlan::Distinct(Distinct::On(distinct)) => self.distinct_on(distinct),
            LogicalPlan::Window(window) => {
                let rows = self.input(&window.input)?;
                let calls = window.window_expr.iter().cloned().map(Expr::unalias).collect();
                let calls = rows.translate(&window.input, calls)?;
                self.window(rows, calls)
            }
            LogicalPlan::Limit(limit) => self.limit(limit),
            LogicalPlan::Join(join) => self.join(join),
            LogicalPlan::Union(union) => self.union(union),
            LogicalPlan::Unnest(unnest) => self.unnest(unnest),
            LogicalPlan::RecursiveQuery(query) => self.recursive(plan, query),
            LogicalPlan::Extension(_) => Err(refuse("the input of a time window")),
            other => Err(refuse(&other.display().to_string())),
        }
    }

    /// The input of an aggregate or of window functions. It has an order only by `ORDER BY`.
    fn input(&self, plan: &LogicalPlan) -> Result<Pulled> {
        let rows = self.pull(plan)?;
        Ok(if is_sorted(plan) { rows } else { Pulled { order: Vec::new(), ..rows } })
    }

    /// The outer values of a subquery further in must still be known as such.
    fn keep_domain(&self, rows: Pulled, reads: Reads) -> Result<Pulled> {
        let rows = self.unpadded(rows)?.narrow(self.names)?;
        let marked = alias(rows.plan.clone(), self.names.fresh(reads.domain_name()))?;
        let original = rows.plan;
        let renamed = Pulled::whole(&marked);
        let conditions = renamed.translate(&original, rows.conditions)?;
        let columns = renamed.translate(&original, rows.columns)?;
        Ok(Pulled::new(marked, conditions, columns, rows.count))
    }

    /// Every branch gets a column for each outer value that any of them depends on.
    fn union(&self, union: &Union) -> Result<Pulled> {
        let branches = union.inputs.iter().map(|branch| self.pull(branch)?.narrow(self.names));
        let branches = branches.collect::<Result<Vec<_>>>()?;
        let outer = references(branches.iter().flat_map(Pulled::exprs), self.schema());
        let width = union.schema.fields().len();
        let names: Vec<_> = (0..width + outer.len()).map(|_| self.names.fresh("value")).collect();
        let mut inputs = Vec::new();
        for mut branch in branches {
            branch.columns.extend(outer.clone());
            let branch = self.bind_columns(branch, 0)?;
            let columns = names.iter().cloned().zip(branch.columns).collect();
            inputs.push(Arc::new(project(branch.plan, columns)?));
        }
        let union = Union::try_new_with_loose_types(inputs).map_err(from_datafusion)?;
        let plan = LogicalPlan::Union(union);
        let mut columns = columns_of(&plan);
        let conditions = belonging(&outer, columns.split_off(width))?;
        Ok(Pulled::new(plan, conditions, columns, Count::Any))
    }

    fn unnest(&self, unnest: &Unnest) -> Result<Pulled> {
        let mut rows = self.unpadded(self.pull(&unnest.input)?)?;
        let width = rows.columns.len();
        let positions: Vec<_> = unnest.list_type_columns.iter().map(|(at, _)| *at).collect();
        let arrays: Vec<_> = positions.iter().map(|at| rows.columns[*at].clone()).collect();
        rows.columns.extend(arrays);
        if rows.columns[width..].iter().any(|array| refers_to(array, self.schema())) {
            rows = self.bind_columns(rows.narrow(self.names)?, width)?;
        }
        let (plan, elements) = self.names.extend(rows.plan, rows.columns.split_off(width))?;
        let arrays = elements.iter().filter_map(Expr::try_as_col).cloned().collect();
        let plan = LogicalPlanBuilder::from(plan)
            .unnest_columns_with_options(arrays, unnest.options.clone())
            .and_then(LogicalPlanBuilder::build);
        for (at, element) in positions.into_iter().zip(elements) {
            rows.columns[at] = element;
        }
        Ok(Pulled::new(plan.map_err(from_datafusion)?, rows.conditions, rows.columns, Count::Any))
    }
}

/// `rows`, which stand for `original`, with `columns` over that as their result.
pub(super) fn with_columns(
    rows: Pulled,
    original: &LogicalPlan,
    columns: Vec<Expr>,
) -> Result<Pulled> {
    let columns = rows.translate(original, columns.into_iter().map(Expr::unalias).collect())?;
    Ok(Pulled { columns, ..rows })
}

/// `rows`, which stand for `original`, sorted by an `order` over that.
pub(super) fn with_order(
    rows: Pulled,
    original: &LogicalPlan,
    order: &[SortExpr],
) -> Result<Pulled> {
    let keys = rows.translate(original, order.iter().map(|key| key.expr.clone()).collect())?;
    let order = order.iter().zip(keys).map(|(key, expr)| key.with_expr(expr)).collect();
    Ok(Pulled { order, ..rows })
}

fn is_sorted(plan: &LogicalPlan) -> bool {
    use LogicalPlan::{Filter, Limit, Projection, Sort, SubqueryAlias};
    match plan {
        Sort(_) => true,
        Projection(_) | SubqueryAlias(_) | Filter(_) | Limit(_) => {
            plan.inputs().into_iter().all(is_sorted)
        }
        _ => false,
    }
}

fn refuse(construct: &str) -> Error {
    Error::unsupported(format!("a reference to an outer query is not supported in {construct}"))
        .with_hint("Move the condition on the outer query to a WHERE clause around it.")
}

//! The general method: giving a subquery's rows the outer values as columns of their own.
//!
//! The *domain* is the distinct values that the outer rows have in the columns referred to. Joined
//! with it, the subquery is computed once for each, and is then matched with the outer rows by
//! `IS NOT DISTINCT FROM`. That reads the outer rows twice, and makes the subquery follow them, so
//! it can no longer be looked up. It is the last resort.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{BinaryExpr, Expr, JoinType, LogicalPlan, Operator};
use freshet_types::{Error, Result};

use super::build::{alias, distinct, is_unit, not_distinct, restrict};
use super::exact::{exact, from_exact, inexact_type};
use super::has_expression;
use super::pull::Puller;
use super::pulled::{Count, Pulled};
use super::references::{as_key, from_inside, references};
use crate::RelationSource;
use crate::planner::from_datafusion;
use crate::planner::rows::{columns_of, join};
use crate::planner::select::replace;

/// What a subquery reads, which decides what a view makes of it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reads {
    /// Only values of its own.
    Nothing,
    /// Relations that no stream feeds.
    References,
    /// A relation that a stream feeds.
    Streams,
}

impl Reads {
    pub(super) fn of(plan: &LogicalPlan) -> Self {
        let mut reads = Self::Nothing;
        // The visitor never fails.
        let _ = plan.apply(|node| {
            if let LogicalPlan::TableScan(scan) = node
                && let Some(relation) = RelationSource::relation_of(scan.source.as_ref())
            {
                let is_fed = relation.properties.stream_fed;
                reads = reads.max(if is_fed { Self::Streams } else { Self::References });
            }
            Ok(TreeNodeRecursion::Continue)
        });
        reads
    }

    /// If `plan` is a domain, what its subquery reads. That changes nothing in an ad hoc query, so
    /// it needs no node of its own, and is told by the alias.
    pub(crate) fn of_domain(plan: &LogicalPlan) -> Option<Self> {
        let LogicalPlan::SubqueryAlias(alias) = plan else { return None };
        let (name, _) = alias.alias.table().rsplit_once('#')?;
        [Self::Nothing, Self::References, Self::Streams]
            .into_iter()
            .find(|reads| reads.domain_name() == name)
    }

    pub(super) fn domain_name(self) -> &'static str {
        match self {
            Self::Nothing => "#outer values",
            Self::References => "#outer values for references",
            Self::Streams => "#outer values for streams",
        }
    }
}

/// References to the outer row, each with the column that holds its value.
type Values = Vec<(Expr, Expr)>;

impl Puller<'_> {
    /// `rows`, as a plain selection from their plan.
    pub fn unpadded(&self, mut rows: Pulled) -> Result<Pulled> {
        match rows.padding() {
            None => Ok(rows),
            Some([]) => {
                let conditions = std::mem::take(&mut rows.conditions);
                Pulled { count: Count::AtMostOne, ..rows }.restrict(conditions, self.schema())
            }
            Some(_) => Ok(self.bind(rows.narrow(self.names)?, Vec::new())?.0),
        }
    }

    /// Like [`Self::bind`], so that the columns from `first` on no longer depend on the outer row.
    pub fn bind_columns(&self, rows: Pulled, first: usize) -> Result<Pulled> {
        let wanted = references(&rows.columns[first..], self.schema());
        let (mut rows, values) = self.bind(rows, wanted)?;
        rows.columns[first..].iter_mut().try_for_each(|column| replace(column, &values))?;
        Ok(rows)
    }

    /// Gives `rows` a column for each of the `wanted` references, then for any others in their
    /// conditions. The only conditions left are that each equals its column.
    pub fn bind(&self, mut rows: Pulled, wanted: Vec<Expr>) -> Result<(Pulled, Values)> {
        let mut on = rows.padding().unwrap_or_default().to_vec();
        let outer = references(wanted.iter().chain(&on).chain(&rows.conditions), self.schema());
        let mut conditions = std::mem::take(&mut rows.conditions);
        let count = if rows.count == Count::Any { Count::Any } else { Count::AtMostOne };

        let equated = outer.iter().map(|reference| self.equated(reference, &conditions));
        if let Some(equated) = equated.collect::<Option<Vec<_>>>().filter(|_| on.is_empty()) {
            let (equalities, columns): (Vec<_>, Vec<_>) = equated.into_iter().unzip();
            conditions.retain(|condition| !equalities.contains(condition));
            let strict = equalities.iter().zip(&columns).filter(|(equality, _)| {
                matches!(equality, Expr::BinaryExpr(BinaryExpr { op: Operator::Eq, .. }))
            });
            conditions.extend(strict.map(|(_, column)| column.clone().is_not_null()));
            let values: Values = outer.into_iter().zip(columns).collect();
            conditions.iter_mut().try_for_each(|condition| replace(condition, &values))?;
            let plan = restrict(rows.plan, conditions)?;
            return Ok((Pulled::new(plan, equalities, rows.columns, count), values));
        }

        let forms = outer.iter().map(|reference| exact(reference, reference.clone()));
        let forms = forms.collect::<Result<Vec<_>>>()?;
        let domain = self.domain(forms.clone())?;
        let (mut values, mut equalities) = (Values::new(), Vec::new());
        for ((reference, form), column) in outer.into_iter().zip(forms).zip(columns_of(&domain)) {
            let value = from_exact(&reference, column.clone())?;
            values.push((reference, value));
            equalities.push(not_distinct(form, column));
        }
        on.iter_mut().chain(&mut conditions).try_for_each(|it| replace(it, &values))?;
        let plan = if is_unit(&rows.plan) {
            restrict(domain, conditions)?
        } else if on.is_empty() {
            join(rows.plan, JoinType::Inner, domain, conditions)?
        } else {
            restrict(join(domain, JoinType::Left, rows.plan, on)?, conditions)?
        };
        Ok((Pulled::new(plan, equalities, rows.columns, count), values))
    }

    /// A condition that gives a column the very value of `reference`, and that column.
    fn equated(&self, reference: &Expr, conditions: &[Expr]) -> Option<(Expr, Expr)> {
        if inexact_type(reference).is_some() {
            return None;
        }
        conditions.iter().find_map(|condition| match as_key(condition, self.schema())? {
            (outer, inner @ Expr::Column(_)) if outer == reference => {
                Some((condition.clone(), inner.clone()))
            }
            _ => None,
        })
    }

    fn domain(&self, outer: Vec<Expr>) -> Result<LogicalPlan> {
        let is_volatile = |node: &LogicalPlan| Ok(has_expression(node, Expr::is_volatile));
        if self.outer.exists(is_volatile).map_err(from_datafusion)? {
            return Err(Error::unsupported(
                "this correlated subquery is not supported over rows that a volatile function makes",
            )
            .with_hint("Refer to the outer query only by equalities in the subquery's WHERE."));
        }
        let columns = from_inside(outer, self.schema())?;
        let values = distinct(self.names.export(self.outer.clone(), columns)?);
        let marked = alias(values, self.names.fresh(self.reads.domain_name()))?;
        alias(marked, self.names.fresh("outer"))
    }
}

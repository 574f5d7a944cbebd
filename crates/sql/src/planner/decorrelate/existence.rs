//! `EXISTS`, and `ANY` with its other spellings `IN` and `ALL`: semi, anti and mark joins.
//!
//! `x = ANY (query)` is true if a row equals `x`, else NULL if a NULL was compared, else false. Those
//! are two searches, so that the first keeps the equality as its key. The second needs only to know
//! whether the subquery has a row, and whether it has a NULL, which few of its changes alter.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::SetComparison;
use datafusion::logical_expr::utils::{conjunction, disjunction};
use datafusion::logical_expr::{
    Distinct, Expr, ExprSchemable, JoinType, LogicalPlan, binary_expr, lit,
};
use freshet_types::{Error, Result};

use super::build::{choose, distinct, restrict};
use super::outer::Outer;
use super::pulled::{Pulled, keeps_first};
use super::references::{as_key, refers_to, to_inside};
use crate::planner::rows::columns_of;
use crate::planner::select::find;
use crate::planner::{from_datafusion, subquery};

/// The rows of an `EXISTS` or `ANY`, and the conditions that they are searched for.
struct Test {
    rows: Pulled,
    /// A row that satisfies this makes the test true.
    comparison: Option<Expr>,
    /// Failing that, one that satisfies this makes it NULL.
    unknown: Option<Expr>,
}

impl Outer<'_> {
    /// The value of an `EXISTS` or `ANY`. In a condition it may be false where it should be NULL.
    pub fn value_of_test(&mut self, expr: &Expr, is_condition: bool) -> Result<Expr> {
        let mut test = self.test(expr)?;
        test.unknown.take_if(|_| is_condition);
        let truth = self.truth(test)?;
        Ok(if matches!(expr, Expr::Exists(exists) if exists.negated) { !truth } else { truth })
    }

    fn test(&self, test: &Expr) -> Result<Test> {
        let (query, values, op) = match test {
            Expr::Exists(exists) => {
                let query = for_existence(&exists.subquery.subquery);
                let rows = Pulled { columns: Vec::new(), ..self.puller(query).pull(query)? };
                return Ok(Test { rows, comparison: None, unknown: None });
            }
            Expr::SetComparison(SetComparison { expr, subquery: query, op, .. }) => {
                (&*query.subquery, subquery::values_of(expr), *op)
            }
            _ => return Err(Error::internal("a kind of subquery that the planner does not make")),
        };
        let query = if let LogicalPlan::Distinct(Distinct::All(all)) = query { all } else { query };
        let (mut rows, outer) = (self.puller(query).query(query)?, self.schema());
        let (mut comparisons, mut nulls) = (Vec::new(), Vec::new());
        let columns = std::mem::take(&mut rows.columns).into_iter().zip(query.schema().fields());
        for (value, (column, field)) in values.iter().zip(columns) {
            let can_be_null = value.nullable(&outer).map_err(from_datafusion)?;
            let value = to_inside(value.clone(), &outer)?;
            nulls.extend(can_be_null.then(|| value.clone().is_null()));
            nulls.extend(field.is_nullable().then(|| column.clone().is_null()));
            comparisons.push(binary_expr(value, op, column));
        }
        let comparison = conjunction(comparisons);
        let unknown = match disjunction(nulls) {
            // Two rows that differ in one column are unequal, whatever is in the others.
            Some(_) if values.len() > 1 => comparison.clone().map(Expr::is_null),
            unknown => unknown,
        };
        Ok(Test { rows, comparison, unknown })
    }

    /// Keeps the rows for which `test` is true, or those for which it is false.
    pub fn require_test(&mut self, test: &Expr, is_negated: bool) -> Result<()> {
        let test = self.test(test)?;
        if test.rows.padding().is_some() {
            let truth = self.truth(test)?;
            self.plan = restrict(self.plan.clone(), vec![if is_negated { !truth } else { truth }])?;
            return Ok(());
        }
        let unknown = test.unknown.filter(|_| is_negated).map(Some);
        for condition in [test.comparison].into_iter().chain(unknown) {
            let rows = self.searched(test.rows.clone(), condition)?;
            let kind = if is_negated { JoinType::LeftAnti } else { JoinType::LeftSemi };
            self.join(kind, rows.plan, rows.conditions)?;
        }
        Ok(())
    }

    /// The value of `test`.
    fn truth(&mut self, Test { rows, comparison, unknown }: Test) -> Result<Expr> {
        if rows.padding().is_some() {
            let columns = comparison.into_iter().collect();
            let (conditions, mut columns) = self.join_one(Pulled { columns, ..rows })?;
            let value = columns.pop().unwrap_or(lit(true));
            return Ok(match conjunction(conditions) {
                Some(condition) => choose(condition, value, lit(false)),
                None => value,
            });
        }
        let found = self.mark(rows.clone(), comparison)?;
        let Some(unknown) = unknown else { return Ok(found) };
        Ok(found.or(self.mark(rows, Some(unknown))?.and(lit(ScalarValue::Boolean(None)))))
    }

    /// Whether any of `rows` satisfies `condition`.
    fn mark(&mut self, rows: Pulled, condition: Option<Expr>) -> Result<Expr> {
        let rows = self.searched(rows, condition)?;
        // DataFusion loses the name of a mark if the join reads nothing of its right side. That side
        // is then one row at most.
        let is_read = rows.conditions.iter().any(Expr::any_column_refs);
        let kind = if is_read { JoinType::LeftMark } else { JoinType::Left };
        self.join(kind, rows.plan, rows.conditions)?;
        let last = columns_of(&self.plan).pop().unwrap_or_default();
        Ok(if is_read { last } else { last.is_not_null() })
    }

    /// Those of `rows` that satisfy `condition`, reduced to what tells whether there is one.
    fn searched(&self, rows: Pulled, condition: Option<Expr>) -> Result<Pulled> {
        let outer = self.schema();
        let rows = rows.restrict(condition.into_iter().collect(), &outer)?;
        let keys = rows.conditions.iter().filter_map(|it| Some(as_key(it, &outer)?.1.clone()));
        let keys: Vec<_> = keys.collect();
        let is_coarse = |part: &Expr| {
            keys.contains(part)
                || matches!(part, Expr::IsNull(_) if part.any_column_refs() && !refers_to(part, &outer))
        };
        // Then few rows remain for each key, and most changes to the subquery change none of them.
        let parts = find(&rows.conditions, |part| is_coarse(part) || part.try_as_col().is_some());
        let repeats = parts.iter().all(is_coarse);
        let mut rows = rows.narrow_to(self.names, is_coarse)?;
        if repeats {
            rows.plan = distinct(rows.plan);
        }
        Ok(rows)
    }
}

/// `query` without those last steps that cannot change whether it has a row.
fn for_existence(query: &LogicalPlan) -> &LogicalPlan {
    match query {
        LogicalPlan::Projection(select) => for_existence(&select.input),
        LogicalPlan::Distinct(Distinct::All(input)) => for_existence(input),
        LogicalPlan::Sort(sort) if sort.fetch.is_none() => for_existence(&sort.input),
        LogicalPlan::Limit(limit) if keeps_first(limit) => for_existence(&limit.input),
        _ => query,
    }
}

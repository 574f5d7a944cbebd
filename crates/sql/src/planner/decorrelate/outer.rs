//! Joining the rows of a query with the subqueries in its expressions.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchemaRef, ScalarValue};
use datafusion::logical_expr::expr::SetComparison;
use datafusion::logical_expr::utils::{conjunction, disjunction};
use datafusion::logical_expr::{
    BinaryExpr, Distinct, Expr, ExprSchemable, JoinType, LogicalPlan, Operator, binary_expr, lit,
};
use freshet_types::{Error, Result, SqlType};

use super::build::{Names, choose, distinct, is_unit, join, only_if, restrict};
use super::check_size;
use super::domain::Reads;
use super::pull::Puller;
use super::pulled::{Count, Pulled, keeps_first};
use super::references::{as_key, from_inside, refers_to, to_inside};
use crate::planner::rows::columns_of;
use crate::planner::select::{find, replace};
use crate::planner::{from_datafusion, subquery, to_datafusion};
use crate::postgres::aggregates::{any_row, count_rows, only_row};
use crate::{RelationKind, RelationSource};

/// Says which subqueries to join now.
pub(super) type Choice<'a> = &'a dyn Fn(&Expr) -> bool;

/// The rows of a query, to which one subquery after another is joined.
pub(super) struct Outer<'a> {
    pub plan: LogicalPlan,
    /// The rows before any of those joins.
    original: LogicalPlan,
    names: &'a Names,
    /// The subqueries joined so far, with their values.
    known: Vec<(Expr, Expr)>,
}

/// The rows of an `EXISTS` or `ANY`, and the conditions that they are searched for.
struct Test {
    rows: Pulled,
    /// A row that satisfies this makes the test true.
    comparison: Option<Expr>,
    /// Failing that, one that satisfies this makes it NULL.
    unknown: Option<Expr>,
}

impl<'a> Outer<'a> {
    pub fn new(plan: LogicalPlan, names: &'a Names) -> Self {
        Self { original: plan.clone(), plan, names, known: Vec::new() }
    }

    /// Keeps the rows that satisfy `conditions`.
    pub fn require(&mut self, mut conditions: Vec<Expr>) -> Result<()> {
        for chosen in ROUNDS {
            for condition in std::mem::take(&mut conditions) {
                let (test, is_negated) = without_not(&condition);
                let is_plain_test = matches!(test, Expr::Exists(_) | Expr::SetComparison(_))
                    && chosen(test)
                    && !has_inner_subquery(test);
                if is_plain_test {
                    self.require_test(test, is_negated)?;
                    continue;
                }
                match self.lift(condition, &chosen, true)? {
                    condition if subquery::is_in(&condition) => conditions.push(condition),
                    condition => self.plan = restrict(self.plan.clone(), vec![condition])?,
                }
            }
        }
        Ok(())
    }

    /// `exprs`, with columns in place of the subqueries that are `chosen`.
    pub fn lift_all(&mut self, mut exprs: Vec<Expr>, chosen: Choice) -> Result<Vec<Expr>> {
        for is_due in ROUNDS {
            let chosen = |part: &Expr| is_due(part) && chosen(part);
            let lifted = exprs.into_iter().map(|expr| self.lift(expr, &chosen, false));
            exprs = lifted.collect::<Result<_>>()?;
        }
        Ok(exprs)
    }

    /// In a condition NULL may become false, which saves `IN` a join.
    fn lift(&mut self, expr: Expr, chosen: Choice, is_condition: bool) -> Result<Expr> {
        let is_junction =
            matches!(expr, Expr::BinaryExpr(BinaryExpr { op: Operator::And | Operator::Or, .. }));
        let lifted = expr.map_children(|child| {
            let lifted = self.lift(child, chosen, is_condition && is_junction);
            lifted.map(Transformed::yes).map_err(to_datafusion)
        });
        let expr = lifted.map_err(from_datafusion)?.data;
        if subquery::of(&expr).is_none() || has_inner_subquery(&expr) || !chosen(&expr) {
            return Ok(expr);
        }
        if let Some((_, value)) = self.known.iter().find(|(known, _)| *known == expr) {
            return Ok(value.clone());
        }
        let value = match &expr {
            Expr::ScalarSubquery(query) => self.scalar(&query.subquery)?,
            Expr::Exists(exists) if exists.negated => !self.truth(self.test(&expr)?)?,
            _ if is_condition => return self.truth(Test { unknown: None, ..self.test(&expr)? }),
            _ => self.truth(self.test(&expr)?)?,
        };
        self.known.push((expr, value.clone()));
        Ok(value)
    }

    pub fn puller(&self, subquery: &LogicalPlan) -> Puller<'_> {
        Puller { outer: &self.original, reads: Reads::of(subquery), names: self.names }
    }

    fn schema(&self) -> DFSchemaRef {
        self.plan.schema().clone()
    }

    fn join(&mut self, kind: JoinType, right: LogicalPlan, on: Vec<Expr>) -> Result<()> {
        let on = from_inside(on, &self.schema())?;
        self.plan = join(self.plan.clone(), kind, right, on)?;
        check_size(&self.plan)
    }

    /// Joins `rows` that are exactly one. Gives their conditions, yet to be applied, and columns.
    fn join_one(&mut self, rows: Pulled) -> Result<(Vec<Expr>, Vec<Expr>)> {
        let (rows, outer) = (rows.narrow(self.names)?, self.schema());
        if !is_unit(&rows.plan) {
            let on = rows.padding().unwrap_or_default().to_vec();
            self.join(JoinType::Left, rows.plan, on)?;
        }
        Ok((from_inside(rows.conditions, &outer)?, from_inside(rows.columns, &outer)?))
    }

    /// Pairs each row with those of `rows` that belong to it, or else with NULLs. Gives the columns.
    pub fn left_join(&mut self, rows: Pulled) -> Result<Vec<Expr>> {
        if rows.padding().is_some() {
            let (conditions, columns) = self.join_one(rows)?;
            return Ok(columns.into_iter().map(|it| only_if(conditions.clone(), it)).collect());
        }
        let (rows, outer) = (rows.narrow(self.names)?, self.schema());
        let (plan, columns) = self.names.pad(rows.plan, rows.columns)?;
        self.join(JoinType::Left, plan, rows.conditions)?;
        from_inside(columns, &outer)
    }

    /// Pairs each row with those of `rows` that belong to it. Gives the columns.
    pub fn inner_join(&mut self, rows: Pulled) -> Result<Vec<Expr>> {
        if rows.padding().is_some() {
            let (conditions, columns) = self.join_one(rows)?;
            self.plan = restrict(self.plan.clone(), conditions)?;
            return Ok(columns);
        }
        let (rows, outer) = (rows.narrow(self.names)?, self.schema());
        self.join(JoinType::Inner, rows.plan, rows.conditions)?;
        from_inside(rows.columns, &outer)
    }

    /// The value of `(query)`.
    fn scalar(&mut self, query: &LogicalPlan) -> Result<Expr> {
        let puller = self.puller(query);
        let mut rows = puller.query(query)?;
        if rows.count == Count::Any && !selects_by_primary_key(&rows, &puller) {
            // The rows are counted. If there is one, any row's columns are that row's.
            let mut value = rows.columns.pop().unwrap_or_default();
            let inputs = find([&value], |part| part.try_as_col().is_some());
            rows.columns = inputs.iter().cloned().map(any_row).chain([count_rows()]).collect();
            rows = puller.aggregate(rows, 0)?;
            let count = rows.columns.pop().unwrap_or_default();
            replace(&mut value, &inputs.into_iter().zip(rows.columns).collect::<Vec<_>>())?;
            if value.try_as_col().is_none() {
                value = only_if(vec![count.clone().eq(lit(1_i64))], value);
            }
            let ty = SqlType::of(query.schema().field(0))?;
            rows.columns = vec![only_row(count, value, ty)?.into_expr()?];
        }
        Ok(self.left_join(rows)?.pop().unwrap_or_default())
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
    fn require_test(&mut self, test: &Expr, is_negated: bool) -> Result<()> {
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

/// Subqueries over streams are joined last: rows that have met one can be retracted, and could then
/// no longer look up the others.
const ROUNDS: [fn(&Expr) -> bool; 2] = [reads_no_stream, |_| true];

fn reads_no_stream(expr: &Expr) -> bool {
    subquery::of(expr).is_some_and(|query| Reads::of(&query.subquery) != Reads::Streams)
}

/// Whether `test` compares a value that has a subquery in it.
fn has_inner_subquery(test: &Expr) -> bool {
    matches!(test, Expr::SetComparison(test) if subquery::is_in(&test.expr))
}

/// What is under the `NOT`s of `condition`, and whether they are odd in number.
fn without_not(condition: &Expr) -> (&Expr, bool) {
    match condition {
        Expr::Not(operand) => {
            let (test, is_negated) = without_not(operand);
            (test, !is_negated)
        }
        Expr::Exists(exists) => (condition, exists.negated),
        _ => (condition, false),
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

/// Whether the conditions of `rows` fix the primary key of the one table that they are from.
fn selects_by_primary_key(rows: &Pulled, puller: &Puller) -> bool {
    let mut plan = &rows.plan;
    while let LogicalPlan::Filter(filter) = plan {
        plan = &filter.input;
    }
    let LogicalPlan::TableScan(scan) = plan else { return false };
    let relation = RelationSource::relation_of(scan.source.as_ref());
    let Some(RelationKind::Table(table)) = relation.map(|relation| &relation.kind) else {
        return false;
    };
    let fixed = rows.conditions.iter().filter_map(|it| Some(as_key(it, puller.schema())?.1));
    let (fixed, columns): (Vec<_>, _) = (fixed.collect(), columns_of(plan));
    let is_fixed = |at: &usize| columns.get(*at).is_some_and(|column| fixed.contains(&column));
    !table.primary_key.is_empty() && table.primary_key.iter().all(is_fixed)
}

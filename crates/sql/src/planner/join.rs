//! The commas and joins of a `FROM` clause.

use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, Operator, lit};
use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::{
    Expr as Written, Join, JoinConstraint, JoinOperator, Spanned, TableFactor, TableWithJoins,
    Value,
};

use super::binder::{Binder, Clause, ExprContext};
use super::decorrelate::outer_references;
use super::rows::{Output, Rows, join};
use super::set_function::SetCall;
use super::subquery::subquery;
use crate::postgres::chain::conjunction;
use crate::postgres::compare::compare;
use crate::postgres::conditional::{coalesce, common_type};
use crate::postgres::{Operand, builtin_name};

impl Binder<'_> {
    /// A whole `FROM` clause.
    pub(super) fn from(&mut self, items: &[TableWithJoins]) -> Result<Rows> {
        let Some((first, others)) = items.split_first() else { return Ok(Rows::unit()) };
        // The items beside an enclosing query are none of this one's.
        let beside = std::mem::take(&mut self.beside);
        let rows = self.joins(first).and_then(|first| {
            others.iter().try_fold(first, |left, item| self.after_comma(left, item))
        });
        self.beside = beside;
        rows
    }

    /// Pairs `left` with the rows of `item`, whose own joins bind tighter than the comma.
    fn after_comma(&mut self, mut left: Rows, item: &TableWithJoins) -> Result<Rows> {
        if !factors(item).any(has_lateral) {
            let right = self.joins(item)?;
            return self.combine(left, JoinType::Inner, right, &JoinConstraint::None);
        }
        if !is_lateral(&item.relation) || item.joins.iter().any(keeps_unmatched_right) {
            let mut right = self.after(&left, |binder| binder.joins(item))?;
            if refers_to(&right, &left) {
                right.plan = LogicalPlan::Subquery(subquery(right.plan));
            }
            return self.combine(left, JoinType::Inner, right, &JoinConstraint::None);
        }
        // Inner and left joins give the same rows if the comma is taken first. Then a function
        // needs no join, and what follows it can be a lookup.
        left.columns.iter_mut().for_each(|column| column.is_before_comma = true);
        let left = self.join(left, JoinType::Inner, &item.relation, &JoinConstraint::None)?;
        let mut rows = self.join_all(left, item, self.self_references.len())?;
        rows.columns.iter_mut().for_each(|column| column.is_before_comma = false);
        Ok(rows)
    }

    /// Runs `bind` for items whose lateral parts can see `left`.
    fn after(&mut self, left: &Rows, bind: impl FnOnce(&mut Self) -> Result<Rows>) -> Result<Rows> {
        let before = self.beside.len();
        self.beside.extend_from_slice(&left.columns);
        let rows = bind(self);
        self.beside.truncate(before);
        rows
    }

    /// One item of `FROM`, with all that is joined to it.
    pub(super) fn joins(&mut self, item: &TableWithJoins) -> Result<Rows> {
        let references = self.self_references.len();
        let first = self.table(&item.relation)?;
        self.join_all(first, item, references)
    }

    /// The joins of `item`, before which there were so many `references` of recursive queries.
    fn join_all(&mut self, first: Rows, item: &TableWithJoins, references: usize) -> Result<Rows> {
        item.joins.iter().try_fold(first, |left, join| {
            let (kind, constraint) = match &join.join_operator {
                JoinOperator::CrossJoin(on) => (JoinType::Inner, on),
                JoinOperator::Join(on) | JoinOperator::Inner(on) => (JoinType::Inner, on),
                JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (JoinType::Left, on),
                JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (JoinType::Right, on),
                JoinOperator::FullOuter(on) => (JoinType::Full, on),
                _ => {
                    return Err(Error::unsupported(format!(
                        "{} is not supported",
                        join.to_string().trim()
                    )));
                }
            };
            let is_cross = matches!(join.join_operator, JoinOperator::CrossJoin(_));
            if matches!(constraint, JoinConstraint::None) && !is_cross {
                let error = Error::new(SqlState::SYNTAX_ERROR, "JOIN needs ON or USING")
                    .with_hint("To pair all rows, write CROSS JOIN.");
                return Err(self.locate(error, join.relation.span()));
            }
            let middle = self.self_references.len();
            let rows = self.join(left, kind, &join.relation, constraint)?;
            let padded = match kind {
                JoinType::Left => middle..self.self_references.len(),
                JoinType::Right => references..middle,
                JoinType::Full => references..self.self_references.len(),
                _ => return Ok(rows),
            };
            self.refuse_self_references(padded, "an outer join").map(|()| rows)
        })
    }

    fn join(
        &mut self,
        left: Rows,
        kind: JoinType,
        factor: &TableFactor,
        constraint: &JoinConstraint,
    ) -> Result<Rows> {
        if !has_lateral(factor) || !matches!(kind, JoinType::Inner | JoinType::Left) {
            let right = self.table(factor)?;
            return self.combine(left, kind, right, constraint);
        }
        let mut right = self.after(&left, |binder| binder.table(factor))?;
        if refers_to(&right, &left) {
            // The rows of a function need no join, unless a condition can leave a left row alone.
            let is_always = matches!(constraint, JoinConstraint::On(Written::Value(on))
                if on.value == Value::Boolean(true));
            if let Some(call) =
                SetCall::of(factor)?.filter(|_| kind == JoinType::Inner || is_always)
            {
                return self.function_join(left, kind, &call, constraint);
            }
            right.plan = LogicalPlan::Subquery(subquery(right.plan));
        }
        self.combine(left, kind, right, constraint)
    }

    fn combine(
        &mut self,
        left: Rows,
        kind: JoinType,
        right: Rows,
        constraint: &JoinConstraint,
    ) -> Result<Rows> {
        let (columns, condition) =
            self.condition_of(left.columns, kind, right.columns, constraint)?;
        let plan = join(left.plan, kind, right.plan, Vec::from_iter(condition))?;
        Ok(Rows { plan, columns, keys: [left.keys, right.keys].concat() })
    }

    /// Completes a join whose right side was computed from each row of the left, and has both in its
    /// plan. It must be an inner join, or else `ON true`.
    pub(super) fn attach(
        &mut self,
        left: Rows,
        kind: JoinType,
        right: Rows,
        constraint: &JoinConstraint,
    ) -> Result<Rows> {
        let (columns, condition) =
            self.condition_of(left.columns, kind, right.columns, constraint)?;
        let rows = Rows { plan: right.plan, columns, keys: left.keys };
        match condition.filter(|condition| *condition != lit(true)) {
            None => Ok(rows),
            Some(condition) => rows.filter(condition),
        }
    }

    /// The columns of a join, and its condition.
    fn condition_of(
        &mut self,
        mut left: Vec<Output>,
        kind: JoinType,
        mut right: Vec<Output>,
        constraint: &JoinConstraint,
    ) -> Result<(Vec<Output>, Option<Expr>)> {
        let mut tables = right.iter().filter_map(|column| column.table.as_deref());
        if let Some(table) =
            tables.find(|table| left.iter().any(|column| column.belongs_to(Some(table))))
        {
            let message = format!("table name \"{table}\" specified more than once");
            return Err(Error::new(SqlState::DUPLICATE_ALIAS, message));
        }
        let mut columns: Vec<_> = left.extract_if(.., |column| column.is_before_comma).collect();
        if let JoinConstraint::On(condition) = constraint {
            left.append(&mut right);
            let condition =
                self.condition(condition, ExprContext::new(&left, Clause::Other("JOIN/ON")))?;
            columns.append(&mut left);
            return Ok((columns, Some(condition)));
        }
        let shared: Vec<_> = match constraint {
            JoinConstraint::None | JoinConstraint::On(_) => Vec::new(),
            JoinConstraint::Using(names) => names.iter().map(builtin_name).collect(),
            JoinConstraint::Natural => (left.iter().filter(|column| !column.is_merged))
                .filter(|column| right.iter().any(|other| other.answers_to(None, &column.name)))
                .map(|column| column.name.clone())
                .collect(),
        };
        let mut equalities = Vec::new();
        for name in shared {
            let (left, right) =
                (merge(&mut left, &name, "left")?, merge(&mut right, &name, "right")?);
            let ty = common_type("JOIN/USING", [&left, &right])?;
            equalities.push(compare(left.repeat()?, Operator::Eq, right.repeat()?)?);
            let value = match kind {
                JoinType::Full => coalesce(vec![left, right])?,
                JoinType::Right => right.coerce(&ty)?,
                _ => left.coerce(&ty)?,
            };
            columns.push(Output::new(name, value));
        }
        columns.extend(left.into_iter().chain(right));
        Ok((columns, conjunction(equalities)))
    }
}

/// Whether an item may refer to those before it. A function always may.
pub(super) fn is_lateral(factor: &TableFactor) -> bool {
    matches!(factor, TableFactor::Derived { lateral: true, .. })
        || matches!(SetCall::of(factor), Ok(Some(_)))
}

/// Whether `factor` is lateral, or is a join in parentheses with a lateral item.
fn has_lateral(factor: &TableFactor) -> bool {
    match factor {
        TableFactor::NestedJoin { table_with_joins, .. } => {
            factors(table_with_joins).any(has_lateral)
        }
        _ => is_lateral(factor),
    }
}

fn factors(item: &TableWithJoins) -> impl Iterator<Item = &TableFactor> {
    [&item.relation].into_iter().chain(item.joins.iter().map(|join| &join.relation))
}

/// Whether `right` refers to a column of `left`.
fn refers_to(right: &Rows, left: &Rows) -> bool {
    outer_references(&right.plan).iter().any(|reference| match reference {
        Expr::OuterReferenceColumn(_, column) => left.plan.schema().has_column(column),
        _ => false,
    })
}

fn keeps_unmatched_right(join: &Join) -> bool {
    use JoinOperator::{FullOuter, Right, RightOuter};
    matches!(join.join_operator, Right(_) | RightOuter(_) | FullOuter(_))
}

/// Takes the column `name` of one side for `USING`.
fn merge(columns: &mut [Output], name: &str, side: &str) -> Result<Operand> {
    let mut found = columns.iter_mut().filter(|column| column.answers_to(None, name));
    match (found.next(), found.next()) {
        (Some(column), None) => {
            column.is_merged = true;
            Ok(column.value.clone())
        }
        (Some(_), Some(_)) => Err(Error::new(
            SqlState::AMBIGUOUS_COLUMN,
            format!("common column name \"{name}\" appears more than once in {side} table"),
        )),
        (None, _) => Err(Error::new(
            SqlState::UNDEFINED_COLUMN,
            format!("column \"{name}\" specified in USING clause does not exist in {side} table"),
        )),
    }
}

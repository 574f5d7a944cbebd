//! A plan, and the columns that SQL sees of it.
//!
//! The two are kept apart because SQL allows what a DataFusion schema does not: names that repeat,
//! a column that `USING` made out of two, sort keys that are not part of the result, and a literal
//! whose type a `UNION` or `INSERT` has yet to decide.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::{Column, DFSchema, NullEquality, TableReference};
use datafusion::logical_expr::{
    EmptyRelation, Expr, Filter, Join, JoinConstraint, JoinType, LogicalPlan, Projection,
    SubqueryAlias,
};
use freshet_types::{ColumnOrigin, Error, Result, SqlState, SqlType};
use sqlparser::ast::TableAlias;

use super::from_datafusion;
use super::join_keys::guard_keys;
use crate::postgres::chain::conjunction;
use crate::postgres::{Operand, identifier};

/// A relation in the making.
#[derive(Clone)]
pub(super) struct Rows {
    pub plan: LogicalPlan,
    pub columns: Vec<Output>,
    /// The primary key of each table in it that has one. To group by that is to group by the table.
    pub keys: Vec<Vec<Column>>,
}

/// A column as SQL sees it.
#[derive(Clone)]
pub(super) struct Output {
    pub name: String,
    /// The name that qualifies it.
    pub table: Option<String>,
    /// An expression over the plan, or a constant that is not in the plan yet.
    pub value: Operand,
    /// `USING` has put another column in its place, and only its qualified name finds it.
    pub is_merged: bool,
    /// It is of an earlier item of `FROM`, and so no part of the `ON` or `USING` that is being bound.
    pub is_before_comma: bool,
    /// It is the only result of a function in `FROM`, so the name of its table finds it too.
    pub is_whole_row: bool,
    /// The column of a relation that it shows unchanged.
    pub origin: Option<ColumnOrigin>,
}

impl Output {
    pub fn new(name: impl Into<String>, value: Operand) -> Self {
        let name = name.into();
        Self {
            name,
            table: None,
            value,
            is_merged: false,
            is_before_comma: false,
            is_whole_row: false,
            origin: None,
        }
    }

    /// Takes the origin of the one of `inputs` that it merely repeats, if there is one.
    pub fn trace(&mut self, inputs: &[Output]) {
        let Operand::Typed(Expr::Column(column), ty) = &self.value else { return };
        self.origin = inputs.iter().find_map(|input| match &input.value {
            Operand::Typed(Expr::Column(its), its_type) if its == column && its_type == ty => {
                input.origin
            }
            _ => None,
        });
    }

    pub fn ty(&self) -> SqlType {
        self.value.ty().cloned().unwrap_or(SqlType::Text)
    }

    /// Whether `table.*`, or `*` without a table, includes it.
    pub fn belongs_to(&self, table: Option<&str>) -> bool {
        table.map_or(!self.is_merged, |table| self.table.as_deref() == Some(table))
    }

    pub fn answers_to(&self, table: Option<&str>, name: &str) -> bool {
        self.name == name && self.belongs_to(table)
    }
}

impl Rows {
    /// One row without columns: what a query without `FROM` reads.
    pub fn unit() -> Self {
        let schema = Arc::new(DFSchema::empty());
        Self::of(LogicalPlan::EmptyRelation(EmptyRelation { produce_one_row: true, schema }), [])
    }

    /// The first columns of `plan`, with these names and types.
    pub fn of(plan: LogicalPlan, columns: impl IntoIterator<Item = (String, SqlType)>) -> Self {
        let columns = (columns.into_iter().zip(plan.schema().columns()))
            .map(|((name, ty), column)| Output::new(name, Operand::Typed(column.into(), ty)));
        Self { columns: columns.collect(), plan, keys: Vec::new() }
    }

    /// The names and types of the columns.
    pub fn heading(&self) -> Vec<(String, SqlType)> {
        self.columns.iter().map(|column| (column.name.clone(), column.ty())).collect()
    }

    /// The origin of each column.
    pub fn origins(&self) -> Vec<Option<ColumnOrigin>> {
        self.columns.iter().map(|column| column.origin).collect()
    }

    /// Gives the first columns these origins.
    pub fn with_origins(mut self, origins: impl IntoIterator<Item = Option<ColumnOrigin>>) -> Self {
        self.columns.iter_mut().zip(origins).for_each(|(column, origin)| column.origin = origin);
        self
    }

    /// Keeps the rows where `condition` holds.
    pub fn filter(self, condition: Expr) -> Result<Self> {
        Ok(Self { plan: filter(self.plan, condition)?, ..self })
    }

    /// Converts each column with `convert(index, value)`.
    pub fn convert(
        mut self,
        mut convert: impl FnMut(usize, Operand) -> Result<Operand>,
    ) -> Result<Self> {
        for (index, column) in self.columns.iter_mut().enumerate() {
            column.value = convert(index, column.value.clone())?;
        }
        Ok(self)
    }

    /// The same, with a plan that has exactly these columns, in their order, and all types settled.
    pub fn materialize(mut self) -> Result<Self> {
        self.columns.retain(|column| !column.is_merged);
        let settled = self.convert(|_, value| value.settled())?;
        let (heading, origins) = (settled.heading(), settled.origins());
        let exprs =
            settled.columns.into_iter().map(|column| Ok((column.name, column.value.into_expr()?)));
        Ok(Self::of(project(settled.plan, exprs.collect::<Result<_>>()?)?, heading)
            .with_origins(origins))
    }

    /// Gives the first columns the names that `alias` lists.
    pub fn rename(mut self, alias: &TableAlias) -> Result<Self> {
        self.columns.retain(|column| !column.is_merged);
        if alias.columns.len() > self.columns.len() {
            let (name, has, given) =
                (identifier(&alias.name), self.columns.len(), alias.columns.len());
            let message = format!(
                "table \"{name}\" has {has} columns available but {given} columns specified"
            );
            return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message));
        }
        for (column, given) in self.columns.iter_mut().zip(&alias.columns) {
            column.name = identifier(&given.name);
        }
        Ok(self)
    }

    /// Makes it one table, called `table` in SQL and `qualifier` in the plan.
    pub fn qualify(self, table: Option<&str>, qualifier: &str) -> Result<Self> {
        let rows = self.materialize()?;
        let (heading, origins) = (rows.heading(), rows.origins());
        let alias = SubqueryAlias::try_new(Arc::new(rows.plan), TableReference::bare(qualifier));
        Ok(Self::of(LogicalPlan::SubqueryAlias(alias.map_err(from_datafusion)?), heading)
            .with_origins(origins)
            .called(table))
    }

    /// Lets `table` qualify its columns in SQL.
    pub fn called(mut self, table: Option<&str>) -> Self {
        for column in &mut self.columns {
            column.table = table.map(str::to_owned);
        }
        self
    }
}

pub(super) fn filter(plan: LogicalPlan, condition: Expr) -> Result<LogicalPlan> {
    Filter::try_new(condition, Arc::new(plan)).map(LogicalPlan::Filter).map_err(from_datafusion)
}

/// A join without keys: the optimizer finds those among its `conditions`.
pub(super) fn join(
    left: LogicalPlan,
    kind: JoinType,
    right: LogicalPlan,
    conditions: Vec<Expr>,
) -> Result<LogicalPlan> {
    let filter = conjunction(conditions).map(|on| guard_keys(on, &left, kind, &right));
    let (left, right) = (Arc::new(left), Arc::new(right));
    let (on, nulls) = (JoinConstraint::On, NullEquality::NullEqualsNothing);
    let join = Join::try_new(left, right, Vec::new(), filter, kind, on, nulls, false);
    join.map(LogicalPlan::Join).map_err(from_datafusion)
}

/// The columns of `plan`, as expressions over it.
pub(super) fn columns_of(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema().columns().into_iter().map(Expr::Column).collect()
}

/// Computes `columns`, unless the plan has just those already. A name that repeats gets a number.
pub(super) fn project(plan: LogicalPlan, columns: Vec<(String, Expr)>) -> Result<LogicalPlan> {
    let mut taken = HashSet::new();
    let named = columns.into_iter().enumerate().map(|(index, (mut name, expr))| {
        while !taken.insert(name.clone()) {
            name = format!("{name}:{index}");
        }
        if expr.try_as_col().is_some_and(|column| column.name == name) {
            expr
        } else {
            expr.alias(name)
        }
    });
    select(plan, named.collect())
}

/// Computes `exprs`, unless they are just the columns of `plan`.
pub(super) fn select(plan: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    if exprs == columns_of(&plan) {
        return Ok(plan);
    }
    Projection::try_new(exprs, Arc::new(plan)).map(LogicalPlan::Projection).map_err(from_datafusion)
}

/// Adds columns after those of `plan`.
pub(super) fn append(
    plan: LogicalPlan,
    columns: impl IntoIterator<Item = (Expr, Column)>,
) -> Result<LogicalPlan> {
    let mut exprs = columns_of(&plan);
    exprs.extend(
        columns.into_iter().map(|(expr, name)| expr.alias_qualified(name.relation, name.name)),
    );
    Projection::try_new(exprs, Arc::new(plan)).map(LogicalPlan::Projection).map_err(from_datafusion)
}

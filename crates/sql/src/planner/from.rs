//! The items of a `FROM` clause: relations, subqueries and windows.

use std::sync::Arc;

use datafusion::common::TableReference;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use freshet_types::{ColumnOrigin, Error, Result, SqlState, SqlType};
use sqlparser::ast::{ObjectName, Spanned, TableAlias, TableFactor};

use super::binder::{Binder, Clause, ExprContext};
use super::from_datafusion;
use super::join::is_lateral;
use super::rows::Rows;
use super::set_function::SetCall;
use crate::catalog::{RelationKind, RelationSource};
use crate::parse::aliased_input;
use crate::postgres::compare::check_equality;
use crate::postgres::extent::Extent;
use crate::postgres::identifier;
use crate::window::{WINDOW_END, WINDOW_START, WindowCall, WindowNode};

/// Part of the alias of a relation `FOR SYSTEM_TIME AS OF PROCTIME()`. That changes nothing in an ad
/// hoc query, so it needs no node of its own.
const AS_OF: &str = " as of proctime";

/// Whether `plan` is a relation `FOR SYSTEM_TIME AS OF PROCTIME()`.
pub(crate) fn is_as_of_proctime(plan: &LogicalPlan) -> bool {
    matches!(plan, LogicalPlan::SubqueryAlias(alias) if alias.alias.table().contains(AS_OF))
}

impl Binder<'_> {
    /// One item. Unless it is lateral, it sees no other.
    pub(super) fn table(&mut self, factor: &TableFactor) -> Result<Rows> {
        self.read_relations(1)?;
        let rows = if is_lateral(factor) {
            self.laterally(|binder| binder.unlocated_table(factor))
        } else {
            self.unlocated_table(factor)
        };
        let rows = rows.map_err(|error| self.locate(error, factor.span()))?;
        self.avoid_names(&rows.columns);
        Ok(rows)
    }

    fn unlocated_table(&mut self, factor: &TableFactor) -> Result<Rows> {
        if let Some(call) = WindowCall::parse(factor)? {
            return self.window(&call);
        }
        if let Some(call) = SetCall::of(factor)? {
            return self.function_table(&call);
        }
        match factor {
            TableFactor::Table { name, alias, version: Some(_), .. } => {
                let rows = self.relation(name, alias.as_ref())?;
                let table = rows.columns.first().and_then(|column| column.table.clone());
                let marked = format!("{}{AS_OF}", table.as_deref().unwrap_or_default());
                rows.qualify(table.as_deref(), &self.fresh(&marked))
            }
            TableFactor::Table { name, alias, .. } => self.relation(name, alias.as_ref()),
            TableFactor::Derived { subquery, alias, .. } => {
                let rows = self.query(subquery)?;
                self.alias(rows, alias.as_ref(), None)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                let rows = self.joins(table_with_joins)?;
                if alias.is_some() { self.alias(rows, alias.as_ref(), None) } else { Ok(rows) }
            }
            _ => Err(Error::unsupported(format!("{factor} is not supported in FROM"))),
        }
    }

    /// Makes `rows` one table, named by `alias` or else `name`.
    pub(super) fn alias(
        &mut self,
        rows: Rows,
        alias: Option<&TableAlias>,
        name: Option<&str>,
    ) -> Result<Rows> {
        let (rows, table) = match alias {
            Some(alias) => (rows.rename(alias)?, Some(identifier(&alias.name))),
            None => (rows, name.map(str::to_owned)),
        };
        rows.qualify(table.as_deref(), &self.fresh(table.as_deref().unwrap_or("subquery")))
    }

    fn relation(&mut self, name: &ObjectName, alias: Option<&TableAlias>) -> Result<Rows> {
        let parts: Vec<_> =
            name.0.iter().filter_map(|part| part.as_ident()).map(identifier).collect();
        let reference = match parts.as_slice() {
            [table] if let Some(rows) = self.cte(table)? => {
                return self.alias(rows, alias, Some(table));
            }
            [table] => TableReference::bare(table.as_str()),
            [schema, table] => TableReference::partial(schema.as_str(), table.as_str()),
            [database, schema, table] => {
                TableReference::full(database.as_str(), schema.as_str(), table.as_str())
            }
            _ => {
                let message = format!("improper qualified name (too many dotted names): {name}");
                return Err(Error::new(SqlState::SYNTAX_ERROR, message));
            }
        };
        let scope = self.scope.ok_or_else(|| Error::internal("a relation outside a query"))?;
        let relation = scope.resolve(&reference)?;
        let column =
            |field: &arrow::datatypes::FieldRef| Ok((field.name().clone(), SqlType::of(field)?));
        let heading: Vec<_> = relation.schema.fields().iter().map(column).collect::<Result<_>>()?;
        let origins = (1..=heading.len() as i16)
            .map(|column| Some(ColumnOrigin { relation: relation.own_oid()?, column }));
        if let RelationKind::Alias(definition) = &relation.kind {
            Extent::of_plan(&definition.plan).copy(1)?;
            return self.alias(
                Rows::of(LogicalPlan::clone(&definition.plan), heading).with_origins(origins),
                alias,
                Some(reference.table()),
            );
        }
        let table = alias.map_or(reference.table().into(), |alias| identifier(&alias.name));
        let source = Arc::new(RelationSource(Arc::clone(&relation)));
        let scan = LogicalPlanBuilder::scan(TableReference::bare(self.fresh(&table)), source, None);
        let mut rows =
            Rows::of(scan.and_then(LogicalPlanBuilder::build).map_err(from_datafusion)?, heading)
                .with_origins(origins);
        if let RelationKind::Table(definition) = &relation.kind
            && !definition.primary_key.is_empty()
        {
            let columns = rows.plan.schema().columns();
            rows.keys.push(
                definition.primary_key.iter().filter_map(|at| columns.get(*at).cloned()).collect(),
            );
        }
        Ok(match alias {
            Some(alias) => rows.rename(alias)?.called(Some(&table)),
            None => rows.called(Some(&table)),
        })
    }

    fn window(&mut self, call: &WindowCall) -> Result<Rows> {
        let aliased = aliased_input(&call.input);
        let input = self.table(aliased.unwrap_or(&call.input))?;
        let name = aliased.and_then(|_| input.columns.first()?.table.clone());
        let context = ExprContext::new(&input.columns, Clause::Other("a window"));
        let (time, ty) = self.expr(&call.time, context)?.settle()?;
        let mut keys = Vec::new();
        for key in self.exprs(call.windows.keys(), context)? {
            let (key, ty) = key.settle()?;
            keys.push(check_equality(&ty).map(|()| key)?);
        }
        let mut heading = input.heading();
        heading.extend([WINDOW_START, WINDOW_END].map(|name| (name.to_owned(), ty.clone())));
        let node = WindowNode::try_new(input.plan, time, call.windows.with_keys(keys))
            .map_err(from_datafusion)?;
        self.alias(Rows::of(node.into(), heading), call.alias.as_ref(), name.as_deref())
    }
}

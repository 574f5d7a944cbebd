//! `UPDATE` and `DELETE`.
//!
//! One query finds the rows. Its columns are, in order: the table's own; the row's id, if there is
//! no primary key; the assigned values; and, for `RETURNING`, those of the other relations. The
//! whole result is gathered before anything changes, so a statement never meets its own writes.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{Field, FieldRef, SchemaRef};
use freshet_sql::Relation;
use freshet_types::{Changes, Error, Packed, Result, SqlType};
use sqlparser::ast::{
    self, Expr, FromTable, SelectItem, TableFactor, TableWithJoins, UpdateTableFromKind,
};

use super::assign::Assignments;
use super::returning::{Returning, Side};
use super::table::{keys, primary_key, take};
use super::{Composer, Table, Writes, check_per_row, gather, others, refuse, syntax};
use crate::query::{Context, Input, Query};

/// The extra column that holds the id of a row without a primary key. Its name is like none that
/// a user would choose or mistype.
const ROW_ID: &str = "#id under which the row is stored";

/// A planned `UPDATE`, or a `DELETE`, which is one without assignments.
pub(super) struct Update {
    pub table: Arc<Relation>,
    query: Query,
    assignments: Option<Assignments>,
    /// Whether other relations are joined in, so that a row may be found several times.
    joined: bool,
    /// The columns of each other relation that the query carries along.
    carried: Vec<SchemaRef>,
}

/// What the two statements have in common.
struct Clauses<'a> {
    command: &'static str,
    target: &'a TableWithJoins,
    assignments: Option<&'a [ast::Assignment]>,
    others: &'a [TableWithJoins],
    selection: &'a Option<Expr>,
    returning: Option<&'a [SelectItem]>,
}

impl Update {
    pub fn plan_update(
        update: &ast::Update,
        composer: &mut Composer,
    ) -> Result<(Update, Option<Returning>)> {
        refuse(
            update.limit.is_some() || !update.order_by.is_empty(),
            "UPDATE with ORDER BY or LIMIT",
        )?;
        refuse(update.or.is_some() || update.output.is_some(), "this form of UPDATE")?;
        let others = match &update.from {
            Some(UpdateTableFromKind::BeforeSet(from) | UpdateTableFromKind::AfterSet(from)) => {
                &from[..]
            }
            None => &[],
        };
        let clauses = Clauses {
            command: "UPDATE",
            target: &update.table,
            assignments: Some(&update.assignments),
            others,
            selection: &update.selection,
            returning: update.returning.as_deref(),
        };
        Update::plan(&clauses, composer)
    }

    pub fn plan_delete(
        delete: &ast::Delete,
        composer: &mut Composer,
    ) -> Result<(Update, Option<Returning>)> {
        refuse(
            delete.limit.is_some() || !delete.order_by.is_empty(),
            "DELETE with ORDER BY or LIMIT",
        )?;
        refuse(delete.output.is_some(), "DELETE with OUTPUT")?;
        let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) = &delete.from;
        let ([target], []) = (from.as_slice(), delete.tables.as_slice()) else {
            return Err(Error::unsupported("DELETE from several tables is not supported"));
        };
        let clauses = Clauses {
            command: "DELETE FROM",
            target,
            assignments: None,
            others: delete.using.as_deref().unwrap_or_default(),
            selection: &delete.selection,
            returning: delete.returning.as_deref(),
        };
        Update::plan(&clauses, composer)
    }

    fn plan(clauses: &Clauses, composer: &mut Composer) -> Result<(Update, Option<Returning>)> {
        let (TableFactor::Table { name, alias, args: None, version: None, sample: None, .. }, []) =
            (&clauses.target.relation, clauses.target.joins.as_slice())
        else {
            return Err(Error::unsupported(format!(
                "{} takes the name of one table",
                clauses.command
            ))
            .with_hint("Join other relations with UPDATE … FROM or DELETE … USING."));
        };
        refuse(
            alias.as_ref().is_some_and(|alias| !alias.columns.is_empty()),
            "renaming the columns of the table to change",
        )?;
        let table = composer.writable(name, clauses.command)?;
        let alias = alias.as_ref().map(|alias| &alias.name);
        let name = alias.cloned().unwrap_or_else(|| syntax::quoted(&table.name.name));

        let (scan, inputs) = if primary_key(&table).is_empty() {
            let id = Arc::new(SqlType::Bytea.field(ROW_ID, false));
            (syntax::input(0, &name), vec![syntax::extended(&table.schema, id)?])
        } else {
            (syntax::stored(&table, alias), Vec::new())
        };
        let scanned = inputs.first().unwrap_or(&table.schema);
        let mut items = syntax::columns(&name, scanned);
        let mut targets: Vec<_> = scanned.fields().iter().map(nullable).collect();
        let assignments = (clauses.assignments)
            .map(|list| Assignments::plan(list, &table, composer, &mut items, &mut targets))
            .transpose()?;

        let mut sides: Vec<Side> = vec![(name, table.schema.clone())];
        if let Some(returning) = clauses.returning {
            for (other, schema) in others::describe(clauses.others, returning, composer)? {
                items.push(others::wildcard(&other));
                targets.extend(schema.fields().iter().map(nullable));
                sides.push((other, schema));
            }
        }

        let from = [&[scan], clauses.others].concat();
        let query = syntax::select(items, from, clauses.selection.clone());
        let query = composer.plan(&query, &inputs, Some(&targets))?;
        check_per_row(&query, "UPDATE")?;
        let returning = clauses.returning.map(|items| Returning::plan(items, &sides, composer));
        let carried = sides.drain(1..).map(|(_, schema)| schema).collect();
        let query = Query::new(query);
        let update =
            Update { table, query, assignments, joined: !clauses.others.is_empty(), carried };
        Ok((update, returning.transpose()?))
    }

    pub fn command(&self) -> &'static str {
        if self.assignments.is_some() { "UPDATE" } else { "DELETE" }
    }

    /// Changes the rows. Gives their number, and the rows of each side for `RETURNING`.
    pub async fn run(
        &self,
        context: &Context,
        writes: &mut Writes,
    ) -> Result<(u64, Vec<RecordBatch>)> {
        let numbered = primary_key(&self.table).is_empty();
        let inputs = Vec::from_iter(numbered.then(|| Input::Numbered(self.table.clone())));
        let mut found = gather(context, &self.query, writes, &inputs).await?;
        let mut keys = self.keys(&found)?;
        if self.joined {
            // As in PostgreSQL, a row that matches several times is changed by the first match.
            let mut seen = HashSet::new();
            let rows = 0..keys.len() as u32;
            let first: Vec<_> = rows.filter(|&row| seen.insert(keys.get(row as usize))).collect();
            found = take(&found, &first)?;
            keys = self.keys(&found)?;
        }

        let count = found.num_rows();
        let mut columns = found.columns().iter().cloned();
        let mut next = |width: usize| columns.by_ref().take(width).collect::<Vec<_>>();
        let old = Changes::batch(&self.table.schema, next(self.table.columns.len()), count)?;
        next(usize::from(numbered));
        let mut table = Table::new(&self.table, context, writes);
        let written = match &self.assignments {
            Some(assignments) => {
                let new = assignments.apply(&old, &next(assignments.width()), context.now)?;
                table.update(&keys, &old, &new).await?;
                new
            }
            None => {
                table.delete(&keys, &old).await?;
                old
            }
        };
        let mut sides = vec![written];
        for schema in &self.carried {
            sides.push(Changes::batch(schema, next(schema.fields().len()), count)?);
        }
        Ok((count as u64, sides))
    }

    /// The key under which each found row is stored.
    fn keys(&self, found: &RecordBatch) -> Result<Packed> {
        if primary_key(&self.table).is_empty() {
            let ids = found.column(self.table.columns.len()).as_binary::<i32>();
            return Ok(ids.iter().flatten().collect());
        }
        keys(&self.table, found)
    }
}

fn nullable(field: &FieldRef) -> FieldRef {
    Arc::new(Field::clone(field).with_nullable(true))
}

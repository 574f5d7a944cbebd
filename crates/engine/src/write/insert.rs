//! `INSERT`.
//!
//! Most inserts are a `VALUES` list of literals or of parameters. Those become columns directly;
//! only the rest pay for a query.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use freshet_sql::{Fill, Relation};
use freshet_types::{Changes, Error, Result, SqlState};
use futures::{StreamExt, TryStreamExt, stream};
use sqlparser::ast::{self, Expr, OnInsert, SelectItem, SetExpr, Spanned, TableObject};

use super::assign::column_name;
use super::parameters::ParameterGrid;
use super::returning::Returning;
use super::syntax::{is_default, quoted};
use super::upsert::Upsert;
use super::{
    Composer, Gathered, Intake, Numbering, Table, Writes, is_stream, listed_columns, refuse,
    writable_columns,
};
use crate::query::{Context, Query};
use crate::task::Batches;

/// A planned `INSERT`.
pub(super) struct Insert {
    pub target: Arc<Relation>,
    source: Source,
    intake: Intake,
    upsert: Option<Upsert>,
}

/// Where the given columns come from.
enum Source {
    Constant(RecordBatch),
    Parameters(ParameterGrid),
    Query(Box<Query>),
}

impl Insert {
    pub fn plan(
        insert: &ast::Insert,
        composer: &mut Composer,
    ) -> Result<(Insert, Option<Returning>)> {
        let TableObject::TableName(name) = &insert.table else {
            return Err(Error::unsupported("INSERT takes the name of a stream or table"));
        };
        refuse(is_foreign(insert), "this form of INSERT")?;
        let target = composer.writable(name, "INSERT INTO")?;
        let alias = insert.table_alias.as_ref().map(|alias| alias.alias.clone());
        let name = alias.unwrap_or_else(|| quoted(&target.name.name));

        let (intake, source) = match insert.source.as_deref() {
            Some(query) => {
                let columns = columns(insert, query, &target, composer)?;
                check_default_zones(query, &columns, &target, composer)?;
                let replaced = replace_defaults(query, &columns, &target);
                let (query, columns) = match &replaced {
                    Some((query, columns)) => (query, columns),
                    None => (query, &columns),
                };
                let intake = Intake::new(composer.planner, &target, columns)?;
                let source = Source::plan(query, intake.given(), composer)?;
                (intake, source)
            }
            None => {
                let intake = Intake::new(composer.planner, &target, &[])?;
                let row = Changes::batch(intake.given(), Vec::new(), 1)?;
                (intake, Source::Constant(row))
            }
        };
        let upsert = match &insert.on {
            Some(OnInsert::OnConflict(clause)) => Upsert::plan(clause, &target, &name, composer)?,
            Some(_) => {
                return Err(Error::unsupported("ON DUPLICATE KEY UPDATE is not supported")
                    .with_hint("Use ON CONFLICT (key) DO UPDATE."));
            }
            None => None,
        };
        let sides = [(name, target.schema.clone())];
        let returning =
            insert.returning.as_ref().map(|items| Returning::plan(items, &sides, composer));
        Ok((Insert { target, source, intake, upsert }, returning.transpose()?))
    }

    /// Writes the rows. Gives their number and, if asked to `keep` them, the rows.
    pub async fn run(
        &self,
        context: &Context,
        writes: &mut Writes,
        keep: bool,
    ) -> Result<(u64, Vec<RecordBatch>)> {
        let target = &self.target;
        let mut source = self.source.start(context, writes).await?;
        let (mut count, mut kept) = (0, Gathered::new());
        while let Some(given) = source.try_next().await? {
            let numbering = Numbering::new("INSERT INTO", count);
            let rows = self.intake.complete_at(
                given.columns(),
                given.num_rows(),
                context.now,
                numbering,
            )?;
            count += rows.num_rows() as u64;
            if keep || self.upsert.is_some() {
                kept.push(rows.clone(), writes)?;
            }
            if is_stream(target) {
                writes.append(target.id, rows, &context.database)?;
            } else if self.upsert.is_none() {
                Table::new(target, context, writes).insert(&rows, numbering).await?;
            }
        }
        if !keep && self.upsert.is_none() {
            return Ok((count, Vec::new()));
        }
        let mut rows = kept.finish(&target.schema)?;
        if let Some(upsert) = &self.upsert {
            rows = Box::pin(upsert.run(target, &rows, context, writes)).await?;
            count = rows.num_rows() as u64;
        }
        Ok((count, vec![rows]))
    }
}

impl Source {
    fn plan(query: &ast::Query, given: &SchemaRef, composer: &mut Composer) -> Result<Source> {
        let rows = values(query).filter(|_| is_bare(query));
        if let Some(rows) = rows {
            if given.fields().is_empty() {
                return Ok(Source::Constant(Changes::batch(given, Vec::new(), rows.len())?));
            }
            let script = &composer.statement.script;
            let planner = composer.planner.in_zone(composer.session.time_zone())?;
            if let Some(rows) = planner.literal_rows(query, script, given.fields())? {
                return Ok(Source::Constant(rows));
            }
        }
        let plan = composer.plan(query, &[], Some(given.fields()))?;
        let parameters = rows.and_then(|rows| ParameterGrid::new(rows, given, &plan.parameters));
        Ok(parameters.map_or_else(|| Source::Query(Box::new(Query::new(plan))), Source::Parameters))
    }

    async fn start(&self, context: &Context, writes: &Writes) -> Result<Batches> {
        let rows = match self {
            Source::Query(query) => return context.run(query, writes, &[]).await,
            Source::Constant(rows) => rows.clone(),
            Source::Parameters(grid) => grid.rows(&context.parameters)?,
        };
        Ok(stream::iter([Ok(rows)]).boxed())
    }
}

/// One row of a `VALUES` list.
pub(super) type Row = ast::Parens<Vec<Expr>>;

/// The rows of `query`, if it is a `VALUES` list.
fn values(query: &ast::Query) -> Option<&[Row]> {
    match query.body.as_ref() {
        SetExpr::Values(values) => Some(&values.rows),
        _ => None,
    }
}

/// Whether nothing sorts or limits the rows of `query`.
fn is_bare(query: &ast::Query) -> bool {
    query.order_by.is_none() && query.limit_clause.is_none() && query.fetch.is_none()
}

/// The column of `target` that each column of `query` goes to.
fn columns(
    insert: &ast::Insert,
    query: &ast::Query,
    target: &Relation,
    composer: &mut Composer,
) -> Result<Vec<usize>> {
    let width = width(query, composer)?;
    let columns = if insert.columns.is_empty() {
        // PostgreSQL would want DEFAULT for a computed column. Leaving them all out is as clear.
        let writable = writable_columns(target);
        let has_default = |row: &Row| row.content.iter().any(is_default);
        let spelled_out = values(query).is_some_and(|rows| rows.iter().any(has_default));
        match writable.len() == width && !spelled_out {
            true => writable,
            false => (0..width.min(target.columns.len())).collect(),
        }
    } else {
        let names = insert.columns.iter().map(|name| column_name(name, composer));
        listed_columns(composer, target, names.collect::<Result<Vec<_>>>()?)?
    };
    if width == columns.len() {
        return Ok(columns);
    }
    let message = match width > columns.len() {
        true => "INSERT has more expressions than target columns",
        false => "INSERT has more target columns than expressions",
    };
    Err(composer.locate(Error::new(SqlState::SYNTAX_ERROR, message), query.span()))
}

/// The number of columns of `query`, found without planning it where that is possible.
fn width(query: &ast::Query, composer: &mut Composer) -> Result<usize> {
    let single = |item: &SelectItem| {
        matches!(item, SelectItem::UnnamedExpr(_) | SelectItem::ExprWithAlias { .. })
    };
    match query.body.as_ref() {
        SetExpr::Values(values) => {
            let width = values.rows.first().map_or(0, |row| row.content.len());
            let Some(row) = values.rows.iter().position(|row| row.content.len() != width) else {
                return Ok(width);
            };
            let error =
                Error::new(SqlState::SYNTAX_ERROR, "VALUES lists must all be the same length")
                    .with_context(format!("row {}", row + 1));
            Err(composer.locate(error, values.rows[row].opening_token.0.span))
        }
        SetExpr::Select(select) if select.projection.iter().all(single) => {
            Ok(select.projection.len())
        }
        _ => Ok(composer.describe(query)?.fields().len()),
    }
}

/// Refuses a `DEFAULT` that [`replace_defaults`] would put in the query, if the session's time zone
/// gives it another meaning than the relation's does.
fn check_default_zones(
    query: &ast::Query,
    columns: &[usize],
    target: &Relation,
    composer: &Composer,
) -> Result<()> {
    let (ours, its) = (composer.session.time_zone(), &*target.time_zone);
    let Some(rows) = values(query).filter(|_| ours != its) else { return Ok(()) };
    for (cell, &column) in columns.iter().enumerate() {
        let Fill::Default(default) = &target.columns[column].fill else { continue };
        let defaults = rows.iter().filter(|row| is_default(&row.content[cell])).count();
        let field = &target.schema.fields()[column];
        let meaning =
            |zone| composer.planner.in_zone(zone)?.expression(default, &target.schema, field, "");
        if (1..rows.len()).contains(&defaults) && meaning(ours)? != meaning(its)? {
            let message = format!(
                "DEFAULT in only some rows of column \"{}\" is not supported in another time zone",
                field.name()
            );
            return Err(Error::unsupported(message)
                .with_hint(format!("Insert those rows apart, or SET TIME ZONE '{its}'.")));
        }
    }
    Ok(())
}

/// `query` without the keyword `DEFAULT`, and its columns; `None` if it has no such keyword.
///
/// A column that is `DEFAULT` throughout is left to the intake. In others, the keyword gives way to
/// the default's expression.
fn replace_defaults(
    query: &ast::Query,
    columns: &[usize],
    target: &Relation,
) -> Option<(ast::Query, Vec<usize>)> {
    let rows = values(query)?;
    rows.iter().flat_map(|row| &row.content).find(|cell| is_default(cell))?;
    let given: Vec<_> = (0..columns.len())
        .filter(|&cell| !rows.iter().all(|row| is_default(&row.content[cell])))
        .collect();
    let value = |row: &Row, cell: usize| match &target.columns[columns[cell]].fill {
        _ if !is_default(&row.content[cell]) => row.content[cell].clone(),
        Fill::Default(default) => default.clone(),
        _ => Expr::value(ast::Value::Null),
    };
    let row =
        |row: &Row| Row::with_empty_span(given.iter().map(|&cell| value(row, cell)).collect());
    let rows = rows.iter().map(row).collect();
    let body = SetExpr::Values(ast::Values { explicit_row: false, value_keyword: false, rows });
    let query = ast::Query { body: Box::new(body), ..query.clone() };
    Some((query, given.iter().map(|&cell| columns[cell]).collect()))
}

/// Whether `insert` has a clause from another database's dialect, which the parser lets through.
fn is_foreign(insert: &ast::Insert) -> bool {
    insert.or.is_some()
        || insert.ignore
        || insert.overwrite
        || insert.replace_into
        || insert.partitioned.is_some()
        || insert.output.is_some()
        || insert.insert_alias.is_some()
        || insert.multi_table_insert_type.is_some()
        || !insert.assignments.is_empty()
        || !insert.after_columns.is_empty()
}

//! `INSERT`, `UPDATE`, `DELETE` and `TRUNCATE`.
//!
//! A write statement changes nothing in the store. It reads one version and adds to its
//! transaction's [`Writes`], which the commit loop later checks and applies as a whole.
//!
//! Whatever a statement has to compute is planned as a `SELECT` (`syntax`, `compose`), so it has the same
//! types, functions, subqueries and access paths as any query. `intake` completes the rows, and
//! `table` enforces the key.

mod assign;
mod changes;
mod compose;
mod insert;
mod intake;
mod merge;
mod needs;
mod others;
mod parameters;
mod returning;
pub(crate) mod syntax;
mod table;
mod update;
mod upsert;
mod writes;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::SchemaRef;
use datafusion::logical_expr::LogicalPlan;
use freshet_sql::{Privilege, QueryPlan, Relation, RelationKind};
use freshet_types::{Changes, Error, Result, SqlState, nearest};
use futures::TryStreamExt;
use sqlparser::ast::{self, Ident, SetExpr};

use self::changes::TableChanges;
pub(crate) use self::compose::Composer;
use self::insert::Insert;
pub(crate) use self::intake::{Intake, Numbering};
pub(crate) use self::merge::merged;
use self::needs::Needs;
use self::returning::Returning;
pub(crate) use self::table::Table;
use self::update::Update;
pub(crate) use self::writes::{Own, UndoPoint, Writes};
use crate::outcome::Tag;
use crate::query::{Context, Input, Query, without_values};

/// A write statement, ready to run any number of times.
pub(crate) struct WritePlan {
    action: Action,
    returning: Option<Returning>,
    /// Whether it reads no relation but the one it changes.
    self_contained: bool,
    needs: Needs,
}

enum Action {
    Insert(Box<Insert>),
    /// `UPDATE` or `DELETE`.
    Update(Box<Update>),
    Truncate(Vec<Arc<Relation>>),
}

/// What a write statement tells its client.
pub(crate) struct Written {
    pub tag: Tag,
    pub returned: Option<RecordBatch>,
}

impl WritePlan {
    /// Plans `statement`, or gives `None` if it is not a write.
    pub fn new(statement: &ast::Statement, composer: &mut Composer) -> Result<Option<WritePlan>> {
        let (action, returning) = match statement {
            ast::Statement::Insert(insert) => {
                let (insert, returning) = Insert::plan(insert, composer)?;
                (Action::Insert(Box::new(insert)), returning)
            }
            ast::Statement::Update(update) => {
                let (update, returning) = Update::plan_update(update, composer)?;
                (Action::Update(Box::new(update)), returning)
            }
            ast::Statement::Delete(delete) => {
                let (delete, returning) = Update::plan_delete(delete, composer)?;
                (Action::Update(Box::new(delete)), returning)
            }
            ast::Statement::Truncate(truncate) => {
                let foreign = truncate.partitions.is_some() || truncate.on_cluster.is_some();
                refuse(foreign || truncate.if_exists, "this form of TRUNCATE")?;
                let tables = truncate.table_names.iter();
                let tables = tables.map(|table| composer.writable(&table.name, "TRUNCATE"));
                (Action::Truncate(tables.collect::<Result<_>>()?), None)
            }
            ast::Statement::Query(query) => match query.body.as_ref() {
                SetExpr::Insert(write) | SetExpr::Update(write) | SetExpr::Delete(write) => {
                    let trailing = query.order_by.is_some() || query.limit_clause.is_some();
                    refuse(trailing || query.fetch.is_some(), "ORDER BY or LIMIT on a write")?;
                    composer.with = query.with.clone();
                    return WritePlan::new(write, composer);
                }
                _ => return Ok(None),
            },
            _ => return Ok(None),
        };
        composer.check_shared()?;
        let self_contained = composer.reads().is_empty();
        let needs = Needs::of(statement, composer.with.as_ref());
        Ok(Some(WritePlan { action, returning, self_contained, needs }))
    }

    /// The name of the command.
    pub fn command(&self) -> &'static str {
        match &self.action {
            Action::Insert(_) => "INSERT",
            Action::Update(update) => update.command(),
            Action::Truncate(_) => "TRUNCATE TABLE",
        }
    }

    /// The relations that it changes.
    pub fn targets(&self) -> &[Arc<Relation>] {
        match &self.action {
            Action::Insert(insert) => std::slice::from_ref(&insert.target),
            Action::Update(update) => std::slice::from_ref(&update.table),
            Action::Truncate(tables) => tables,
        }
    }

    /// The stream that it appends to, if that is what it does.
    pub fn stream(&self) -> Option<&Arc<Relation>> {
        self.targets().first().filter(|target| is_stream(target))
    }

    /// Whether its queries read no stored relation.
    pub fn is_self_contained(&self) -> bool {
        self.self_contained
    }

    /// The privileges that it takes on each of its targets.
    pub fn needs(&self) -> &[Privilege] {
        self.needs.privileges
    }

    /// Whether it changes a table's rows without looking at them, or at any other.
    pub fn is_blind(&self) -> bool {
        self.needs.is_blind
    }

    /// The columns of its `RETURNING` clause.
    pub fn schema(&self) -> Option<SchemaRef> {
        self.returning.as_ref().map(Returning::schema)
    }

    /// Adds the statement's changes to `writes`. After an error, `writes` must be discarded or
    /// returned to an undo point.
    pub async fn run(&self, context: &Context, writes: &mut Writes) -> Result<Written> {
        self.change(context, writes).await.map_err(|error| {
            // The rows of an UPDATE hold old values too, which its author may not be meant to see.
            let Action::Update(update) = &self.action else { return error };
            let newest = context.database.engine.latest();
            match newest.catalog.access().allows(context.role, &update.table, Privilege::Select) {
                true => error,
                false => without_values(error, &format!("table \"{}\"", update.table.name)),
            }
        })
    }

    async fn change(&self, context: &Context, writes: &mut Writes) -> Result<Written> {
        // A subquery in RETURNING does not see what its own statement wrote.
        let before = match &self.returning {
            Some(returning) if returning.reads_relations() => writes.snapshot(),
            _ => writes.emptied(),
        };
        let keep = self.returning.is_some();
        let (count, rows) = match &self.action {
            Action::Insert(insert) => insert.run(context, writes, keep).await?,
            Action::Update(update) => Box::pin(update.run(context, writes)).await?,
            Action::Truncate(tables) => {
                for table in tables {
                    Box::pin(Table::new(table, context, writes).truncate()).await?;
                }
                return Ok(Written { tag: Tag::new(self.command()), returned: None });
            }
        };
        let returned = match &self.returning {
            Some(returning) => Some(Box::pin(returning.run(context, &before, rows)).await?),
            None => None,
        };
        Ok(Written { tag: Tag::counted(self.command(), count), returned })
    }
}

/// Whether writes to `relation` are appends.
pub(crate) fn is_stream(relation: &Relation) -> bool {
    matches!(relation.kind, RelationKind::Stream(_))
}

/// The indexes of the columns that `names` lists for a write to `relation`.
pub(crate) fn listed_columns<'a>(
    composer: &Composer,
    relation: &Relation,
    names: impl IntoIterator<Item = &'a Ident>,
) -> Result<Vec<usize>> {
    let mut columns = Vec::new();
    for ident in names {
        let name = syntax::identifier(ident);
        let Some(column) = relation.column(&name) else {
            let message =
                format!("column \"{name}\" of relation \"{}\" does not exist", relation.name);
            let mut error = Error::new(SqlState::UNDEFINED_COLUMN, message);
            if let Some(near) = nearest(&name, relation.columns.iter().map(|column| &*column.name))
            {
                error = error.with_hint(format!("Perhaps you meant \"{near}\"."));
            }
            return Err(composer.locate(error, ident.span));
        };
        if columns.contains(&column) {
            let message = format!("column \"{name}\" specified more than once");
            return Err(
                composer.locate(Error::new(SqlState::DUPLICATE_COLUMN, message), ident.span)
            );
        }
        columns.push(column);
    }
    Ok(columns)
}

/// The indexes of the columns that a writer may give.
pub(crate) fn writable_columns(relation: &Relation) -> Vec<usize> {
    let columns = 0..relation.columns.len();
    columns.filter(|&column| !relation.columns[column].fill.is_computed()).collect()
}

fn refuse(present: bool, construct: &str) -> Result<()> {
    if present { Err(Error::unsupported(format!("{construct} is not supported"))) } else { Ok(()) }
}

/// Refuses the functions in `clause` that would not give one value for each written row.
fn check_per_row(query: &QueryPlan, clause: &str) -> Result<()> {
    let mut node = &query.plan;
    let (state, kind) = loop {
        match node {
            LogicalPlan::Projection(projection) => node = &projection.input,
            LogicalPlan::Aggregate(_) => break (SqlState::GROUPING_ERROR, "aggregate"),
            LogicalPlan::Window(_) => break (SqlState::WINDOWING_ERROR, "window"),
            LogicalPlan::Unnest(_) => break (SqlState::FEATURE_NOT_SUPPORTED, "set-returning"),
            _ => return Ok(()),
        }
    };
    Err(Error::new(state, format!("{kind} functions are not allowed in {clause}")))
}

/// Rows that a statement must hold at once, within the limit on its transaction.
struct Gathered {
    batches: Vec<RecordBatch>,
    bytes: usize,
}

impl Gathered {
    fn new() -> Gathered {
        Gathered { batches: Vec::new(), bytes: 0 }
    }

    fn push(&mut self, batch: RecordBatch, writes: &Writes) -> Result<()> {
        self.bytes += Changes::inserts(batch.clone()).bytes();
        self.batches.push(batch);
        writes.check_room(self.bytes)
    }

    fn finish(self, schema: &SchemaRef) -> Result<RecordBatch> {
        Ok(concat_batches(schema, &self.batches)?)
    }
}

/// The whole result of `query`.
async fn gather(
    context: &Context,
    query: &Query,
    writes: &Writes,
    inputs: &[Input],
) -> Result<RecordBatch> {
    let mut batches = context.run(query, writes, inputs).await?;
    let mut rows = Gathered::new();
    while let Some(batch) = batches.try_next().await? {
        rows.push(batch, writes)?;
    }
    rows.finish(&query.schema)
}
